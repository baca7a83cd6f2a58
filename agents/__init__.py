"""Subcontrollers, gain design, detectors, attackers and responses. The names here serve those who write plug-ins."""

from ..sim.world.dynamics import Drive, Moved, PlantStep
from .attacks.signal import Signal
from .detectors.custom import Window
from .detectors.protocol import Detector
from .laws.situation import Situation
from .null import Sample, View
from .responses.responder import Action, Verdict
from .watermarks.marker import Pulse

__all__ = [
    "Action",
    "Detector",
    "Drive",
    "Moved",
    "PlantStep",
    "Pulse",
    "Sample",
    "Signal",
    "Situation",
    "Verdict",
    "View",
    "Window",
]
