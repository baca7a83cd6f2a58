"""Checks of one channel against others. Each gives a score, about half a squared standard normal number if honest.

The allowances are those of real cars, from the physics and from published recordings. None comes from the world that
a scenario simulates.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ....sim.arrays import Array, kernel
from ...null.view import Lane
from .balance import Balance, Nuisance
from .blocks import BLOCK, clamp, padded

Name = tuple[int, str]
Reports = Mapping[int, Array]
CRAWL = 1.0
"""Below this speed in m/s, brakes may hold a car whatever it intends."""
RADAR_MEMORY = 0.5
"""The seconds for which a radar's error may last."""
SCALE, TIMING, NONE = Nuisance(0.012, 1e-8), Nuisance(0.15), Nuisance(0.0)
"""A speedometer's scale error, and how many seconds one channel may lag behind another."""


class Noise(NamedTuple):
    """The variances of a speed and a gap reading, and what a gap gains in a second about the sum of the speeds."""

    speed: float
    gap: float
    wander: float


class Witness(Protocol):
    suspects: tuple[Name, ...]
    """The channels of which any one, if false, can make it loud."""

    def start(self, trials: int) -> None: ...

    def hear(self, reports: Reports, scores: Array) -> None:
        """Write this sample's scores."""


class _Balanced:
    _balance: Balance

    def start(self, trials: int) -> None:
        self._balance.start(trials)


class Closing(_Balanced):
    """A gap must change by the difference of the two speeds."""

    def __init__(self, ahead: int, car: int, noise: Noise, dt: float) -> None:
        self._cars, self._wander = (ahead, car), noise.wander + 2 * noise.speed * dt
        self.suspects: tuple[Name, ...] = (car, "gap"), (car, "speed"), (ahead, "speed")
        as_white = noise.gap * max(2 * RADAR_MEMORY / dt, 1)
        self._balance = Balance(as_white, (SCALE, TIMING, TIMING), 0.02, dt)

    def hear(self, reports: Reports, scores: Array) -> None:
        _closing(self._balance.state, *(reports[car] for car in self._cars), self._wander)
        self._balance.weigh(scores)


class Odometry(_Balanced):
    """A position must change by the speed."""

    def __init__(self, car: int, lane: Lane, noise: Noise, dt: float) -> None:
        self._car, self._wander = car, 2 * lane.position_noise / lane.position_time + noise.speed * dt + 0.05**2
        self.suspects: tuple[Name, ...] = (car, "position"), (car, "speed")
        self._balance = Balance(0.03**2, (SCALE, TIMING, NONE), 0.02, dt)

    def hear(self, reports: Reports, scores: Array) -> None:
        _odometry(self._balance.state, reports[self._car], self._wander)
        self._balance.weigh(scores)


class Obedience(_Balanced):
    """A speed must follow the announced intention, but for the grade and the engine's own gain and lag.

    `unknown` is the variance of the car's watermark, if that is not this agent's.
    """

    def __init__(self, car: int, unknown: float, noise: Noise, dt: float) -> None:
        self._car, self._wander, self._dt = car, 0.06**2 + unknown * dt, dt
        self.suspects: tuple[Name, ...] = (car, "acceleration"), (car, "speed")
        self._balance = Balance(noise.speed, (Nuisance(0.35, 0.008), Nuisance(0.15), Nuisance(0.25)), 0.3, dt)

    def hear(self, reports: Reports, scores: Array) -> None:
        _obedience(self._balance.state, reports[self._car], self._wander, self._dt)
        self._balance.weigh(scores)


class Ranging:
    """A gap must be the distance between the two positions. Nothing is learnt, so no drift is too slow for it."""

    def __init__(self, ahead: int, car: int, lane: Lane, noise: Noise, dt: float) -> None:
        self._cars, self._length, self._weight = (ahead, car), lane.lengths[ahead], min(dt / 0.5, 0.25)
        self._variance = (
            2 * lane.position_noise + 2 * noise.gap
        )  # the radar's bias is taken to be as large as its noise
        self.suspects: tuple[Name, ...] = (car, "gap"), (car, "position"), (ahead, "position")

    def start(self, trials: int) -> None:
        self._mismatch = padded(1, trials)[0]

    def hear(self, reports: Reports, scores: Array) -> None:
        ahead, car = (reports[each] for each in self._cars)
        _ranging(ahead, car, self._length, self._weight, self._variance, self._mismatch, scores)


