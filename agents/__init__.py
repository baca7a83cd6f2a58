"""Subcontrollers, gain design, detectors, attackers and responses. The names here serve those who write plug-ins."""

from .attacks.signal import Signal
from .detectors.base import Detector
from .detectors.custom import Window
from .null import Sample, View
from .responses import Action, Verdict

__all__ = ["Action", "Detector", "Sample", "Signal", "Verdict", "View", "Window"]
