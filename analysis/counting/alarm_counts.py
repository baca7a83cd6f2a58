"""Running counts of each test's decisions and alarms, for every trial of a batch."""

from collections import deque
from enum import IntEnum
from typing import Any

import numpy as np

from ...agents.attacks.schedule import NEVER
from ...agents.detectors.attribution import SHARE_OF_WORST
from ...scenarios.experiment import Experiment
from ...scenarios.simulation import Simulation
from ...sim.arrays import Array, kernel
from .blame import Blame, elected


class Count(IntEnum):
    """A window is honest before the onset, attacked when wholly inside an attack, and touched when partly or wholly.

    An episode is new if the test is known to have been quiet for the whole window before it. For the first decisions,
    the statistic of windows that reach back into the settling samples tells.
    """

    HONEST_DECISIONS = 0
    FALSE_ALARMS = 1
    FALSE_EPISODES = 2
    ATTACKED_DECISIONS = 3
    TRUE_ALARMS = 4
    TOUCHED_DECISIONS = 5
    TOUCHED_ALARMS = 6
    NEW_EPISODES = 7
    EPISODE_DECISIONS = 8
    ALARMS = 9
    FIRST_ALARM = 10
    DETECTION = 11
    LAST_ALARM = 12
    LAST_EARLY_ALARM = 13


_COLUMNS = list(Count)[: Count.EPISODE_DECISIONS]


class Tally:
    """`onset` is the first attacked step of each trial."""

    def __init__(self, experiment: Experiment, trials: int) -> None:
        self._experiment = experiment
        self.onset = np.full(trials, NEVER)
        depth = 1 + max(stage.latency for stage in experiment.stages)
        # Attacked steps in a row, or, if negative, unattacked ones; newest first, back to the sample now being tested.
        self._streaks = deque([np.full(trials, -NEVER)] * depth, maxlen=depth)
        self._sources = {agent: _all_sources(experiment, agent) for agent in experiment.agents}
        keys = [(agent, name) for agent in experiment.agents for name in experiment.detectors]
        self._counts = {key: np.zeros((len(Count), trials), dtype=np.int64) for key in keys}
        self._votes = {key: np.zeros((len(self._sources[key[0]]), trials), dtype=np.int32) for key in keys}
        self._known = dict.fromkeys(keys, 0)
        """The steps in a row for which each test's statistic has been known."""
        self._blame = {key: Blame(trials) for key in keys}
        self._places: dict[Any, Array] = {}
        for counts in self._counts.values():
            counts[[Count.FIRST_ALARM, Count.DETECTION]] = NEVER
            counts[[Count.LAST_ALARM, Count.LAST_EARLY_ALARM]] = -NEVER
        first = experiment.stages[0]
        self._settled = first.handover + first.latency - first.settling
        """The step from which the observers have settled."""

    def update(self, simulation: Simulation, step: int, attacked: Array | None) -> None:
        """`attacked` marks the trials in which an attack is on, or would be in a chance twin. None means no attacks."""
        if attacked is not None:
            self._follow_attacks(attacked, step)
        for number, agent in simulation.agents.items():
            streak = self.streak(agent.controller.latency)
            for running in agent.tests:
                test, key = running.test, (number, running.test.name)
                if not running.deciding:
                    early = simulation.stage.steps.start == 0 and step >= self._settled + test.window - 1
                    self._known[key] = self._known[key] + 1 if early else 0
                    self._counts[key][Count.LAST_EARLY_ALARM, early & (running.statistic > test.threshold)] = step
                    continue
                if test not in self._places:
                    self._places[test] = np.searchsorted(self._sources[number], test.view.sources)
                timing = step, test.window, self._known[key] >= test.window, self.onset, streak
                blame = running.evidence, self._places[test], self._votes[key]
                _count(running.statistic, test.threshold, *timing, *blame, self._counts[key])
                self._known[key] += 1
                if running.naming:
                    self._blame[key].update(running, (step < self.onset) | (streak > -test.window))

    def streak(self, age: int) -> Array:
        """The attacked steps in a row, up to `age` steps ago."""
        return self._streaks[age]

    def count(self, agent: int, detector: str, what: Count) -> Array:
        return self._counts[agent, detector][what]

    def columns(self, agent: int, detector: str) -> dict[str, Array]:
        """The counts of one test, with times in seconds and NaN for never."""
        counts, dt = self._counts[agent, detector], self._experiment.dt
        onset = seconds(self.onset, dt)
        ballots = np.where(self.onset < NEVER, counts[Count.TOUCHED_ALARMS], counts[Count.FALSE_ALARMS])
        return {
            "alarms": counts[Count.ALARMS],
            "first_alarm": seconds(counts[Count.FIRST_ALARM], dt),
            "onset": onset,
            "delay": (seconds(counts[Count.DETECTION], dt) - onset).round(9),
            "suspects": self._suspects(agent, detector, ballots),
            "blamed": self._blame[agent, detector].texts(ballots),
            "blind_time": seconds(self._blame[agent, detector].blind, dt),
            **{row.name.lower(): counts[row] for row in _COLUMNS},
            "episode_time": seconds(counts[Count.EPISODE_DECISIONS], dt),
            "honest_time": seconds(counts[Count.HONEST_DECISIONS], dt),
        }

    def _follow_attacks(self, attacked: Array, step: int) -> None:
        streak = self._streaks[0]
        self._streaks.appendleft(np.where(attacked, np.maximum(streak, 0) + 1, np.minimum(streak, 0) - 1))
        if (begins := attacked & (self.onset == NEVER)).any():
            self.onset[begins] = step
            for votes in self._votes.values():  # the false alarms so far say nothing about this attack
                votes[:, begins] = 0
            for blame in self._blame.values():
                blame.forget(begins)

    def _suspects(self, agent: int, detector: str, ballots: Array) -> Array:
        """The sources that half of the alarms named, or else the most named."""
        patterns, which = np.unique(elected(self._votes[agent, detector], ballots), axis=1, return_inverse=True)
        return np.array([" ".join(map(str, self._sources[agent][pattern])) for pattern in patterns.T])[which.ravel()]


