"""Runs, studies, rates, plots, reports and storage."""

from .check import Check, check, speed_gain
from .monitor import Decision, Monitor, detect
from .report import report
from .results import Detection, Run, Study, load_result
from .roc import Roc, roc
from .run import run
from .study import study
from .tradeoffs import detection_delay, undetected_gap_error, watermark_cost

__all__ = [
    "Check",
    "Decision",
    "Detection",
    "Monitor",
    "Roc",
    "Run",
    "Study",
    "check",
    "detect",
    "detection_delay",
    "load_result",
    "report",
    "roc",
    "run",
    "speed_gain",
    "study",
    "undetected_gap_error",
    "watermark_cost",
]
