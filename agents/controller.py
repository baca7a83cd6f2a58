"""The control side of an agent: from packets to a sample for the tests, and to an input for the plant."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from ..sim.arrays import Array, LinearMap
from ..sim.network import Packet, Port
from ..sim.plan import Plan
from .model import LocalModel
from .null import Sample
from .observer import Observer, Reading


class Controller(ABC):
    """Each sample, `message`, `observe` and `act` are called in that order."""

    def __init__(self, model: LocalModel, latency: int) -> None:
        self.model = model
        self.latency = latency
        self._watermarks: deque[Array] = deque(maxlen=latency + 1)

    def message(self, sensed: Packet) -> Packet:
        """What the agent tells the others, given what its sensor reads."""
        return sensed

    @abstractmethod
    def observe(self, step: int, inbox: Port, watermark: Array) -> Sample | None:
        """Take this sample's packets and watermark; give the sample that settles, `latency` steps ago."""

    @abstractmethod
    def act(self, step: int) -> Array:
        """The input for the plant, watermark included."""

    def _read(self, inbox: Port) -> Reading:
        packets = [inbox[source] for source in self.model.rows]
        values = np.concatenate([packet.values for packet in packets])
        if all(packet.delay is None for packet in packets):
            return Reading(values, None)
        on_time = np.zeros(values.shape[1], dtype=int)
        return Reading(values, np.array([on_time if packet.delay is None else packet.delay for packet in packets]))


class LinearController(Controller):
    """The paper's u = K x̂ + e, on deviations from a plan."""

    def __init__(self, model: LocalModel, plan: Plan, trials: int, latency: int) -> None:
        super().__init__(model, latency)
        self._deviation = LinearMap(np.diag(model.signs))
        self._offset = plan.select(model.channels, scale=-model.signs)
        self._feedback = LinearMap(model.K)
        self._observer = Observer(model, trials, latency)

    def observe(self, step: int, inbox: Port, watermark: Array) -> Sample | None:
        self._watermarks.append(watermark)
        self._command = self._feedback(self._observer.estimate)
        values, delay = self._read(inbox)
        settled = self._observer.observe(Reading(self._deviation(values, offset=self._offset(step)), delay))
        if settled is None:
            return None
        deviation, residual, heard = settled
        return Sample(step - self.latency, self._watermarks[0], deviation, residual, heard, heard)

    def act(self, step: int) -> Array:
        applied = self._command + self._watermarks[-1]
        self._observer.advance(applied)
        return applied
