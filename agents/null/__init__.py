"""The null hypothesis: what honest data looks like to each agent."""

from .view import Sample, View

__all__ = ["Sample", "View"]
