"""Fixed matrices that act on one pack of trials, inside a `packed` function."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array
from .simd import multiply_add, pack, packed

_ENTRY = np.dtype([("weights", float, 4), ("column", np.uint32), ("ends", np.uint32)])
"""One column of four rows, which then share the loading of that number. The last of those rows' columns `ends` them."""


def entries(*blocks: Any) -> Array:
    """Some matrices side by side, in the form that `multiply` takes."""
    matrix = np.hstack([each.toarray() if sparse.issparse(each) else each for each in blocks])
    fours = np.pad(matrix, ((0, -len(matrix) % 4), (0, 0))).reshape(-1, 4, matrix.shape[1]).transpose(0, 2, 1)
    kept: Array = np.count_nonzero(fours, axis=2) > 0
    kept[:, 0] |= ~kept.any(axis=1)
    groups, places = np.nonzero(kept)
    result = np.zeros(len(groups), _ENTRY)
    result["weights"], result["column"], result["ends"] = fours[kept], places, np.diff(groups, append=len(fours))
    return result


@packed
def multiply(matrix: Array, rows: Any, first: int, out: Any, to: int) -> None:
    """The matrix times the `rows` from `first` on, into those of `out` from `to` on. It may overrun them by three."""
    a = b = c = d = pack(0)
    for k in range(len(matrix)):
        weights, x = matrix[k].weights, rows[first + matrix[k].column]
        a, b = multiply_add(weights[0], x, a), multiply_add(weights[1], x, b)
        c, d = multiply_add(weights[2], x, c), multiply_add(weights[3], x, d)
        if matrix[k].ends:
            out[to], out[to + 1], out[to + 2], out[to + 3] = a, b, c, d
            a = b = c = d = pack(0)
            to += 4
