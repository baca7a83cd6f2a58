"""Attacks that play back what they have heard."""

import numpy as np
from pydantic import PositiveFloat

from ...sim.arrays import Array
from ...sim.clock import to_steps
from .signal import Signal


class Delay:
    """Passes on the reading of `lag` seconds ago as if it were new."""

    def __init__(self, lag: PositiveFloat = 0.5) -> None:
        self.lag = lag

    def listen(self, signal: Signal) -> None:
        self._frame(signal)[:] = signal.values

    def __call__(self, signal: Signal) -> Array:
        old = self._frame(signal).copy()
        self.listen(signal)
        return old

    def _frame(self, signal: Signal) -> Array:
        """This sample's place on a loop of tape `lag` long."""
        if "tape" not in signal.memory:
            signal.memory["tape"] = np.tile(signal.values, (max(1, to_steps(self.lag, signal.dt)), 1, 1))
        tape = signal.memory["tape"]
        return tape[signal.step % len(tape)]


class Replay(Delay):
    """Records the `lag` seconds before the attack, and plays them in a loop."""

    def __init__(self, lag: PositiveFloat = 15.0) -> None:
        self.lag = lag

    def __call__(self, signal: Signal) -> Array:
        frame = self._frame(signal)
        np.copyto(frame, signal.values, where=~signal.active)
        return frame


class Freeze(Replay):
    """Repeats the last reading before the attack."""

    def __init__(self) -> None:
        self.lag = 0.0
