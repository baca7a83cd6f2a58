"""Which channels a test has blamed, and for how long it has been blind, in every trial of a batch."""

from collections import defaultdict
from functools import partial
from itertools import compress

import numpy as np

from ...agents.detectors.protocol import RunningTest, blame_text
from ...sim.arrays import Array


class Blame:
    """One agent's test, through any manoeuvres. It stays empty for a detector that names no channels."""

    def __init__(self, trials: int) -> None:
        self._votes: dict[tuple[int, str], Array] = defaultdict(partial(np.zeros, trials, dtype=np.int32))
        self.blind = np.zeros(trials, dtype=np.int64)

    def update(self, running: RunningTest, counted: Array) -> None:
        """`counted` marks the trials whose alarms bear on the attack, or on the honest time if there is none."""
        assert running.naming
        self.blind += running.naming.blind
        if len(alarmed := np.flatnonzero(running.alarm & counted)):
            for name, blamed in zip(running.naming.channels, running.naming.blamed[:, alarmed], strict=True):
                self._votes[name][alarmed] += blamed

    def forget(self, trials: Array) -> None:
        for votes in self._votes.values():
            votes[trials] = 0

    def texts(self, ballots: Array) -> Array:
        """The channels that half of the alarms blamed, or else the most blamed."""
        if not self._votes:
            return np.full(len(ballots), "")
        votes = np.array(list(self._votes.values()))
        patterns, which = np.unique(elected(votes, ballots), axis=1, return_inverse=True)
        return np.array([blame_text(compress(self._votes, pattern)) for pattern in patterns.T])[which.ravel()]


def elected(votes: Array, ballots: Array) -> Array:
    return (votes > 0) & (votes >= np.minimum(ballots / 2, votes.max(axis=0)))
