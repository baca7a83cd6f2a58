"""Platoons, topologies, scenario files and traces: what wires agents into a simulation."""

from .files.trace import Trace, read_trace
from .keys.scenario import Scenario, load

__all__ = ["Scenario", "Trace", "load", "read_trace"]
