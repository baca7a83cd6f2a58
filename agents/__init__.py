"""Subcontrollers, gain design, detectors, attackers and responses. The names here serve those who write plug-ins."""

from .attacks.signal import Signal
from .detectors.base import Detector
from .detectors.custom import Window
from .null import Sample, View

__all__ = ["Detector", "Sample", "Signal", "View", "Window"]
