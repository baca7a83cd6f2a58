"""The detector for cars whose model is only roughly known."""

from .jury import Robust

__all__ = ["Robust"]