class Presence:
    """An outage must not last much longer than the declared radio makes likely."""

    def __init__(self, car: int, lane: Lane, dt: float) -> None:
        self._car, self._pace = car, -np.log(max(lane.outages[car], 0.5)) / (lane.periods[car] * dt)
        self.suspects: tuple[Name, ...] = tuple(name for name in lane.channels if name[0] == car)

    def start(self, trials: int) -> None:
        pass

    def hear(self, reports: Reports, scores: Array) -> None:
        _presence(reports[self._car], self._pace, scores)


@kernel
def _closing(balances: Array, aheads: Array, cars: Array, wander: float) -> None:
    for b in range(len(balances)):
        state, ahead, car = balances[b], aheads[b], cars[b]
        for t in range(BLOCK):
            state.present[t], state.reading[t] = ahead.heard[t] * car.heard[t], car.gap[t]
            state.change[t] = ahead.covered[t] - car.covered[t]
            brisk = 1 + (ahead.speed[t] - car.speed[t]) ** 2  # on a bend, a radar's line is not the road's
            state.wander[t] = wander * brisk * car.seconds[t] + ahead.doubt[t] + car.doubt[t]
            state.regressor[0, t], state.regressor[1, t], state.regressor[2, t] = (
                car.covered[t],
                ahead.gained[t],
                car.gained[t],
            )


@kernel
def _odometry(balances: Array, cars: Array, wander: float) -> None:
    for b in range(len(balances)):
        state, car = balances[b], cars[b]
        for t in range(BLOCK):
            state.present[t], state.reading[t], state.change[t] = car.heard[t], car.position[t], car.covered[t]
            state.wander[t] = wander * car.seconds[t] + car.doubt[t]
            state.regressor[0, t], state.regressor[1, t] = car.covered[t], car.gained[t]


@kernel
def _obedience(balances: Array, cars: Array, wander: float, dt: float) -> None:
    for b in range(len(balances)):
        state, car = balances[b], cars[b]
        for t in range(BLOCK):
            state.present[t], state.reading[t], state.change[t] = car.heard[t], car.speed[t], car.pushed[t]
            unheard, unsettled = max(car.seconds[t] - dt, 0.0), car.intention[t] - car.engine[t]
            state.wander[t] = (
                (wander + 0.1 * unsettled**2) * car.seconds[t]
                + 20 * unheard**3
                + unheard * car.engine_change[t] ** 2
                + (car.speed[t] < CRAWL)
            )
            state.regressor[0, t], state.regressor[1, t], state.regressor[2, t] = (
                car.seconds[t],
                car.pushed[t],
                car.engine_change[t],
            )


@kernel
def _ranging(
    aheads: Array, cars: Array, length: float, weight: float, variance: float, mismatches: Array, scores: Array
) -> None:
    most = 3 * np.sqrt(variance)
    for b in range(len(cars)):
        ahead, car, mismatch, out = aheads[b], cars[b], mismatches[b * BLOCK :], scores[b * BLOCK :]
        for t in range(BLOCK):
            now = car.gap[t] - (ahead.position[t] - car.position[t] - length)
            mismatch[t] += ahead.heard[t] * car.heard[t] * weight * clamp(now - mismatch[t], most + abs(mismatch[t]))
            out[t] = mismatch[t] ** 2 / (2 * variance)


@kernel
def _presence(cars: Array, pace: float, scores: Array) -> None:
    for b in range(len(cars)):
        car, out = cars[b], scores[b * BLOCK :]
        for t in range(BLOCK):
            out[t] = pace * car.silence[t] - 3  # outages begin far more often than other scores get a chance
