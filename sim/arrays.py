"""Signals and the matrices that act on them.

A signal is a C-contiguous array of shape (channels, trials), so compiled loops vectorise across trials.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

# Fused multiply-add is the only liberty taken with floating point: sums keep their order, so a trial's numbers
# do not depend on its place in the batch.
kernel: Any = numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")

TILE = 256
"""Trials handled together by a kernel that makes several passes, so that the passes stay in the first-level cache."""


class LinearMap:
    """A fixed matrix applied to signals. It skips zeros, and gives each trial the same bits in any batch."""

    def __init__(self, *blocks: Any) -> None:
        matrix = sparse.hstack([sparse.csr_array(block, dtype=float) for block in blocks], format="csr")
        matrix.eliminate_zeros()
        self.rows = matrix.shape[0]
        self._matrix = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        self._zeros = np.zeros(self.rows)

    def __call__(self, signal: Array, out: Array | None = None, offset: Array | None = None) -> Array:
        """`matrix @ signal + offset[:, None]`; `out` must not overlap `signal`."""
        if out is None:
            out = np.empty((self.rows, signal.shape[1]))
        _multiply(*self._matrix, self._zeros if offset is None else offset, signal, out)
        return out


def square_root(covariance: Array) -> Array:
    """The symmetric square root of a covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def whitener(covariance: Array) -> Array:
    """The lower triangular W that makes `W @ covariance @ W.T` the identity."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))


@kernel
def _multiply(starts: Array, columns: Array, weights: Array, offset: Array, signal: Array, out: Array) -> None:
    trials = signal.shape[1]
    for first in range(0, trials, TILE):
        tile = range(np.uint64(first), np.uint64(min(first + TILE, trials)))  # unsigned: no wrap-around test
        for row in range(out.shape[0]):
            start = offset[row]
            for t in tile:
                out[row, t] = start
            k, end = starts[row], starts[row + 1]
            while k + 4 <= end:  # four terms a pass: a quarter of the stores
                a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
                i, j, m, n = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
                for t in tile:
                    out[row, t] = (
                        out[row, t] + a * signal[i, t] + b * signal[j, t] + c * signal[m, t] + d * signal[n, t]
                    )
                k += 4
            for rest in range(k, end):
                a, i = weights[rest], columns[rest]
                for t in tile:
                    out[row, t] += a * signal[i, t]
