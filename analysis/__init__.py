"""Runs, studies, rates, plots, reports and storage."""

from .check import Check, check
from .results import Run, Study, load_result
from .run import run
from .study import study

__all__ = ["Check", "Run", "Study", "check", "load_result", "run", "study"]
