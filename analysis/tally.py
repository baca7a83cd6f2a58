"""Running counts of each test's decisions and alarms, for every trial of a batch."""

from collections import deque
from typing import Any

import numpy as np

from ..agents.attacks.schedule import NEVER
from ..agents.detectors.attribution import SHARE_OF_WORST
from ..scenarios.experiment import Experiment
from ..scenarios.simulation import Simulation
from ..sim.arrays import Array, kernel

_COUNTS = {
    # A window is honest before the onset, attacked when wholly inside an attack, and touched when partly or wholly.
    "honest_decisions": (_HONEST := 0),
    "false_alarms": (_FALSE := 1),
    "false_episodes": (_EPISODES := 2),
    "attacked_decisions": (_ATTACKED := 3),
    "true_alarms": (_TRUE := 4),
    "touched_decisions": (_TOUCHED := 5),
    "touched_alarms": (_TOUCHED_ALARMS := 6),
}
_ALARMS, _FIRST, _DETECTION, _LAST = range(7, 11)


class Tally:
    """`onset` is the first attacked step of each trial. It is given only to score unattacked trials against it."""

    def __init__(self, experiment: Experiment, trials: int, onset: Array | None = None) -> None:
        self._experiment = experiment
        self.onset = np.full(trials, NEVER) if onset is None else onset
        depth = 1 + max(stage.latency for stage in experiment.stages)
        # Attacked steps in a row, or, if negative, unattacked ones; newest first, back to the sample now being tested.
        self._streaks = deque([np.full(trials, -NEVER)] * depth, maxlen=depth)
        self._sources = {agent: _all_sources(experiment, agent) for agent in experiment.agents}
        keys = [(agent, name) for agent in experiment.agents for name in experiment.detectors]
        self._counts = {key: np.zeros((11, trials), dtype=np.int64) for key in keys}
        self._votes = {key: np.zeros((len(self._sources[key[0]]), trials), dtype=np.int32) for key in keys}
        self._places: dict[Any, Array] = {}
        for counts in self._counts.values():
            counts[[_FIRST, _DETECTION]], counts[_LAST] = NEVER, -NEVER

    def update(self, simulation: Simulation, step: int) -> None:
        if simulation.attackers:
            self._follow_attacks(simulation.attacked(), step)
        for number, agent in simulation.agents.items():
            streak = self.streak(agent.controller.latency)
            for running in agent.tests:
                if running.deciding:
                    test, key = running.test, (number, running.test.name)
                    if test not in self._places:
                        self._places[test] = np.searchsorted(self._sources[number], test.view.sources)
                    timing = step, test.window, self.onset, streak
                    blame = running.evidence, self._places[test], self._votes[key]
                    _count(running.statistic, test.threshold, *timing, *blame, self._counts[key])

    def streak(self, age: int) -> Array:
        """The attacked steps in a row, up to `age` steps ago."""
        return self._streaks[age]

    def detection(self, agent: int, detector: str) -> Array:
        """The step of the first alarm from the onset on."""
        return self._counts[agent, detector][_DETECTION]

    def detected(self, agent: int, detector: str) -> Array:
        return self.detection(agent, detector) <= self.onset + self._experiment.deadline

    def columns(self, agent: int, detector: str) -> dict[str, Array]:
        """The counts of one test, with times in seconds and NaN for never."""
        counts = self._counts[agent, detector]
        onset, detection = (seconds(steps, self._experiment.dt) for steps in (self.onset, counts[_DETECTION]))
        return {
            "alarms": counts[_ALARMS],
            "first_alarm": seconds(counts[_FIRST], self._experiment.dt),
            "onset": onset,
            "delay": (detection - onset).round(9),
            "suspects": self._suspects(agent, detector),
            **{name: counts[row] for name, row in _COUNTS.items()},
        }

    def _follow_attacks(self, attacked: Array, step: int) -> None:
        streak = self._streaks[0]
        self._streaks.appendleft(np.where(attacked, np.maximum(streak, 0) + 1, np.minimum(streak, 0) - 1))
        if (begins := attacked & (self.onset == NEVER)).any():
            self.onset[begins] = step
            for votes in self._votes.values():  # the false alarms so far say nothing about this attack
                votes[:, begins] = 0

    def _suspects(self, agent: int, detector: str) -> Array:
        """The sources that half of the alarms named, or else the most named."""
        votes, counts = self._votes[agent, detector], self._counts[agent, detector]
        ballots = np.where(self.onset < NEVER, counts[_TOUCHED_ALARMS], counts[_FALSE])
        named = (votes > 0) & (votes >= np.minimum(ballots / 2, votes.max(axis=0)))
        patterns, which = np.unique(named, axis=1, return_inverse=True)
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
    onset: Array,
    streak: Array,
    evidence: Array,
    places: Array,
    votes: Array,
    counts: Array,
) -> None:
    for t in range(len(statistic)):
        counts[_HONEST, t] += step < onset[t]
        counts[_ATTACKED, t] += streak[t] >= window
        counts[_TOUCHED, t] += streak[t] > -window
    for t in range(len(statistic)):
        if statistic[t] > threshold:
            counts[_ALARMS, t] += 1
            counts[_FIRST, t] = min(counts[_FIRST, t], step)
            if step < onset[t]:
                counts[_FALSE, t] += 1
                counts[_EPISODES, t] += step - counts[_LAST, t] > window
            else:
                counts[_DETECTION, t] = min(counts[_DETECTION, t], step)
                counts[_TRUE, t] += streak[t] >= window
                counts[_TOUCHED_ALARMS, t] += streak[t] > -window
            counts[_LAST, t] = step
            if step < onset[t] or streak[t] > -window:  # not the false alarms after an attack has passed
                worst = evidence[0, t]
                for source in range(1, len(places)):
                    worst = max(worst, evidence[source, t])
                for source in range(len(places)):
                    votes[places[source], t] += evidence[source, t] >= min(worst, SHARE_OF_WORST * worst)
