"""Plants that are cars on a road, and the paper's kinematic model of them."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..arrays import Array, LinearMap
from ..plan import Plan
from ..streams import Streams
from ..system import Subsystem, System
from .plant import LinearPlant, Plant


class Motion(NamedTuple):
    """Each field has a row for each car, front to back. The leader has no gap: its row of both gap fields is 0."""

    speed: Array
    gap: Array
    gap_error: Array
    acceleration: Array


class Platoon(Plant):
    """A plant with real speeds, gaps and positions."""

    cars: tuple[int, ...]
    lengths: Array
    travelled: Array
    """The distance that the platoon's leader, whichever car that was, has covered since step 0."""
    head_start: Array | float = 0.0
    """Where the present leader would have been at step 0."""

    @abstractmethod
    def motion(self, step: int) -> Motion: ...

    @abstractmethod
    def wanted_gaps(self, step: int, speed: Array) -> Array:
        """The gap that each car aims for, at some speeds."""

    @abstractmethod
    def place(self, step: int, speed: Array, gap: Array, acceleration: Array) -> None:
        """Put the cars in a state."""

    def positions(self, step: int) -> Array:
        """The position of each car's front bumper."""
        behind = np.cumsum(self.motion(step).gap + np.r_[0, self.lengths[:-1]][:, None], axis=0)
        return self.travelled + self.head_start - behind

    def take_over(self, old: "Platoon", step: int) -> None:
        """Go on from another lineup. A car that joins moves like the one ahead, at the gap that it wants,
        but leaves at least a third of the free road to the car behind."""
        like = [old.cars.index(car if car in old.cars else self.cars[k - 1]) for k, car in enumerate(self.cars)]
        before = old.motion(step)
        speed, front = before.speed[like], old.positions(step)[like]
        for k, wanted in enumerate(self.wanted_gaps(step, speed)):
            if self.cars[k] not in old.cars:
                if k + 1 < len(self.cars):
                    free = front[k - 1] - front[k + 1] - self.lengths[k - 1] - self.lengths[k]
                    wanted = np.minimum(wanted, free * 2 / 3)
                front[k] -= self.lengths[k - 1] + wanted
        gap = np.vstack([np.zeros_like(front[0]), front[:-1] - self.lengths[:-1, None] - front[1:]])
        self.place(step, speed, gap, before.acceleration[like])
        self.travelled, self.head_start = old.travelled, front[0] - old.travelled


def kinematic_system(watermarks: dict[int, float], dt: float, process_noise: float, sensor_noise: float) -> System:
    """The paper's error model for the cars that key `watermarks`, front to back.

    The state is [e1 d1 e2 d2 ... eN]: e is a car's speed above the plan, and d is how much closer than planned the
    next car follows. Each car commands its acceleration and measures its own speed and the gap ahead.
    """
    p = 2 * len(watermarks) - 1
    rate = np.zeros((p, p))
    for d in range(1, p, 2):
        rate[d, d - 1], rate[d, d + 1] = -1, 1
    identity = np.eye(p)
    B = identity * dt + rate * dt**2 / 2
    parts = {}
    for place, (car, variance) in enumerate(watermarks.items()):
        e = 2 * place
        C = identity[max(e - 1, 0) : e + 1]
        m = len(C)
        parts[car] = Subsystem(
            B[:, [e]],
            C,
            sensor_noise * np.eye(m),
            np.array([[variance]]),
            ("gap", "speed")[-m:],
            np.array([-1.0, 1])[-m:],
        )
    return System(dt, identity + rate * dt, process_noise * identity, parts)


class KinematicPlatoon(LinearPlant, Platoon):
    """A `kinematic_system` that follows a plan which all its cars know."""

    def __init__(self, system: System, spread: Array, plan: Plan, streams: Streams, lengths: Array) -> None:
        super().__init__(system, spread, plan, streams)
        self.cars, self.lengths, self.travelled = tuple(system.parts), lengths, np.zeros(len(streams))
        self._dt = system.dt
        n, identity = len(self.cars), np.eye(len(system.A))
        gaps = np.vstack([np.zeros(len(identity)), -identity[1::2]])
        self._motion = LinearMap(np.vstack([identity[::2], gaps, gaps, np.zeros_like(gaps)]), np.eye(4 * n, n, -3 * n))
        self._planned_motion = plan.select((car, name) for name in Motion._fields for car in self.cars)
        self._lead_speed = plan.select([(self.cars[0], "speed")])

    def motion(self, step: int) -> Motion:
        stacked = self._motion(self._driving, offset=self._planned_motion(step))
        return Motion(*stacked.reshape(4, len(self.cars), -1))

    def wanted_gaps(self, step: int, speed: Array) -> Array:
        return self._planned_motion(step).reshape(4, -1, 1)[1]

    def place(self, step: int, speed: Array, gap: Array, acceleration: Array) -> None:
        planned = Motion(*self._planned_motion(step).reshape(4, -1, 1))
        self.state[::2], self.state[1::2] = speed - planned.speed, (planned.gap - gap)[1:]

    def advance(self, step: int) -> None:
        speeds = self.state[0] + (self._lead_speed(step)[0] + self._lead_speed(step + 1)[0])
        super().advance(step)
        if step >= 0:
            self.travelled += (speeds + self.state[0]) * (self._dt / 2)
