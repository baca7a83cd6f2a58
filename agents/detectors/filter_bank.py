"""Kalman predictors, run side by side on an agent's samples."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ...sim.arrays import Array, LinearMap, block_diagonal, square_root, whitener
from ..null import Sample, View
from ..null.second_order import Predictor, spectral_radius, truncations
from .sliding import clip

Hypothesis = tuple[tuple[int, ...], bool]
"""The sources that a predictor reads, and whether it is told the agent's watermark."""
_SMALL = 12
"""A predictor with no more states than this is cheap as it is."""


class FilterBank:
    """Gives the innovations of several predictors, stacked, each whitened on its own.

    `rows` says where each hypothesis's innovations are, and `channel` which row of the sample each belongs to.
    A missing reading corrects nothing, and its innovation is 0.
    """

    def __init__(self, view: View, hypotheses: Sequence[Hypothesis]) -> None:
        hypotheses = list(dict.fromkeys(hypotheses))
        predictors = [view.predictor(sources, view.agent if told else None) for sources, told in hypotheses]
        predictors = [_modal(_reduced(each, view.watermark)) for each in predictors]
        read = [np.r_[tuple(view.rows[source] for source in sources)] for sources, _ in hypotheses]
        ends = np.cumsum([len(rows) for rows in read])
        self.rows = {key: slice(end - len(rows), end) for key, rows, end in zip(hypotheses, read, ends, strict=True)}
        self.channel = np.concatenate(read)
        q = len(view.watermark)
        A, C, K = map(block_diagonal, zip(*((each.A, each.C, each.K) for each in predictors), strict=True))
        B = np.vstack([B if B.size else np.zeros((len(B), q)) for _, B, *_ in predictors])
        self._sizes = len(view.channels), A.shape[0], len(self.channel), q
        self._innovate = LinearMap(sparse.eye_array(len(view.channels), format="csr")[self.channel], -C)
        self._advance = LinearMap(A, K, B)
        self._whiten = LinearMap(block_diagonal([whitener(each.covariance) for each in predictors]))

    def start(self, trials: int) -> None:
        m, n, *_ = self._sizes
        work = np.zeros((sum(self._sizes), trials))
        self._s, self._x, self._innovation, self._e = np.split(work, np.cumsum(self._sizes[:-1]))
        self._compared, self._driving = work[: m + n], work[m:]

    def update(self, sample: Sample) -> tuple[Array, Array | None]:
        """The whitened innovations, and which of them are present (None if all are)."""
        self._s[:], self._e[:] = sample.deviation, sample.watermark
        self._innovate(self._compared, out=self._innovation)
        present = None if sample.usable is None else sample.usable[self.channel]
        if present is not None:
            self._innovation *= present
        self._x[:] = self._advance(self._driving)
        white = clip(self._whiten(self._innovation))
        if present is not None:
            white *= present
        return white, present


def _reduced(predictor: Predictor, watermark: Array) -> Predictor:
    """Balanced truncation onto the states that matter to the innovations.

    Far down a platoon, the readings need ever more states to describe, but hardly more to whiten.
    """
    A, B, C, K, covariance = predictor
    if len(A) <= _SMALL:
        return predictor
    drive = K @ covariance @ K.T + (B @ watermark @ B.T if B.size else 0)
    spread = linalg.solve_discrete_lyapunov(A, drive)
    seen = square_root(linalg.solve_discrete_lyapunov((A - K @ C).T, C.T @ np.linalg.solve(covariance, C)))
    for shrink, grow in truncations(spread, seen):
        small = Predictor(shrink @ A @ grow, shrink @ B, C @ grow, shrink @ K, covariance)
        if max(spectral_radius(small.A), spectral_radius(small.A - small.K @ small.C)) < 1:
            return small
    return predictor


def _modal(predictor: Predictor) -> Predictor:
    """The same predictor in coordinates where A is block diagonal, and so nearly free to apply."""
    A, B, C, K, covariance = predictor
    diagonal, basis = linalg.cdf2rdf(*np.linalg.eig(A))
    if np.linalg.cond(basis) > 1e5:
        return predictor
    return Predictor(diagonal, np.linalg.solve(basis, B), C @ basis, np.linalg.solve(basis, K), covariance)
