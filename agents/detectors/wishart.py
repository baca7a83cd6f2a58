"""The paper's test."""

import math
from dataclasses import replace

import numpy as np

from ...sim.arrays import TILE, Array, kernel
from ...sim.errors import InputError
from ..null import Sample, View
from .sliding import LOUDEST


def require_watermark(view: View, kind: str) -> None:
    """An agent may go without, and then tests only its residuals."""
    if view.watermark.any() and np.linalg.eigvalsh(view.watermark)[0] <= 1e-12 * np.trace(view.watermark):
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

    needs_watermark = True

    def __init__(self, view: View, window: int) -> None:
        if not view.watermark.any():
            q = len(view.watermark)
            view = replace(view, watermark=np.zeros((0, 0)), R={source: R[q:, q:] for source, R in view.R.items()})
        self._window, self._inputs, self.width = window, len(view.watermark), len(view.channels) + len(view.watermark)
        self._limits = LOUDEST * np.sqrt(np.diag(view.covariance))
        sizes = np.array([len(R) for R in view.R.values()])
        self._layout = np.column_stack([sizes, [lag or 0 for lag in view.lags.values()]])
        # The kernel holds ℓ S_j as lower triangles, row by row. It takes from each source's term what is typical
        # of honest data, so that the rest can serve as evidence.
        self._cells = np.hstack([_cells(R) for R in view.R.values()])
        weights, log_dets = 1 - window + sizes, np.array([np.linalg.slogdet(R)[1] for R in view.R.values()])
        self._typical = weights * (log_dets + sizes * math.log(window)) + window * sizes + sizes**2
        self._constant = float(np.sum(self._typical - weights * sizes * math.log(window)))

    @staticmethod
    def check(view: View, window: int) -> None:
        require_watermark(view, "wishart")
        if window < (dimension := max(map(len, view.R.values()))):
            raise InputError(
                f"detector.window = {window} is shorter than the dimension of agent {view.agent}'s Wishart "
                f"statistic; it must be at least {dimension}"
            )

    def start(self, trials: int) -> None:
        sources, window = len(self._layout), self._window
        self._samples = 0
        self._marks = np.zeros((window + self._layout[:, 1].max() + 2, self._inputs, trials))
        self._residuals = np.zeros((window, len(self._limits), trials))
        self._missing = np.zeros((0, sources, trials), dtype=bool)  # given room when a packet is first missing
        self._sums = np.zeros((self._cells.shape[1], trials))
        self.evidence = np.zeros((sources, trials))

    def update(self, sample: Sample) -> Array:
        self._marks[self._samples % len(self._marks)] = sample.watermark[: self._inputs]
        if sample.usable is not None and not len(self._missing):
            self._missing = np.zeros((self._window, *self.evidence.shape), dtype=bool)
        usable = _ALL if sample.usable is None else sample.usable
        statistic = np.empty(self.evidence.shape[1])
        model = self._layout, self._cells, self._typical, self._limits, self._constant
        window = self._marks, self._residuals, self._missing, self._sums
        _slide(self._samples, sample.residual, usable, *model, *window, self.evidence, statistic)
        self._samples += 1
        return statistic


_ALL = np.ones((0, 0), dtype=bool)


def _cells(R: Array) -> Array:
    """For each cell of the lower triangle: its expectation, and its weight in trace(R⁻¹ S)."""
    lower = np.tril_indices(len(R))
    return np.array([R[lower], ((2 - np.eye(len(R))) * np.linalg.inv(R))[lower]])


