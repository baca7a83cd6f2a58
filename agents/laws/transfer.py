"""Ploeg's control law, and how it passes on a speed wave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...sim.arrays import Array
from ..estimators.convoy import Convoy, Estimator

CONTROLLERS = "cacc", "dcacc", "acc"
"""They feed forward the intention heard from the car ahead, its acceleration as the radar sees it, or nothing."""
LEADER_BANDWIDTH = 1.0
"""How fast the leader corrects its speed, in rad/s."""


class Gains(NamedTuple):
    controller: str
    kp: float
    kd: float
    leader_weight: float


@dataclass(frozen=True, eq=False)
class Law:
    """h u̇ = −u + kp e + kd ė + u_ahead, with e = gap − planned gap − h v.

    In samples, u⁺ = (1 − blend) u + blend (row · x̂⁺ + offset), where the offset holds what is planned.
    """

    estimator: Estimator
    row: Array
    blend: float

    @classmethod
    def of(cls, convoy: Convoy, estimator: Estimator, gains: Gains) -> "Law":
        """An estimator that does not hear the car ahead gives the law of radar alone."""
        car, unit = estimator.model.agent, estimator.unit
        if car not in convoy.ahead:
            return cls(estimator, -leader_gain(convoy.dt) * unit((car, "speed")), 1.0)
        ahead, leader, h = convoy.ahead[car], next(iter(convoy.vehicles)), convoy.vehicles[car].headway
        if (ahead, "command") in estimator.index:
            w = gains.leader_weight
            speed, feed = ((1 - w) * unit((ahead, name)) + w * unit((leader, name)) for name in ("speed", "command"))
        else:
            speed, feed = unit((ahead, "speed")), unit((ahead, "acceleration")) * (gains.controller != "acc")
        error = unit((car, "gap")) - h * unit((car, "speed"))
        closing = speed - unit((car, "speed")) - h * unit((car, "acceleration"))
        return cls(estimator, gains.kp * error + gains.kd * closing + feed, convoy.dt / max(h, convoy.dt))

    def own_loop(self, corrected: bool) -> Array:
        """The transition of the car's estimate and intention, with the measurements cut.

        If not `corrected`, it is that of the car's own motion, behind a car that cruises.
        """
        model = self.estimator.model
        F = model.F.toarray() + model.L @ model.C * corrected
        step = np.hstack([F, model.B])
        loop = np.vstack([step, self.blend * self.row @ step + (1 - self.blend) * np.eye(len(F) + 1)[-1]])
        kept = [corrected or car == model.agent for car, _ in self.estimator.names] + [True]
        return loop[np.ix_(kept, kept)]

    def response(self, z: Array, delays: dict[int, int]) -> Array:
        """The transfer function from [the readings; the car's own input] to its intention, at each z.

        Each source's packets are `delays` samples late, so the estimate of the last few samples does without them.
        """
        model = self.estimator.model
        F, z = model.F.toarray(), z[:, None, None]
        X = np.linalg.solve(z * np.eye(len(F)) - F - model.L @ model.C, np.hstack([-model.L, model.B])[None])
        for age in reversed(range(max(delays.values()))):
            arrived = model.L * [delays[car] <= age for car, _ in model.channels]
            X = ((F + arrived @ model.C) @ X + np.hstack([-arrived, model.B])) / z
        return self.blend * self.row @ X / (1 - (1 - self.blend) / z[:, 0])


def leader_gain(dt: float) -> float:
    return min(LEADER_BANDWIDTH, 0.3 / dt)


def speed_gains(
    convoy: Convoy, laws: dict[int, Law], delays: dict[int, dict[int, int]], frequencies: Array
) -> dict[int, Array]:
    """The amplitude of each follower's speed wave over that of the car ahead, at some frequencies in rad/s.

    The followers' `laws` must hear only cars ahead.
    """
    z = np.exp(1j * frequencies * convoy.dt)
    unit_waves = {}  # each car's position, speed and intention, for a unit intention
    for car, T in convoy.transitions.items():
        acceleration = T[2, 2] / (z - T[2, 1])
        speed = (T[1, 1] * acceleration + T[1, 2]) / (z - 1)
        position = (T[0, 0] * speed + T[0, 1] * acceleration + T[0, 2]) / (z - 1)
        unit_waves[car] = np.array([position, speed, np.ones_like(z)], dtype=np.clongdouble)  # far cars get very little
    waves, gains = dict(unit_waves), {}
    for car, law in laws.items():
        G = law.response(z, delays[car])
        heard, own = np.zeros((2, len(z)), dtype=np.clongdouble)
        for column, (source, name) in zip(G.T, law.estimator.model.channels, strict=False):
            terms = (
                [(convoy.ahead[source], 0, 1), (source, 0, -1)]
                if name == "gap"
                else [(source, 1 + (name != "speed"), 1)]
            )
            heard += column * sum(sign * waves[other][k] for other, k, sign in terms if other != car)
            own += column * sum(sign * unit_waves[car][k] for other, k, sign in terms if other == car)
        waves[car] = unit_waves[car] * heard / (1 - own - G[:, -1])
        gains[car] = np.abs(waves[car][1] / waves[convoy.ahead[car]][1]).astype(float)
    return gains
