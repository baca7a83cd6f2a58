"""Which channels a test has blamed, and for how long it has been blind, in every trial of a batch."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from ...agents.detectors.protocol import RunningTest, blame_text
from ...sim.arrays import Array, kernel


class Blame:
    """One agent's test, through any manoeuvres. It stays empty for a detector that names no channels."""

    def __init__(self, trials: int) -> None:
        self._rows: dict[tuple[int, str], int] = {}
        self._channels: tuple[tuple[int, str], ...] = ()
        self._votes = np.zeros((0, trials), dtype=np.int32)
        self.blind = np.zeros(trials, dtype=np.int32)

    def update(self, running: RunningTest, step: int, onset: Array, streak: Array) -> None:
        naming, test = running.naming, running.test
        assert naming
        if naming.channels != self._channels:
            self._channels = naming.channels
            self._places = np.array([self._rows.setdefault(name, len(self._rows)) for name in naming.channels])
            self._votes = np.pad(self._votes, ((0, len(self._rows) - len(self._votes)), (0, 0)))
        self.blind += naming.blind
        timing = step, test.window, onset, streak
        _vote(running.statistic, test.threshold, *timing, naming.blamed, self._places, self._votes)

    def forget(self, trials: Array) -> None:
        self._votes[:, trials] = 0

    def texts(self, ballots: Array) -> Array:
        """The channels that half of the alarms blamed, or else the most blamed."""
        if not self._rows:
            return np.full(len(ballots), "")
        return by_pattern(elected(self._votes, ballots), lambda pattern: blame_text(compress(self._rows, pattern)))


def elected(votes: Array, ballots: Array) -> Array:
    return (votes > 0) & (votes >= np.minimum(ballots / 2, votes.max(axis=0)))


def by_pattern(marks: Array, describe: Callable[[Array], str]) -> Array:
    """Each trial's text for its column of `marks`. Few columns differ, so each is described once."""
    bits = np.ascontiguousarray(np.packbits(marks, axis=0).T)
    _, firsts, which = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return np.array([describe(marks[:, first]) for first in firsts])[which]


@kernel
def _vote(
    statistic: Array,
    threshold: float,
    step: int,
    window: int,
    onset: Array,
    streak: Array,
    blamed: Array,
    places: Array,
    votes: Array,
) -> None:
    """The false alarms after an attack has passed have no vote."""
    for t in range(len(statistic)):
        if statistic[t] > threshold and (step < onset[t] or streak[t] > -window):
            for channel in range(len(places)):
                votes[places[channel], t] += blamed[channel, t]
