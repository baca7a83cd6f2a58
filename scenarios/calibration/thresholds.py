"""Thresholds, from simulations of the honest loop."""

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np

from ...agents.detectors.protocol import SelfScaling, Test
from ...agents.responses.responder import Response
from ...sim.arrays import Array
from ...sim.errors import InputError, WakemarkWarning
from .honest import HonestLoop
from .levels import DecisionLevels, EpisodeLevels, Levels

log = logging.getLogger("wakemark")

FINE, COARSE, USELESS = 0.015, 0.05, 0.15
"""Relative standard errors of a false-alarm rate: the aim, what is enough when that is costly, and the limit."""
CHEAP = 1.5e8
"""Residual values that take a few seconds to simulate."""
MOST_MORE = 30
"""How many times the trials a statistic with a long memory may get."""
LONGEST = 20_000
"""The most samples of one honest trial."""

Tests = dict[int, Test]
"""One detector's test, for each agent."""


@dataclass(frozen=True)
class Rate:
    """The false alarms wanted: a share `alpha` of the decisions, or so many episodes `per_hour`."""

    alpha: float | None
    per_hour: float | None

    def __str__(self) -> str:
        return f"alpha = {self.alpha}" if self.alpha else f"false_alarms_per_hour = {self.per_hour}"

    def spacing(self, window: int, dt: float) -> float:
        """The honest decisions that it takes to see one more independent false alarm."""
        if self.alpha:  # decisions about a third of a window apart are as good as independent
            return max(1, 0.35 * window) * max(1 - self.alpha, 0.25) / self.alpha
        return 3600 / dt / (self.per_hour or 0)

    def counted(self, decisions: int, window: int) -> int:
        """Those of a trial's decisions that can be counted: an episode needs a quiet window before it."""
        return decisions if self.alpha else decisions - window

    def alarms(self, decisions: int, dt: float) -> float:
        return self.alpha * decisions if self.alpha else (self.per_hour or 0) * decisions * dt / 3600

    def levels(self, most: float, window: int) -> Levels:
        return DecisionLevels(most) if self.alpha else EpisodeLevels(most, window)


class Calibrated(NamedTuple):
    tests: Tests
    horizon: int | None = None
    """For a statistic that does not settle: the samples over which the rate holds on average."""
    hardest: str = "cruise"
    """The drive that needed the highest thresholds."""


def precision(honest: HonestLoop, window: int, rate: Rate) -> float:
    """The relative standard error that calibration aims for, if it has the samples."""
    affordable = math.sqrt(rate.spacing(window, honest.loop.dt) * honest.loop.channels / CHEAP)
    return honest.settings.precision or min(max(affordable, FINE), COARSE)


def decisions_needed(honest: HonestLoop, window: int, rate: Rate) -> int:
    """How many honest decisions set the rate precisely enough. Refuses a rate that is out of reach."""
    unit, most = rate.spacing(window, honest.loop.dt), honest.settings.max_samples
    if rate.per_hour and unit < 10 * window:
        raise InputError(f"{rate} is too many to tell episodes apart with a window of {window}; use alpha")
    wanted = unit / precision(honest, window, rate) ** 2
    if wanted <= most:
        return math.ceil(wanted)
    if most < unit / USELESS**2:
        raise InputError(
            f"calibration cannot support {rate}: that takes at least {unit / USELESS**2:.2g} honest samples; "
            f"raise calibration.max_samples (now {most:.2g}), or allow more false alarms"
        )
    _warn_of_error(rate, math.sqrt(unit / most))
    return int(most)


def calibrate(honest: HonestLoop, tests: Tests, rate: Rate, horizon: int, drives: Sequence[str]) -> Calibrated:
    """Each agent's test, with the threshold that gives it the rate on the hardest of some drives.

    `horizon` is the length of a run.
    """
    first = next(iter(tests.values()))
    log.info("Calibrating %s", first.name)
    fit(honest, tests)
    found = {drive: _on_drive(honest, tests, rate, horizon, drive) for drive in drives}
    highest = {
        agent: max((each.tests[agent] for each in found.values()), key=attrgetter("threshold")) for agent in tests
    }
    hardest = max(drives, key=lambda drive: sum(test.threshold for test in found[drive].tests.values()))
    return Calibrated(highest, found[drives[0]].horizon, hardest)


