"""The plant process: it measures at the start of each sample and advances at the end."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, LinearMap, square_root
from ..clock import ADVANCE, MEASURE, Clock, Process
from ..network.links import Packet, Port
from ..plan import Plan
from ..streams import Streams
from ..system import System


class Plant(ABC):
    """Agents touch a plant only through their own entry of `sensors` and of `actuators`."""

    state: Array
    readings: Array
    """This sample's honest readings of all the sensors, stacked."""

    def __init__(self, inputs: Array, actuators: dict[int, slice], outputs: dict[int, slice]) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.actuators = {agent: inputs[rows] for agent, rows in actuators.items()}
        self.sensors: dict[int, Port] = {agent: {} for agent in outputs}

    def run(self, clock: Clock, steps: range) -> Process:
        for step in steps:
            yield clock.at(step, MEASURE)
            self.readings = self.measure(step)
            for agent, rows in self.outputs.items():
                self.sensors[agent][agent] = Packet(self.readings[rows])
            yield clock.at(step, ADVANCE)
            self.advance(step)

    @abstractmethod
    def truth(self, step: int) -> Array:
        """What the sensors would read without noise."""

    @abstractmethod
    def measure(self, step: int) -> Array:
        """What the sensors read, in a new array."""

    @abstractmethod
    def advance(self, step: int) -> None:
        """Move the state to the next sample."""


class LinearPlant(Plant):
    """A `System`, as deviations from a plan. Its first state is `spread` times standard normal numbers."""

    def __init__(self, system: System, spread: Array, plan: Plan, streams: Streams) -> None:
        m, (p, q) = len(system.C), system.B.shape
        work = np.zeros((m + p + q + p, len(streams)))  # one array, so that each equation is one matrix product
        self._z, self.state, inputs, self._w = np.split(work, np.cumsum([m, p, q]))
        super().__init__(inputs, system.inputs, system.outputs)
        self._sensed, self._driving = work[: m + p], work[m:]
        signs = system.signs[:, None]
        self._output = signs * system.C
        self._measure = LinearMap(signs * square_root(system.sensor_noise), self._output)
        self._advance = LinearMap(system.A, system.B, square_root(system.process_noise))
        self._planned = plan.select(system.channels)
        self._process_noise = streams.open("process noise")
        self._sensor_noise = streams.open("sensor noise")
        LinearMap(spread)(streams.open("first state").normal(p), out=self.state)

    def truth(self, step: int) -> Array:
        return self._output @ self.state + self._planned(step)[:, None]

    def measure(self, step: int) -> Array:
        self._sensor_noise.normal(out=self._z)
        return self._measure(self._sensed, offset=self._planned(step))

    def advance(self, step: int) -> None:
        self._process_noise.normal(out=self._w)
        self.state[:] = self._advance(self._driving)