@kernel
def _slide(
    now: int,
    residual: Array,
    usable: Array,
    layout: Array,
    cells: Array,
    typical: Array,
    limits: Array,
    constant: float,
    marks: Array,
    residuals: Array,
    missing: Array,
    sums: Array,
    terms: Array,
    statistic: Array,
) -> None:
    """Move each source's sum of ψψᵀ on by one sample, and add up their terms."""
    window, q, largest = len(residuals), marks.shape[1], layout[:, 0].max()
    slot = now % window
    new, old, det = np.empty((largest, TILE)), np.empty((largest, TILE)), np.empty(TILE)
    work, filled = np.empty((largest * (largest + 1) // 2 + 1, TILE)), np.empty(TILE)
    for first in range(0, len(statistic), TILE):
        base, count = np.uint64(first), min(TILE, len(statistic) - first)
        tile = range(np.uint64(count))
        for t in tile:
            statistic[base + t] = constant
        row = cell = 0
        for source in range(len(layout)):
            d, lag = layout[source, 0], layout[source, 1]
            enters, leaves = (now - lag - 1) % len(marks), (now - window - lag - 1) % len(marks)
            for i in range(q):
                for t in tile:
                    new[i, t], old[i, t] = marks[enters, i, base + t], marks[leaves, i, base + t]
            for i in range(q, d):
                r, limit = row + i - q, limits[row + i - q]
                for t in tile:
                    old[i, t] = residuals[slot, r, base + t]
                    new[i, t] = residuals[slot, r, base + t] = max(min(residual[r, base + t], limit), -limit)
            if len(missing):  # a missing sample adds R in place of ψψᵀ; its residual is 0 already
                for t in tile:
                    lost, was_lost = len(usable) > 0 and not usable[row, base + t], missing[slot, source, base + t]
                    missing[slot, source, base + t], filled[t] = lost, np.float64(lost) - np.float64(was_lost)
                    for i in range(q):
                        new[i, t], old[i, t] = 0.0 if lost else new[i, t], 0.0 if was_lost else old[i, t]
                for k in range(cell, cell + d * (d + 1) // 2):
                    for t in tile:
                        sums[k, base + t] += cells[0, k] * filled[t]
            trace = work[-1]
            trace[:] = -typical[source]
            for i in range(d):
                for j in range(i + 1):
                    k = i * (i + 1) // 2 + j
                    weight = cells[1, cell + k]
                    for t in tile:
                        total = sums[cell + k, base + t] + (new[i, t] * new[j, t] - old[i, t] * old[j, t])
                        sums[cell + k, base + t] = work[k, t] = total
                        trace[t] += weight * total
            _add_log_det(work, d, count, 1.0 - window + d, det, trace)
            for t in tile:
                terms[source, base + t] = trace[t]
                statistic[base + t] += trace[t]
            row, cell = row + d - q, cell + d * (d + 1) // 2


@kernel
def _add_log_det(S: Array, d: int, count: int, weight: float, det: Array, out: Array) -> None:
    """`out += weight * log det S`, for the lower triangles in the first `count` columns of S, which it spoils."""
    tile = range(count)
    if d == 2:
        for t in tile:
            det[t] = S[0, t] * S[2, t] - S[1, t] ** 2
    elif d == 3:
        for t in tile:
            a, b, c, e, f, g = S[0, t], S[1, t], S[2, t], S[3, t], S[4, t], S[5, t]
            det[t] = g * (a * c - b * b) - e * (e * c - 2 * b * f) - a * f * f
    else:  # Gaussian elimination, with a logarithm for each pivot
        for pivot in range(d):
            for t in tile:
                det[t] = max(S[pivot * (pivot + 3) // 2, t], 1e-100)
            for i in range(pivot + 1, d):
                for j in range(pivot + 1, i + 1):
                    m, n = i * (i + 1) // 2, j * (j + 1) // 2
                    for t in tile:
                        S[m + j, t] -= S[m + pivot, t] * S[n + pivot, t] / det[t]
            if pivot < d - 1:
                _add_logs(det, count, weight, out)
    _add_logs(det, count, weight, out)


@kernel
def _add_logs(values: Array, count: int, weight: float, out: Array) -> None:
    """`out += weight * log(values)`. Unlike the C library's logarithm, this one vectorises.

    A singular window, as of a frozen reading, is hugely unlikely but must stay finite.
    """
    for t in range(count):
        bits = np.float64(min(max(values[t], 1e-100), 1e300)).view(np.int64)
        exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        z = s * s
        w = z * z  # the series of artanh, in two halves that the processor can work on at once
        even = 1 + w * (1 / 5 + w * (1 / 9 + w * (1 / 13 + w * (1 / 17))))
        series = even + z * (1 / 3 + w * (1 / 7 + w * (1 / 11 + w * (1 / 15))))
        out[t] += weight * (2 * s * series + np.int32(exponent) * 0.6931471805599453)
