"""Whether a level keeps to the sum of its reported changes, once slow nuisances are allowed for.

    level⁺ = level + change + Σ nuisance · regressor + noise

A Kalman filter learns three nuisances. Its innovations are clipped, so one outlier counts for little, and averaged
over several time scales. Each average is weighed against its own usual size, or the model's if that is larger. While
they are loud, the nuisances and the usual sizes hardly move, so that an attack is not learnt.
"""

from typing import Any, NamedTuple

import numpy as np

from ....sim.arrays import Array, kernel
from .blocks import BLOCK, blocks, clamp, record

TIME_SCALES = 0.4, 1.6, 6.4, 25.6
CLIP, LOUD = 3.0, 4.0
"""The most standard deviations that one innovation counts for, and the score from which learning is held back."""

BALANCE = record(
    # Given for each sample.
    "present", "reading", "change", "wander",
    "level", "variance", "innovation", "score",
    regressor=3, nuisance=3, cross=3, among=6, mean=len(TIME_SCALES), usual=len(TIME_SCALES),
)  # fmt: skip
"""`variance` is the level's, `cross` its covariance with the nuisances, and `among` the lower triangle of theirs."""


class Nuisance(NamedTuple):
    spread: float
    """Its standard deviation before anything is seen. It never leaves three times that."""
    walk: float = 0.0
    """The variance that it gains in a second."""


class Balance:
    """`held` is the share of its usual pace at which it learns while it is loud."""

    def __init__(self, noise: float, nuisances: tuple[Nuisance, Nuisance, Nuisance], held: float, dt: float) -> None:
        weights = np.minimum(dt / np.array(TIME_SCALES), 0.25)
        self._nuisances = nuisances
        walks, bounds = (tuple(each.walk * dt for each in nuisances), tuple(3.0 * each.spread for each in nuisances))
        self._constants = noise, held, walks, bounds, weights, np.minimum(weights / 10, dt / 30)

    def start(self, trials: int) -> None:
        self.state = blocks(BALANCE, trials)
        self.state["variance"], self.state["usual"] = 1e18, 1
        for diagonal, nuisance in zip((0, 2, 5), self._nuisances, strict=True):
            self.state["among"][:, diagonal] = nuisance.spread**2

    def weigh(self, scores: Array) -> None:
        _weigh(self.state, *self._constants, scores)


@kernel
def _weigh(
    balances: Array,
    noise: float,
    held: float,
    walks: tuple[float, float, float],
    bounds: tuple[float, float, float],
    weights: Array,
    paces: Array,
    scores: Array,
) -> None:
    for b in range(len(balances)):
        state, out = balances[b], scores[b * BLOCK :]
        _predict(state, walks)
        _correct(state, noise, held, bounds)
        for t in range(BLOCK):
            state.wander[t] = held if state.score[t] > LOUD else 1.0  # it has served; now the pace of learning
            state.score[t] = 0.0
        for k in range(len(TIME_SCALES)):
            weight, pace, mean, usual = weights[k], paces[k], state.mean[k], state.usual[k]
            for t in range(BLOCK):
                mean[t] += state.present[t] * weight * (state.innovation[t] - mean[t])
                square = mean[t] * mean[t] * ((2 - weight) / weight)
                usual[t] += state.present[t] * state.wander[t] * pace * (min(square, 6 * max(usual[t], 1.0)) - usual[t])
                state.score[t] = max(state.score[t], square / (2 * max(usual[t], 1.0)))
        for t in range(BLOCK):
            out[t] = state.score[t]


@kernel
def _predict(state: Any, walks: tuple[float, float, float]) -> None:
    among, cross, nuisance, regressor = state.among, state.cross, state.nuisance, state.regressor
    for t in range(BLOCK):
        a, b, c = regressor[0, t], regressor[1, t], regressor[2, t]
        state.level[t] += state.change[t] + a * nuisance[0, t] + b * nuisance[1, t] + c * nuisance[2, t]
        first = a * among[0, t] + b * among[1, t] + c * among[3, t]
        second = a * among[1, t] + b * among[2, t] + c * among[4, t]
        third = a * among[3, t] + b * among[4, t] + c * among[5, t]
        shared = a * (2 * cross[0, t] + first) + b * (2 * cross[1, t] + second) + c * (2 * cross[2, t] + third)
        state.variance[t] += state.wander[t] + shared
        cross[0, t], cross[1, t], cross[2, t] = cross[0, t] + first, cross[1, t] + second, cross[2, t] + third
        among[0, t], among[2, t], among[5, t] = among[0, t] + walks[0], among[2, t] + walks[1], among[5, t] + walks[2]


@kernel
def _correct(state: Any, noise: float, held: float, bounds: tuple[float, float, float]) -> None:
    among, cross, nuisance = state.among, state.cross, state.nuisance
    for t in range(BLOCK):
        weight = state.present[t] / (max(state.variance[t], 0.0) + noise)
        root = np.sqrt(weight)
        state.innovation[t] = clamp((state.reading[t] - state.level[t]) * root, CLIP)
        step, pace = state.innovation[t] * root, held if state.score[t] > LOUD else 1.0
        a, b, c = cross[0, t], cross[1, t], cross[2, t]
        state.level[t] += state.variance[t] * step
        nuisance[0, t] = clamp(nuisance[0, t] + pace * a * step, bounds[0])
        nuisance[1, t] = clamp(nuisance[1, t] + pace * b * step, bounds[1])
        nuisance[2, t] = clamp(nuisance[2, t] + pace * c * step, bounds[2])
        among[0, t], among[1, t], among[2, t] = (
            among[0, t] - a * a * weight,
            among[1, t] - a * b * weight,
            among[2, t] - b * b * weight,
        )
        among[3, t], among[4, t], among[5, t] = (
            among[3, t] - a * c * weight,
            among[4, t] - b * c * weight,
            among[5, t] - c * c * weight,
        )
        left = noise * weight + (1 - state.present[t])
        state.variance[t], cross[0, t], cross[1, t], cross[2, t] = (
            state.variance[t] * left,
            a * left,
            b * left,
            c * left,
        )
