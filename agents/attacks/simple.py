"""Attacks without memory."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...sim.arrays import Array
from .signal import Signal


def noise(signal: Signal, variance: NonNegativeFloat = 0.5) -> Array:
    """Adds white Gaussian noise."""
    return signal.values + np.sqrt(variance) * signal.rng.normal(len(signal.values))


def bias(signal: Signal, value: float = 1.0) -> Array:
    """Adds a constant."""
    return signal.values + value


def ramp(signal: Signal, rate: float = 0.1) -> Array:
    """Adds an offset that grows by `rate` each second."""
    return signal.values + rate * signal.elapsed


def scale(signal: Signal, factor: float = 1.1) -> Array:
    """Multiplies the reading."""
    return signal.values * factor


def sine(signal: Signal, amplitude: float = 0.5, frequency: PositiveFloat = 0.5) -> Array:
    """Adds a sine wave; `frequency` is in hertz."""
    return signal.values + amplitude * np.sin(2 * np.pi * frequency * signal.elapsed)


def constant(signal: Signal, value: float = 0.0) -> Array:
    """Replaces the reading with a constant."""
    return np.full_like(signal.values, value)


def random(signal: Signal, low: float = 0.0, high: float = 30.0) -> Array:
    """Replaces the reading with a new uniform number between `low` and `high` at each sample."""
    return low + (high - low) * signal.rng.uniform(len(signal.values))


def drop(signal: Signal, probability: Annotated[float, Field(ge=0, le=1)] = 0.5) -> Array:
    """Loses packets at random."""
    return signal.drop(signal.rng.uniform()[0] < probability)


def jam(signal: Signal) -> Array:
    """Loses every packet."""
    return signal.drop()
