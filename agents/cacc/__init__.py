"""Cooperative adaptive cruise control: the agents of `sim.cacc`."""
