"""An offset that is tuned to stay below the tests."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...sim.arrays import Array
from .signal import Signal


class Stealthy:
    """Adds the most harmful offset that raises the alarm rate by no more than `risk`; `sign` gives its direction.

    Before the trials, the attacker tries offsets of many sizes and rise times against its own simulation of the loop
    and its tests. A "wide" `search` also tries offsets that grow ever faster, each channel alone, and channels that
    lie together so that they agree. By default it is wide against `robust`.
    """

    def __init__(
        self,
        risk: Annotated[float, Field(ge=0.01, lt=1)] = 0.05,
        sign: Literal[1, -1] = 1,
        search: Literal["auto", "plain", "wide"] = "auto",
    ) -> None:
        self.risk, self.sign, self.search = risk, sign, search
        self.size: Array | float = 0.0
        self.rise: Array | float = 1.0
        self.power: Array | float = 1.0
        self.weights: Mapping[str, Array] = {}
        """By channel: how much of the offset it gets, and how much of the offset's rate. By default, the offset."""

    def __call__(self, signal: Signal) -> Array:
        now, before = (self._offset(signal.elapsed + step * signal.dt) for step in (1, 0))
        if not self.weights:
            return signal.values + now
        rate = (now - before) / signal.dt
        return signal.values + [self.weights[name][0] * now + self.weights[name][1] * rate for name in signal.channels]

    def _offset(self, seconds: Array) -> Array:
        return self.sign * self.size * np.minimum(seconds / self.rise, 1) ** self.power
