"""An observer that copes with late and missing packets."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..sim.arrays import Array, LinearMap
from .model import LocalModel


class Reading(NamedTuple):
    """What was received for one sample. `delay` has a row for each source, or is None if all came on time."""

    values: Array
    delay: Array | None


class Observer:
    """Runs a `LocalModel` on time-stamped readings.

    A missing reading corrects nothing: the model's prediction stands. Packets may be up to `latency` samples late,
    so the observer keeps a settled estimate that far back, and each sample runs forward from it with all that has
    arrived. A late reading thus corrects the moment at which it was measured.
    """

    def __init__(self, model: LocalModel, trials: int, latency: int) -> None:
        m, n = model.C.shape
        work = np.zeros((m + n + m + len(model.K), trials))  # one array, so that each equation is one matrix product
        self._s, self.estimate, self._r, self._u = np.split(work, np.cumsum([m, n, m]))
        self._compared, self._driving = work[: m + n], work[m:]
        self._residual = LinearMap(-np.eye(m), model.C)
        self._predict = LinearMap(model.F, model.L, model.B)
        self._owner = np.repeat(range(len(model.rows)), [rows.stop - rows.start for rows in model.rows.values()])
        self._readings: deque[Reading] = deque(maxlen=latency + 1)
        self._inputs: deque[Array] = deque(maxlen=latency + 1)
        self._settled = self.estimate.copy() if latency else None
        self._latency = latency

    def observe(self, reading: Reading) -> tuple[Array, Array, Array | None] | None:
        """Take this sample's reading; give the values, the residual and the rows heard of the sample that settles.

        Values and residual are 0 where nothing was heard. None means that no sample has settled yet.
        """
        self._readings.append(reading)
        if self._settled is not None:
            self.estimate[:] = self._settled
        heard = self._compare(self._readings[0], age=len(self._readings) - 1)
        if len(self._readings) <= self._latency:
            return None
        values = self._readings[0].values
        return values if heard is None else values * heard, self._r.copy(), heard

    def advance(self, applied: Array) -> None:
        """Take the input applied at this sample, and leave the next sample's prediction in `estimate`."""
        self._inputs.append(applied)
        oldest = len(self._readings) - 1
        for age in range(oldest, -1, -1):
            if age < oldest:
                self._compare(self._readings[-1 - age], age)
            self._u[:] = self._inputs[-1 - age]
            self.estimate[:] = self._predict(self._driving)
            self.constrain(self.estimate)
            if self._settled is not None and age == self._latency:
                self._settled[:] = self.estimate

    def constrain(self, estimate: Array) -> None:
        """Hold a new estimate within what the plant can do. A linear plant can do anything."""

    def _compare(self, reading: Reading, age: int) -> Array | None:
        self._s[:] = reading.values
        self._residual(self._compared, out=self._r)
        if reading.delay is None:
            return None
        heard = (reading.delay <= age)[self._owner]
        self._r *= heard
        return heard
