"""Subcontrollers, gain design, detectors, attackers and responses. The names here serve those who write plug-ins."""

from .attacks.signal import Signal
from .detectors.custom import Window
from .detectors.protocol import Detector
from .null import Sample, View
from .responses.responder import Action, Verdict

__all__ = ["Action", "Detector", "Sample", "Signal", "Verdict", "View", "Window"]
