"""Sums over a sliding window."""

from collections import deque

import numpy as np

from ...sim.arrays import Array, kernel

LOUDEST = 1e4
"""Standardised values are held within this many standard deviations.

A sliding sum adds a value and subtracts it a window later. Were it astronomically large, its rounding error
would stay in the sum after the attack had passed.
"""


def clip(standardised: Array) -> Array:
    """Hold values within `LOUDEST`, in place."""
    return np.clip(standardised, -LOUDEST, LOUDEST, out=standardised)


class Ring:
    """The last `window` values of a signal. Write the new one into `next`, then `turn`."""

    def __init__(self, window: int, rows: int, trials: int) -> None:
        self._held = deque(np.zeros((window, rows, trials)))
        self.next = np.zeros((rows, trials))

    def turn(self) -> tuple[Array, Array]:
        """The value that enters and the one that leaves, whose memory, now in the cache, serves as `next`."""
        new, self.next = self.next, self._held.popleft()
        self._held.append(new)
        return new, self.next


class SlidingSum(Ring):
    """`total` is the sum of the last `window` values pushed."""

    def __init__(self, window: int, rows: int, trials: int) -> None:
        super().__init__(window, rows, trials)
        self.total = np.zeros((rows, trials))

    def push(self) -> Array:
        _slide(*self.turn(), self.total)
        return self.total


@kernel
def _slide(new: Array, old: Array, total: Array) -> None:
    for row in range(total.shape[0]):
        for t in range(total.shape[1]):
            total[row, t] += new[row, t] - old[row, t]
