"""An attacker's running prediction of the channels that it forges."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...sim.arrays import Array, LinearMap, square_root
from ...sim.streams import Stream
from ..estimators.convoy import stop_reversing
from ..estimators.outlook import Name, Outlook
from .signal import Forecast

WARM_UP = 100
"""The samples that are kept for the forecaster of the next lineup."""
PACE, CLEAR = 1 / 200, 4.0
"""How fast the mean error of a prediction is learnt, and the standard errors from which it counts as a bias."""


class Forecaster:
    """It predicts from what the victims were told: the attacker's own lies, and overheard messages for the rest.

    After a manoeuvre, a new one takes up the lies of the one `before`.
    """

    def __init__(self, outlook: Outlook, stream: Stream, before: "Forecaster | None") -> None:
        self._outlook, self._stream = outlook, stream
        self._rows = {name: row for row, name in enumerate(outlook.channels)}
        self._predict, self._move = LinearMap(outlook.C), LinearMap(outlook.A, outlook.K)
        self._colour = LinearMap(square_root(outlook.covariance))
        self._offsets: dict[Name, Array] = before._offsets if before else {}
        self._told: dict[Name, Array] = {}
        self._state: Array | None = None
        self._mean_error: Array | float = 0.0
        sensed = np.array([name != "acceleration" for _, name in outlook.channels])
        self._least_bias = np.where(sensed, CLEAR * np.sqrt(np.diag(outlook.covariance) * PACE / 2), np.inf)[:, None]
        self._expected: Array
        self._surprises: Array | None = None
        self._past: deque[tuple[int, Array]] = deque(maxlen=WARM_UP)
        if before and before._outlook.channels == outlook.channels:
            for step, readings in before._past:
                self._take(step, readings)

    def hear(self, step: int, overhear: Callable[[int], Array]) -> None:
        """Take this step's messages, and move on to the next."""
        readings = np.vstack([overhear(agent) for agent in dict(self._outlook.channels)])
        for name, values in self._told.items():
            readings[self._rows[name]] = values
        self._take(step, readings)
        self._told, self._surprises = {}, None

    def _take(self, step: int, readings: Array) -> None:
        outlook = self._outlook
        self._past.append((step, readings))
        if self._state is None:
            self._state = LinearMap(outlook.start)(readings - outlook.plan(step)[:, None])
            self._expected = self._predict(self._state, offset=outlook.plan(step))
        error = readings - self._expected
        self._mean_error = self._mean_error + PACE * (error - self._mean_error)
        self._state = self._move(np.vstack([self._state, error]))
        stop_reversing(self._state, outlook.cars, 2)
        self._expected = self._predict(self._state, offset=outlook.plan(step + 1))

    def forecast(self, origin: int, channels: Sequence[str], values: Array) -> Forecast:
        rows = [self._rows[origin, name] for name in channels]
        if self._state is None:
            expected = np.array(
                [row + self._offsets.get((origin, name), 0) for name, row in zip(channels, values, strict=True)]
            )
            return Forecast(expected, partial(self._surprise, rows))
        return Forecast(self._expected[rows], partial(self._surprise, rows))

    def note(self, origin: int, channels: Sequence[str], told: Array, honest: Array) -> None:
        """Take what was sent on. Where an origin has several taps, the first counts."""
        for name, lie, truth in zip(channels, told, honest, strict=True):
            if (origin, name) not in self._told:
                self._told[origin, name], self._offsets[origin, name] = lie, lie - truth

    def _surprise(self, rows: list[int]) -> Array:
        """Noise, and the steady error of real sensors, such as a speedometer's against the positions."""
        if self._surprises is None:
            bias = np.where(np.abs(self._mean_error) > self._least_bias, self._mean_error, 0)
            self._surprises = self._colour(self._stream.normal(len(self._rows))) + bias
        return self._surprises[rows]
