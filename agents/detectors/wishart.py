"""The paper's test."""

import math
from collections import deque

import numpy as np
from scipy import sparse

from ...sim.arrays import TILE, Array, LinearMap, kernel, whitener
from ...sim.errors import InputError
from ..null import Sample, View
from .sliding import LOUDEST, Ring, SlidingSum


def require_watermark(view: View, kind: str) -> None:
    if np.linalg.eigvalsh(view.watermark)[0] <= 1e-12 * np.trace(view.watermark):
        raise InputError(
            f"the {kind} detector needs a watermark in every input, but agent {view.agent}'s has zero variance; "
            "set watermark.variance above 0, or use the chi2, cusum or mewma detector"
        )


class Wishart:
    """The paper's test: the Wishart negative log-likelihood of the watermark and residuals in the window.

        Σ_j (1 − ℓ + d_j) log det S_j + ℓ trace(R_j⁻¹ S_j)

    S_j is the window's mean of ψψᵀ, where ψ = [e(n − k' − 1); r_j(n)] has d_j entries. A missing sample counts as
    its expectation R_j.
    """

    def __init__(self, view: View, window: int) -> None:
        self._window, self._view = window, view
        self._sizes = np.array([len(R) for R in view.R.values()])
        self.width = int(self._sizes.sum()) + len(self._sizes)
        self._lags = sorted({lag or 0 for lag in view.lags.values()})
        q, m = len(view.watermark), len(view.channels)
        stacked = sparse.eye_array(m + q * len(self._lags), format="csr")  # the residual, then each lagged watermark
        blocks = []
        for source, rows in view.rows.items():
            mark = m + q * self._lags.index(view.lags[source] or 0)
            blocks.append(sparse.csr_array(whitener(view.R[source])) @ stacked[np.r_[mark : mark + q, rows]])
        self._whiten = LinearMap(sparse.vstack(blocks))
        # The kernel works on sums of whitened ψψᵀ, and takes from each source's term its typical honest value.
        weights = 1 - window + self._sizes
        self._typical = weights * self._sizes * math.log(window) + window * self._sizes + self._sizes**2
        log_dets = np.array([np.linalg.slogdet(R)[1] for R in view.R.values()])
        self._constant = float(np.sum(weights * (log_dets - self._sizes * math.log(window)) + self._typical))

    @staticmethod
    def check(view: View, window: int) -> None:
        require_watermark(view, "wishart")
        if window < (dimension := max(map(len, view.R.values()))):
            raise InputError(
                f"detector.window = {window} is shorter than the dimension of agent {view.agent}'s Wishart "
                f"statistic; it must be at least {dimension}"
            )

    def start(self, trials: int) -> None:
        sizes, depth = self._sizes, self._lags[-1] + 2
        self._watermarks = deque(np.zeros((depth, len(self._view.watermark), trials)), maxlen=depth)
        self._psi = Ring(self._window, sizes.sum(), trials)
        self._sums = np.zeros((np.sum(sizes * (sizes + 1) // 2), trials))
        self._missing: SlidingSum | None = None
        self._absent = np.zeros((len(sizes), trials))
        self.evidence = np.zeros((len(sizes), trials))

    def update(self, sample: Sample) -> Array:
        self._watermarks.appendleft(sample.watermark)
        stacked = np.concatenate([sample.residual, *(self._watermarks[lag + 1] for lag in self._lags)])
        self._whiten(stacked, out=self._psi.next)
        if sample.usable is not None or self._missing:
            self._count_missing(sample.usable)
        statistic = np.full(stacked.shape[1], self._constant)
        new, old = self._psi.turn()
        _slide(new, old, self._sums, self._absent, self._sizes, self._window, self._typical, self.evidence, statistic)
        return statistic

    def _count_missing(self, usable: Array | None) -> None:
        if self._missing is None:
            self._missing = SlidingSum(self._window, *self._absent.shape)
        if usable is None:
            self._missing.next[:] = 0
        else:
            present = usable[[rows.start for rows in self._view.rows.values()]]
            self._psi.next *= present.repeat(self._sizes, axis=0)
            self._missing.next[:] = ~present
        self._absent = self._missing.push()


@kernel
def _slide(
    new: Array,
    old: Array,
    sums: Array,
    absent: Array,
    sizes: Array,
    window: int,
    typical: Array,
    terms: Array,
    statistic: Array,
) -> None:
    """Move each source's sum of ψψᵀ on by one sample, and add its term to the statistic.

    `sums` holds lower triangles, row by row. The determinant is the product of the pivots of Gaussian elimination.
    """
    largest = sizes.max()
    work = np.empty((largest * (largest + 1) // 2, TILE))
    det, inverse = np.empty(TILE), np.empty(TILE)
    for first in range(0, len(statistic), TILE):
        base, tile = np.uint64(first), range(np.uint64(min(TILE, len(statistic) - first)))
        row = cell = 0
        for source, d in enumerate(sizes):
            term = terms[source]
            for t in tile:
                term[base + t], det[t] = d * absent[source, base + t] - typical[source], 1.0
            for i in range(d):
                for t in tile:
                    new[row + i, base + t] = max(min(new[row + i, base + t], LOUDEST), -LOUDEST)
                for j in range(i + 1):
                    k = i * (i + 1) // 2 + j
                    for t in tile:
                        n = base + t
                        total = sums[cell + k, n] + (
                            new[row + i, n] * new[row + j, n] - old[row + i, n] * old[row + j, n]
                        )
                        sums[cell + k, n] = work[k, t] = total
                k = i * (i + 3) // 2
                for t in tile:
                    term[base + t] += work[k, t]
                    work[k, t] += absent[source, base + t]
            for pivot in range(d):
                k = pivot * (pivot + 3) // 2
                for t in tile:
                    value = max(work[k, t], 1e-30)  # a singular window: hugely unlikely, but finite
                    det[t] *= value
                    inverse[t] = 1 / value
                for i in range(pivot + 1, d):
                    for j in range(pivot + 1, i + 1):
                        a, b = i * (i + 1) // 2, j * (j + 1) // 2
                        for t in tile:
                            work[a + j, t] -= work[a + pivot, t] * work[b + pivot, t] * inverse[t]
                if pivot % 8 == 7 or pivot == d - 1:  # few logarithms, yet no overflow
                    _add_logs(det, 1.0 - window + d, term[first : first + TILE])
            for t in tile:
                statistic[base + t] += term[base + t]
            row, cell = row + d, cell + d * (d + 1) // 2


@kernel
def _add_logs(values: Array, weight: float, out: Array) -> None:
    """`out += weight * log(values)`, then `values = 1`. Unlike the C library's logarithm, this one vectorises."""
    for t in range(len(out)):
        bits = np.float64(values[t]).view(np.int64)
        exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        series = 1 / 19
        for odd in (17, 15, 13, 11, 9, 7, 5, 3, 1):
            series = series * (s * s) + 1 / odd
        out[t] += weight * (2 * s * series + np.int32(exponent) * 0.6931471805599453)
        values[t] = 1.0
