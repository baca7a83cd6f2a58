"""Fixed matrices that act on one pack of trials, inside a `packed` function."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array
from .simd import multiply_add, pack, packed

_ENTRY = np.dtype([("weights", float, 2), ("column", np.uint32), ("ends", np.uint32)])
"""One column of two rows, which then share the loading of that number. The last of those rows' columns `ends` them.

The sums of more rows would not fit in the registers of a processor with AVX2.
"""


def entries(*blocks: Any) -> Array:
    """Some matrices side by side, in the form that `multiply` takes."""
    matrix = np.hstack([each.toarray() if sparse.issparse(each) else each for each in blocks])
    pairs = np.pad(matrix, ((0, -len(matrix) % 2), (0, 0))).reshape(-1, 2, matrix.shape[1]).transpose(0, 2, 1)
    kept: Array = np.count_nonzero(pairs, axis=2) > 0
    kept[:, 0] |= ~kept.any(axis=1)
    groups, places = np.nonzero(kept)
    result = np.zeros(len(groups), _ENTRY)
    result["weights"], result["column"], result["ends"] = pairs[kept], places, np.diff(groups, append=len(pairs))
    return result


@packed
def multiply(matrix: Array, rows: Any, first: int, out: Any, to: int) -> None:
    """The matrix times the `rows` from `first` on, into those of `out` from `to` on. It may overrun them by one."""
    a = b = pack(0)
    for k in range(len(matrix)):
        weights, x = matrix[k].weights, rows[first + matrix[k].column]
        a, b = multiply_add(weights[0], x, a), multiply_add(weights[1], x, b)
        if matrix[k].ends:
            out[to], out[to + 1] = a, b
            a = b = pack(0)
            to += 2