def _on_drive(honest: HonestLoop, tests: Tests, rate: Rate, horizon: int, drive: str) -> Calibrated:
    """Two things show only in the statistics. If they are still growing when the trials end, trials as long as the run
    replace those. If they remember far more than a window, it takes more trials.
    """
    first = next(iter(tests.values()))
    name, window = first.name, first.window
    decisions, steps = decisions_needed(honest, window, rate), max(600, 12 * window)
    found = _find(honest, tests, rate, steps, decisions, drive)
    learns = getattr(first.detector, "reads_messages", False)  # its start is its hardest time, and is in every trial
    slow = found.drifts and drive == "cruise" and not learns
    if slow:
        before, steps = steps, min(max(horizon, 3 * window), LONGEST)
        decisions = min(max(decisions, decisions * steps // before), int(honest.settings.max_samples))
        found = _find(honest, tests, rate, steps, decisions, drive)
    aim = math.sqrt(rate.spacing(window, honest.loop.dt) / decisions_needed(honest, window, rate))
    if found.error > max(2 * aim, COARSE):
        wanted = decisions * min((found.error / max(aim, COARSE)) ** 2, MOST_MORE)
        found = _find(honest, tests, rate, steps, int(min(wanted, honest.settings.max_samples)), drive)
        if wanted > honest.settings.max_samples:
            _warn_of_error(rate, found.error)
    for agent, share in found.achieved.items():
        if not 0.8 <= share <= 1.2:
            message = f"No threshold gives agent {agent}'s '{name}' detector {rate}, because its statistic"
            message += f" repeats values; it gets {share:.0%} of those false alarms."
            warnings.warn(message, WakemarkWarning, stacklevel=2)
    return Calibrated(found.tests, horizon if slow else None)


class _Found(NamedTuple):
    tests: Tests
    achieved: dict[int, float]
    """Each agent's false alarms, as a share of those wanted."""
    error: float
    drifts: bool


def _find(honest: HonestLoop, tests: Tests, rate: Rate, steps: int, decisions: int, drive: str) -> _Found:
    window = next(iter(tests.values())).window
    counted = rate.counted(steps - window + 1, window)
    trials = math.ceil(decisions / counted)
    alarms = rate.alarms(trials * counted, honest.loop.dt)
    levels = {agent: rate.levels(alarms, window) for agent in tests}
    observe(honest, "thresholds", [tests], [levels], trials, range(window - 1, steps), None, drive)
    thresholds = {agent: levels[agent].threshold(alarms) for agent in tests}
    return _Found(
        {agent: replace(test, threshold=thresholds[agent]) for agent, test in tests.items()},
        {agent: levels[agent].alarms(level) / round(alarms) for agent, level in thresholds.items()},
        float(np.median([levels[agent].error(level) for agent, level in thresholds.items()])),
        any(each.drifts for each in levels.values()),
    )


def observe(
    honest: HonestLoop,
    purpose: str,
    detectors: Sequence[Tests],
    levels: Sequence[dict[int, Levels]],
    trials: int,
    samples: range,
    response: Response | None,
    drive: str,
) -> None:
    """Simulate honest trials, and give each detector's and agent's `levels` its statistics at some samples."""
    tests = {agent: [each[agent] for each in detectors] for agent in honest.loop.models}
    shape = len(tests), len(detectors), len(samples)
    for simulation in honest.simulations(purpose, tests, trials, samples.stop, math.prod(shape), response, drive):
        statistics = np.empty((*shape, len(simulation.streams)))
        for step in simulation:
            for records, agent in zip(statistics, simulation.agents.values(), strict=True):
                if (sample := step - agent.controller.latency) in samples:
                    for record, running in zip(records, agent.tests, strict=True):
                        record[sample - samples.start] = running.statistic
        for records, number in zip(statistics, simulation.agents, strict=True):
            for record, by_agent in zip(records, levels, strict=True):
                by_agent[number].add(record)


def fit(honest: HonestLoop, tests: Tests) -> Tests:
    """Show detectors that scale their own scores some thousands of honest windows."""
    if not isinstance(next(iter(tests.values())).detector, SelfScaling):
        return tests
    window = next(iter(tests.values())).window
    steps, first = max(600, 10 * window), window + honest.network.longest_latency
    trials = int(np.clip(CHEAP / honest.loop.channels / steps / 5, 100, 1000))
    scores: dict[int, list[Array]] = {agent: [] for agent in tests}
    for simulation in honest.simulations("scores", {agent: [test] for agent, test in tests.items()}, trials, steps):
        for step in simulation:
            if step >= first and step % (steps // 40) == 0:
                for number, agent in simulation.agents.items():
                    scores[number].append(cast(SelfScaling, agent.tests[0].detector).scores())
    for number, test in tests.items():
        detector = cast(SelfScaling, test.detector)
        detector.scale(detector.fit(np.hstack(scores[number])))
    return tests


def _warn_of_error(rate: Rate, error: float) -> None:
    message = f"{rate} is met only to about ±{error:.0%}; raise calibration.max_samples to do better."
    warnings.warn(message, WakemarkWarning, stacklevel=3)
