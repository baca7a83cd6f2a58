"""Cars with engine lag and limits."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..arrays import Array
from ..plan import Plan
from ..streams import Streams
from ..system import slices_by_owner
from .platoon import Motion, Platoon


@dataclass(frozen=True)
class Vehicle:
    """A car whose acceleration follows its command with a first-order `lag`. It aims for a gap `headway` seconds
    longer than the planned one."""

    length: float
    lag: float
    max_acceleration: float
    max_braking: float
    headway: float

    def transition(self, dt: float) -> Array:
        """From [speed, acceleration, command] to [distance covered, speed, acceleration] one sample later."""
        rates = np.eye(4, k=1)
        rates[2, 2:] = -1 / self.lag, 1 / self.lag
        return expm(rates * dt)[:3, 1:]


class CaccPlatoon(Platoon):
    """Each car measures the gap ahead and its own speed. Process noise disturbs the speed of a car that moves."""

    def __init__(
        self, vehicles: dict[int, Vehicle], dt: float, noise: tuple[float, float], plan: Plan, streams: Streams
    ) -> None:
        """`noise` has the variances of the process noise and of the sensor noise."""
        self.cars, n, trials = tuple(vehicles), len(vehicles), len(streams)
        outputs = slices_by_owner(np.repeat(self.cars, 2)[1:].tolist())
        super().__init__(np.zeros((n, trials)), slices_by_owner(self.cars), outputs)
        self.lengths, self.travelled = np.array([car.length for car in vehicles.values()]), np.zeros(trials)
        self._limits = np.array([(-car.max_braking, car.max_acceleration) for car in vehicles.values()]).T[..., None]
        self._headways = np.array([[car.headway] for car in vehicles.values()])
        self._transition = np.stack([car.transition(dt) for car in vehicles.values()], axis=-1)[..., None]
        self._planned_gaps = plan.select((car, "gap") for car in self.cars)
        self._process_spread, self._sensor_spread = np.sqrt(noise)
        self._process_noise, self._sensor_noise = streams.open("process noise"), streams.open("sensor noise")
        self.state = np.zeros((3, n, trials))
        speed = np.full((n, trials), max(plan.select([(self.cars[0], "speed")])(-1)[0], 0))
        self.place(-1, speed, self.wanted_gaps(-1, speed), np.zeros_like(speed))

    def wanted_gaps(self, step: int, speed: Array) -> Array:
        gaps = self._planned_gaps(step)[:, None] + self._headways * speed
        gaps[0] = 0
        return gaps

    def place(self, step: int, speed: Array, gap: Array, acceleration: Array) -> None:
        self.state[:] = speed, gap, acceleration

    def motion(self, step: int) -> Motion:
        speed, gap, acceleration = self.state
        return Motion(speed, gap, gap - self.wanted_gaps(step, speed), acceleration)

    def truth(self, step: int) -> Array:
        speed, gap, _ = self.state
        return np.stack([gap, speed], axis=1).reshape(-1, speed.shape[1])[1:]

    def measure(self, step: int) -> Array:
        truth = self.truth(step)
        return truth + self._sensor_spread * self._sensor_noise.normal(len(truth))

    def advance(self, step: int) -> None:
        speed, gap, acceleration = self.state
        command = self.inputs.clip(*self._limits)
        covered, faster, pull = (a * speed + b * acceleration + c * command for a, b, c in self._transition)
        faster += self._process_spread * self._process_noise.normal(len(speed)) * (faster > 0)
        covered = np.maximum(covered, 0)
        gap[1:] += covered[:-1] - covered[1:]
        speed[:], acceleration[:] = np.maximum(faster, 0), np.where(faster > 0, pull, np.maximum(pull, 0))
        if step >= 0:
            self.travelled += covered[0]
