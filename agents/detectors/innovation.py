"""A detector that looks for several kinds of lie in the innovations of the whole closed loop."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...sim.arrays import Array, LinearMap, kernel, whitener
from ..null import Sample, View
from .filter_bank import FilterBank, Hypothesis
from .sliding import SlidingSum
from .wishart import require_watermark

_ENERGY, _MEAN, _LOSSES, _RATIO = range(4)
_WITNESSES = 2
"""Each source is checked for consistency against this many others: those that say most about it."""
_TOO_QUIET = 1.5
"""Too little energy, as of a frozen reading, counts from this many standard deviations further out than too much.

So it takes next to nothing of the false-alarm rate.
"""


class _Part(NamedTuple):
    """A sum over the window of `weights` times [innovations; their squares; which sources were not heard]."""

    kind: int
    source: int
    weights: Array


class Innovation:
    """Whitens what the agent hears with a Kalman filter of the whole loop, and takes the worst of several scores.

    The scores, each summed over the window, are: the energy and the mean of every innovation; the log-likelihood
    ratio of "this does not carry my watermark"; for each source, the log-likelihood ratio of "this source is
    independent of the others"; and for each source, the packets lost. `fit` puts them all on the scale of a standard
    normal number, so the largest is the one with the smallest p-value.
    """

    needs_watermark = True

    def __init__(self, view: View, window: int) -> None:
        self._view, self._window = view, window
        everything = (view.sources, True)
        ratios = [(view.agent, everything, [(view.sources, False)]), *_independence(view)]
        self._bank = FilterBank(view, [h for _, null, alternative in ratios for h in (null, *alternative)])
        n, m = len(self._bank.channel), len(view.channels)
        unit = np.eye(2 * n + len(view.sources))
        parts = [_Part(_MEAN, source, unit[row]) for row, (source, _) in enumerate(view.channels)]
        parts += [_Part(_ENERGY, source, unit[n + row]) for row, (source, _) in enumerate(view.channels)]
        parts += [_Part(_LOSSES, source, unit[2 * n + k]) for k, source in enumerate(view.sources)]
        for source, null, alternative in ratios:
            energy = [unit[n : 2 * n][self._bank.rows[h]].sum(axis=0) for h in (null, *alternative)]
            parts.append(_Part(_RATIO, source, energy[0] - sum(energy[1:])))
        assert self._bank.rows[everything] == slice(0, m)
        self._combine = LinearMap(np.array([part.weights for part in parts]))
        self._kinds = np.array([part.kind for part in parts])
        self._owners = np.array([view.sources.index(part.source) for part in parts])
        self._slopes, self._offsets = np.ones(len(parts)), np.zeros(len(parts))
        self.width = len(parts)

    @staticmethod
    def check(view: View, window: int) -> None:
        require_watermark(view, "innovation")

    def start(self, trials: int) -> None:
        self._bank.start(trials)
        self._inputs = np.zeros((2 * len(self._bank.channel) + len(self._view.sources), trials))
        self._sums = SlidingSum(self._window, len(self._kinds), trials)
        self.evidence = np.zeros((len(self._view.sources), trials))

    def update(self, sample: Sample) -> Array:
        white, present = self._bank.update(sample)
        n = len(white)
        self._inputs[:n] = white
        np.square(white, out=self._inputs[n : 2 * n])
        if present is not None:
            self._inputs[n : 2 * n] += ~present  # a missing square counts as its expectation
        first_rows = [rows.start for rows in self._view.rows.values()]
        self._inputs[2 * n :] = 0 if sample.heard is None else ~sample.heard[first_rows]
        sums = self._sums.push(self._combine(self._inputs))
        statistic = np.empty(white.shape[1])
        _score(sums, self._kinds, self._owners, self._slopes, self._offsets, self.evidence, statistic)
        return statistic

    def scores(self) -> Array:
        """The raw scores, (scores, trials): on honest data, they are what `fit` needs."""
        sums, kinds = self._sums.total, self._kinds[:, None]
        return np.where(kinds == _ENERGY, np.sqrt(np.abs(sums)), np.where(kinds == _MEAN, np.abs(sums), sums))

    def fit(self, honest: Array) -> None:
        """Scale each score so that two of its upper quantiles are those of a standard normal number."""
        levels = np.array([0.9, 0.995])
        (low, high), (z_low, z_high) = np.quantile(honest, levels, axis=1), ndtri(levels)
        # A score that honest data never moves, such as losses on a perfect link, must stay low until it does move.
        still = high - low < np.where(self._kinds == _LOSSES, 0.5, 1e-9)
        self._slopes = np.where(still, 20, (z_high - z_low) / np.where(still, 1, high - low))
        self._offsets = np.where(still, -10, z_high) - self._slopes * high


def _independence(view: View) -> Iterator[tuple[int, Hypothesis, list[Hypothesis]]]:
    """For each source: it and its witnesses taken together, against the two taken apart."""
    sources = view.sources
    closeness = np.zeros((len(sources), len(sources)))
    if len(sources) > _WITNESSES + 1:
        _, _, C, K, covariance = view.predictor(sources, view.agent)
        W = whitener(covariance)
        starts = [rows.start for rows in view.rows.values()]
        closeness = np.add.reduceat(np.add.reduceat((W @ C @ K @ np.linalg.inv(W)) ** 2, starts), starts, axis=1)
    for source, pull in zip(sources, closeness + closeness.T, strict=True):
        near = [sources[k] for k in np.argsort(-pull, kind="stable") if sources[k] != source][:_WITNESSES]
        if near:
            together, witnesses = (tuple(j for j in sources if j in group) for group in ([source, *near], near))
            yield source, (together, True), [((source,), False), (witnesses, True)]


@kernel
def _score(
    sums: Array, kinds: Array, owners: Array, slopes: Array, offsets: Array, evidence: Array, statistic: Array
) -> None:
    """The largest scaled score, overall and by source.

    A loud source throws every likelihood ratio off, so as evidence a ratio is capped, and only decides between
    sources when nothing is loud. Evidence counts from 2, which honest scores seldom pass.
    """
    statistic[:] = -np.inf
    evidence[:] = -np.inf
    for part, kind in enumerate(kinds):
        slope, offset, owner = slopes[part], offsets[part], owners[part]
        cap = 8.0 if kind == _RATIO else np.inf
        for t in range(len(statistic)):
            value = sums[part, t]
            if kind == _ENERGY:
                value = np.sqrt(abs(value))
            elif kind == _MEAN:
                value = abs(value)
            score = slope * value + offset
            if kind == _ENERGY:
                score = max(score, -score - _TOO_QUIET)
            statistic[t] = max(statistic[t], score)
            evidence[owner, t] = max(evidence[owner, t], min(score, cap) - 2)