def seconds(steps: Array, dt: float) -> Array:
    return np.where(steps < NEVER, (steps * dt).round(9), np.nan)


def _all_sources(experiment: Experiment, agent: int) -> Array:
    views = [stage.loop.views[agent] for stage in experiment.stages if agent in stage.loop.views]
    return np.unique([source for view in views for source in view.sources])


@kernel
def _count(
    statistic: Array,
    threshold: float,
    step: int,
    window: int,
    tells_episodes: bool,
    onset: Array,
    streak: Array,
    evidence: Array,
    places: Array,
    votes: Array,
    counts: Array,
) -> None:
    for t in range(len(statistic)):
        counts[Count.HONEST_DECISIONS.value, t] += step < onset[t]
        counts[Count.EPISODE_DECISIONS.value, t] += tells_episodes & (step < onset[t])
        counts[Count.ATTACKED_DECISIONS.value, t] += streak[t] >= window
        counts[Count.TOUCHED_DECISIONS.value, t] += streak[t] > -window
    for t in range(len(statistic)):
        if statistic[t] > threshold:
            counts[Count.ALARMS.value, t] += 1
            counts[Count.FIRST_ALARM.value, t] = min(counts[Count.FIRST_ALARM.value, t], step)
            if step < onset[t]:
                begins = step - counts[Count.LAST_ALARM.value, t] > window
                counts[Count.FALSE_ALARMS.value, t] += 1
                counts[Count.FALSE_EPISODES.value, t] += begins
                counts[Count.NEW_EPISODES.value, t] += (
                    begins & tells_episodes & (step - counts[Count.LAST_EARLY_ALARM.value, t] > window)
                )
            else:
                counts[Count.DETECTION.value, t] = min(counts[Count.DETECTION.value, t], step)
                counts[Count.TRUE_ALARMS.value, t] += streak[t] >= window
                counts[Count.TOUCHED_ALARMS.value, t] += streak[t] > -window
            counts[Count.LAST_ALARM.value, t] = step
            if step < onset[t] or streak[t] > -window:  # not the false alarms after an attack has passed
                worst = evidence[0, t]
                for source in range(1, len(places)):
                    worst = max(worst, evidence[source, t])
                for source in range(len(places)):
                    votes[places[source], t] += evidence[source, t] >= min(worst, SHARE_OF_WORST * worst)
