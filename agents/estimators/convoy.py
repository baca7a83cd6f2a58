"""What a CACC car estimates: once from all that it hears, and once from its own sensors alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...sim.arrays import Array
from ...sim.world.cars import Vehicle
from ..design.observer_gains import kalman
from ..null import View
from ..null.second_order import SignalModel
from .local_model import LocalModel

Name = tuple[int, str]
"""A car, and its "gap", "speed", "acceleration" or "command"."""

JERK = 8.0
"""To a radar, the acceleration ahead is a random walk whose variance grows by this much (m²/s⁴) a second."""


@dataclass(frozen=True, eq=False)
class Convoy:
    """What every car knows: the vehicles front to back, the variances of their watermarks, and the noise."""

    vehicles: dict[int, Vehicle]
    watermarks: dict[int, float]
    dt: float
    process_noise: float
    sensor_noise: float

    @cached_property
    def ahead(self) -> dict[int, int]:
        cars = list(self.vehicles)
        return dict(zip(cars[1:], cars, strict=False))

    @cached_property
    def transitions(self) -> dict[int, Array]:
        return {car: vehicle.transition(self.dt) for car, vehicle in self.vehicles.items()}

    def channels(self, car: int) -> tuple[str, ...]:
        """A car's message: its sensors' readings, and the acceleration that it intends."""
        if car in self.ahead:
            return "gap", "speed", "acceleration"
        return "speed", "acceleration"


class Estimator:
    """A Kalman filter of some `cars`, which takes the intentions that its `sources` announce as known inputs.

    So its innovations are white whatever the leader does. The others' watermarks are noise to it. A gap counts only
    if the cars on both sides of it are tracked, and each intention is held, as a "command", until the next arrives.
    """

    def __init__(self, convoy: Convoy, agent: int, sources: Sequence[int], cars: Sequence[int]) -> None:
        self.names = [(car, name) for car in cars for name in ("speed", "acceleration")]
        self.names += [(car, "gap") for car in sources if convoy.ahead.get(car) in cars]
        moving = len(self.names)
        self.names += [(car, "command") for car in sources if car != agent]
        self.index = {name: k for k, name in enumerate(self.names)}
        channels = tuple((car, name) for car in sources for name in convoy.channels(car))
        self.tested = [k for k, name in enumerate(channels) if name[1] != "acceleration" and name in self.index]
        F, pushes, noise = motion(convoy, self.names, heard=sources)
        C = np.array([self.unit((car, "command" if name == "acceleration" else name)) for car, name in channels])
        L = np.zeros_like(C.T)
        for car in set(sources) - {agent}:  # a residual of "held less announced" puts the announced in its place
            F[:, self.index[car, "command"]] = pushes[car] + self.unit((car, "command"))
            L[:, channels.index((car, "acceleration"))] = -F[:, self.index[car, "command"]]
        A, seen = F[:moving, :moving], C[self.tested, :moving]
        Z, marks = convoy.sensor_noise * np.eye(len(seen)), {car: pushes[car][:moving, None] for car in sources}
        unknown = sum(convoy.watermarks[car] * marks[car] @ marks[car].T for car in sources if car != agent)
        noise = noise[:moving, :moving]
        gain = kalman(A, seen, noise + unknown + 1e-9 * convoy.sensor_noise * np.eye(moving), Z)
        L[:moving, self.tested] = gain = np.where(np.abs(gain) > 1e-9, gain, 0)
        watermarks = {car: np.array([[convoy.watermarks[car]]]) for car in sources}
        self.model = LocalModel(
            agent,
            np.arange(len(F)),
            channels,
            np.ones(len(C)),
            sparse.csr_array(F),
            pushes[agent][:, None],
            C,
            np.zeros((1, len(F))),
            L,
            watermarks[agent],
        )
        owners = [channels[row][0] for row in self.tested]
        rows = {car: slice(owners.index(car), owners.index(car) + owners.count(car)) for car in sources}
        self.signals = SignalModel(A + gain @ seen, marks, watermarks, noise, gain, seen, Z, rows)
        """The estimation error and the residuals that the filter would have, were it not told its own watermark."""

    def unit(self, name: Name) -> Array:
        """The row that picks a state; zero for one that is not tracked."""
        return np.array([name == other for other in self.names], dtype=float)

    def view(self, dt: float) -> View:
        """Only the car's own sensors and its follower's gap show its watermark. Beyond them it acts through
        announced intentions, which the filter takes on trust."""
        signals, model = self.signals, self.model
        own = signals.marks[model.agent]
        P = signals.covariance - linalg.solve_discrete_lyapunov(signals.A, own @ model.watermark @ own.T)
        S = signals.C @ P @ signals.C.T + signals.sensor_noise
        lags = {car: 0 if (signals.C[rows] @ own).any() else None for car, rows in signals.rows.items()}
        R = {car: linalg.block_diag(model.watermark, S[rows, rows]) for car, rows in signals.rows.items()}
        channels = tuple(model.channels[row] for row in self.tested)
        return View(model.agent, dt, channels, model.watermark, S, lags, R, signals.predictor)


def motion(convoy: Convoy, names: Sequence[Name], heard: Sequence[int]) -> tuple[Array, dict[int, Array], Array]:
    """The open-loop transition of some states, the effect of each car's command, and the process noise.

    The acceleration of a car that is not `heard` is a random walk.
    """

    def unit(name: Name) -> Array:
        return np.array([name == other for other in names], dtype=float)

    dt, follower = convoy.dt, {ahead: car for car, ahead in convoy.ahead.items()}
    F, pushes = np.diag([float(name == "gap") for _, name in names]), {}
    noise = convoy.process_noise * np.diag([float(name == "speed") for _, name in names])
    unheard = np.array([[dt, dt**2 / 2, dt**3 / 6], [1, dt, dt**2 / 2], [0, 1, dt]])  # its input is the jerk
    for car in (car for car, name in names if name == "speed"):
        speed, acceleration = unit((car, "speed")), unit((car, "acceleration"))
        moved = np.column_stack([unit((follower.get(car, 0), "gap")) - unit((car, "gap")), speed, acceleration])
        effect = moved @ (convoy.transitions[car] if car in heard else unheard)
        F += effect[:, :2] @ [speed, acceleration]
        pushes[car] = effect[:, 2]
        if car not in heard:
            noise += JERK / dt * np.outer(pushes[car], pushes[car])
    return F, pushes, noise


def stop_reversing(speed: Array, acceleration: Array) -> None:
    """Hold estimates, in place, to what a car can do."""
    if speed.min() < 0:
        np.maximum(acceleration, 0, out=acceleration, where=speed < 0)
        np.maximum(speed, 0, out=speed)
