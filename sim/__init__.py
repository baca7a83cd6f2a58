"""The system model, the clock, the plant, the network and the random streams."""

from .errors import InputError, PluginError, WakemarkWarning

__all__ = ["InputError", "PluginError", "WakemarkWarning"]
