"""A radio that claims to be a car."""

import numpy as np
from pydantic import PositiveFloat

from ...sim.arrays import Array
from .signal import Signal


class Ghost:
    """Nothing is behind the messages of `car`: they come from a simulation that trails the car ahead.

    The ghost keeps its speed and position in step with what that car reports, over `anchor` seconds. It has no radar,
    so its gap cannot show that car's watermark.
    """

    def __init__(self, anchor: PositiveFloat = 4.0) -> None:
        self.anchor = anchor
        self._step: int | None = None
        self._offsets: dict[str, Array] = {}

    def listen(self, signal: Signal) -> None:
        if signal.step == self._step or signal.ahead is None:  # every receiver is told the same
            return
        self._step, offsets = signal.step, self._offsets
        real, imagined = signal.overheard(signal.ahead), signal.imagined(signal.ahead)
        if "position" in offsets:
            offsets["position"] = offsets["position"] + offsets["speed"] * signal.dt
        for name in {"speed", "position"} & set(real):
            difference = real[name] - imagined[name]
            offset = offsets.get(name, difference)
            offsets[name] = offset + min(signal.dt / self.anchor, 1) * (difference - offset)

    def __call__(self, signal: Signal) -> Array:
        self.listen(signal)
        return np.array(
            [row + self._offsets.get(name, 0) for name, row in zip(signal.channels, signal.simulated(), strict=True)]
        )
