"""State for many trials, as records whose every field holds a block of them.

A compiled loop over one block then has fixed offsets, which lets it vectorise however many fields it touches.
"""

import numpy as np

from ....sim.arrays import Array, kernel

BLOCK = 32


def record(*fields: str, **tables: int) -> np.dtype:
    """A number a trial for each of the `fields`, and so many for each of the `tables`."""
    return np.dtype(
        [(name, float, (BLOCK,)) for name in fields] + [(name, float, (n, BLOCK)) for name, n in tables.items()]
    )


def blocks(kind: np.dtype, trials: int) -> Array:
    return np.zeros(-(-trials // BLOCK), kind)


def padded(rows: int, trials: int) -> Array:
    """A signal with room for whole blocks."""
    return np.zeros((rows, -(-trials // BLOCK) * BLOCK))


@kernel
def clamp(value: float, most: float) -> float:
    return min(max(value, -most), most)
