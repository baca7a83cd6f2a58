"""The level of a statistic at which honest data raises a given number of false alarms."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...sim.arrays import Array

_EVENT = np.dtype([("low", float), ("high", float), ("trial", np.int32)])
"""A false alarm at every threshold from `low` up to but not including `high`."""


class Levels(ABC):
    """Takes honest statistics batch by batch, and keeps only what thresholds with at `most` so many alarms need."""

    def __init__(self, most: float) -> None:
        self._most, self._trials = round(most), 0
        self._events = np.empty(0, _EVENT)
        self._floor = -np.inf
        self._growth: list[Array] = []

    def add(self, statistics: Array) -> None:
        """`statistics` has the shape (decisions, trials)."""
        looks = statistics[:: 1 + len(statistics) // 40]
        high = looks > np.quantile(looks, 0.75)
        self._growth.append(high[len(high) // 2 :].mean(axis=0) - high[: (len(high) + 1) // 2].mean(axis=0))
        self._add(statistics)

    @abstractmethod
    def _add(self, statistics: Array) -> None: ...

    @abstractmethod
    def threshold(self, alarms: float) -> float:
        """The lowest threshold with no more than so many alarms."""

    def alarms(self, threshold: float) -> int:
        """It is `most` for any threshold that has more."""
        return self._most if threshold < self._floor else len(self._at(threshold))

    def error(self, threshold: float) -> float:
        """The relative standard error of the number of alarms, from how it varies between trials."""
        counts = np.bincount(self._at(threshold)["trial"], minlength=self._trials)
        return float(counts.std() * np.sqrt(len(counts)) / max(counts.sum(), 1))

    @property
    def drifts(self) -> bool:
        """Whether the statistic is in its top quarter clearly more often in one half of a trial than in the other."""
        growth = np.concatenate(self._growth)
        spread = max(growth.std(), 0.14)  # what independent looks would give, since a few trials may agree by luck
        return bool(abs(growth.mean()) > max(0.03, 4.5 * spread / np.sqrt(len(growth))))

    def _at(self, threshold: float) -> Array:
        return self._events[(self._events["low"] <= threshold) & (threshold < self._events["high"])]

    def _keep(self, chosen: Array, lows: Array | float, highs: Array) -> None:
        """Keep the decisions of a batch that are `chosen`, with their `lows` and `highs`."""
        trial = np.nonzero(chosen)[1]
        new = np.empty(len(trial), _EVENT)
        new["low"], new["high"], new["trial"] = lows, highs, self._trials + trial
        self._events = np.concatenate([self._events, new])
        self._trials += chosen.shape[1]


class DecisionLevels(Levels):
    """Every decision above the threshold is an alarm."""

    def _add(self, statistics: Array) -> None:
        values = np.concatenate([self._events["high"], statistics[statistics > self._floor]])
        if len(values) > self._most:
            self._floor = np.partition(values, -self._most - 1)[-self._most - 1]
        self._events = self._events[self._events["high"] > self._floor]
        chosen = statistics > self._floor
        self._keep(chosen, -np.inf, statistics[chosen])

    def threshold(self, alarms: float) -> float:
        highs, place = self._events["high"], -round(alarms) - 1
        return float(np.partition(highs, place)[place] if len(highs) >= -place else self._floor)


class EpisodeLevels(Levels):
    """An episode begins with an alarm that follows a whole window without one.

    So a statistic that tops the window before it begins an episode at every level between that window's maximum
    and itself.
    """

    def __init__(self, most: float, window: int) -> None:
        super().__init__(most)
        self._window = window

    def _add(self, statistics: Array) -> None:
        window = self._window
        before = maximum_filter1d(statistics, window, axis=0, origin=(window - 1) // 2)[window - 1 : -1]
        now = statistics[window:]
        record = (now > before) & (now > self._floor)
        self._keep(record, before[record], now[record])
        levels, counts = self._counts()
        if (counts > self._most).any():  # more data can only raise the level
            self._floor = levels[counts > self._most][-1]
            self._events = self._events[self._events["high"] > self._floor]

    def threshold(self, alarms: float) -> float:
        levels, counts = self._counts()
        too_many = np.flatnonzero(counts > round(alarms))
        if len(too_many):
            return float(levels[too_many[-1] + 1])
        return float(levels[counts == counts.max()][-1])

    def _counts(self) -> tuple[Array, Array]:
        """Every level at which the number of episodes changes, and that number."""
        ends = self._events["low"], self._events["high"]
        levels = np.unique(np.r_[*ends, self._floor].clip(min=self._floor))
        begun, ended = (np.searchsorted(np.sort(each), levels, side="right") for each in ends)
        return levels, begun - ended
