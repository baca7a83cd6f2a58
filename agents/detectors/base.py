"""A detector, a detector with a threshold, and one at work on a batch of trials."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...sim.arrays import Array
from ..null import Sample, View
from .attribution import ResidualEnergy, suspects


class Detector(Protocol):
    """Built once for each agent as `Detector(view, window, **options)`, then copied for each batch of trials.

    It may keep an array `evidence` of shape (sources, trials): how much each source is to blame, about 0 or less
    for an honest one. Otherwise the sources with the loudest residuals are blamed.
    """

    def start(self, trials: int) -> None:
        """Make room for the state of a batch."""

    def update(self, sample: Sample) -> Array:
        """Take the next sample and give the statistic of each trial."""


@dataclass(frozen=True, eq=False)
class Test:
    """One agent's detector, ready to be copied, with its threshold."""

    __test__ = False  # pytest would otherwise collect it

    name: str
    detector: Detector
    view: View
    window: int
    threshold: float = np.inf


class RunningTest:
    """A test on a batch. It decides once its window holds only samples from `first_step` on."""

    def __init__(self, test: Test, trials: int, first_step: int) -> None:
        self.test = test
        self.detector = deepcopy(test.detector)
        self.detector.start(trials)
        self.statistic = np.zeros(trials)
        self.deciding = False
        self._first_decision = first_step + test.window - 1
        self._blame = None
        if not hasattr(self.detector, "evidence") and np.isfinite(test.threshold):
            self._blame = ResidualEnergy(test.view, test.window, trials)

    def update(self, sample: Sample) -> None:
        self.statistic = self.detector.update(sample)
        self.deciding = sample.step >= self._first_decision
        if self._blame:
            self._blame.update(sample)

    @property
    def alarm(self) -> Array:
        return (self.statistic > self.test.threshold) & self.deciding

    @property
    def evidence(self) -> Array:
        return getattr(self._blame or self.detector, "evidence")  # noqa: B009

    @property
    def suspects(self) -> Array:
        """For each source and trial, whether the current alarm names it."""
        return suspects(self.evidence) & self.alarm

    def named(self, trial: int) -> str:
        """The suspects of one trial, as the tables write them."""
        return " ".join(map(str, sorted(np.compress(self.suspects[:, trial], self.test.view.sources))))
