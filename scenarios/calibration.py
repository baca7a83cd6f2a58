"""Thresholds, from simulations of the honest loop on random streams of their own."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..agents.detectors.base import Test
from ..agents.loop import Loop
from ..agents.null import Sample, View
from ..agents.null.moments import Moments
from ..sim.arrays import Array
from ..sim.errors import InputError, WakemarkWarning
from ..sim.network import Network
from ..sim.plan import Plan
from ..sim.streams import Streams
from .batches import batch_size, split
from .schema import Calibration
from .simulation import Diverged, Simulation, Stage

log = logging.getLogger("wakemark")

FINE, COARSE, USELESS = 0.015, 0.05, 0.15
"""Relative standard errors of a false-alarm rate: the aim, what is enough when that is costly, and the limit."""
CHEAP = 1.5e8
"""Residual values that take a few seconds to simulate."""


@dataclass(frozen=True)
class Rate:
    """The false alarms wanted: a share `alpha` of the decisions, or so many episodes `per_hour`."""

    alpha: float | None
    per_hour: float | None

    def __str__(self) -> str:
        return f"alpha = {self.alpha}" if self.alpha else f"false_alarms_per_hour = {self.per_hour}"


class HonestLoop:
    """A loop on its network, cruising unattacked: the null hypothesis, declared channels included."""

    def __init__(self, loop: Loop, network: Network, plan: Plan, settings: Calibration) -> None:
        self.loop, self.network, self._plan, self._settings = loop, network, plan, settings
        self.calibrated: dict[Any, dict[int, Test]] = {}
        self._latency = network.longest_latency

    @property
    def exact(self) -> bool:
        return self.loop.exact and self.network.perfect

    @cached_property
    def views(self) -> dict[int, View]:
        """Each agent's null hypothesis. Where it has no closed form, it is measured."""
        if self.exact:
            return self.loop.views
        log.info("Measuring the null covariances")
        moments = {agent: Moments(view) for agent, view in self.loop.views.items()}
        tests = {agent: Test("", _Forward(moments[agent]), view, 1) for agent, view in self.loop.views.items()}
        sizes = np.zeros(1000)
        with suppress(Diverged):
            for simulation in self._simulations("covariances", tests, 200, len(sizes)):
                for step in simulation:
                    if step < len(sizes):
                        sizes[step] += np.square(simulation.plant.inputs).sum()
        if not (sizes[-1] > 0 and sizes[500:].mean() <= 10 * sizes[:500].mean()):
            raise InputError(
                "the closed loop is unstable over this network, though stable over perfect links; lower "
                "network.delay or network.loss, or use gentler gains"
            )
        for agent, each in moments.items():
            source, count = each.rarest()
            if count < 500:
                raise InputError(
                    f"agent {agent} hardly ever hears agent {source}; lower network.loss or remove the link"
                )
        return {agent: each.view() for agent, each in moments.items()}

    def decisions_needed(self, window: int, rate: Rate) -> int:
        """How many honest decisions set the rate precisely enough. Refuses a rate that is out of reach."""
        if rate.alpha:  # decisions about a third of a window apart are as good as independent
            unit = max(1, 0.35 * window) * max(1 - rate.alpha, 0.25) / rate.alpha
        else:
            unit = 3600 / self.loop.dt / (rate.per_hour or 0)
            if unit < 10 * window:
                raise InputError(f"{rate} is too many to tell episodes apart with a window of {window}; use alpha")
        wanted = np.clip(CHEAP / self.loop.channels, unit / COARSE**2, unit / FINE**2)
        if self._settings.precision:
            wanted = unit / self._settings.precision**2
        if wanted <= self._settings.max_samples:
            return math.ceil(wanted)
        if self._settings.max_samples < unit / USELESS**2:
            raise InputError(
                f"calibration cannot support {rate}: that takes at least {unit / USELESS**2:.2g} honest samples; "
                f"raise calibration.max_samples (now {self._settings.max_samples:.2g}), or allow more false alarms"
            )
        error = math.sqrt(unit / self._settings.max_samples)
        message = f"{rate} is met only to about ±{error:.0%}; raise calibration.max_samples to do better."
        warnings.warn(message, WakemarkWarning, stacklevel=2)
        return int(self._settings.max_samples)

    def calibrate(self, tests: dict[int, Test], rate: Rate) -> dict[int, Test]:
        """Each agent's test, with the threshold that gives it the rate."""
        first = next(iter(tests.values()))
        window, decisions = first.window, self.decisions_needed(first.window, rate)
        log.info("Calibrating %s", first.name)
        if hasattr(first.detector, "fit"):
            self._fit(tests, window)
        steps = max(600, 12 * window)
        counted = steps - window + 1 - (0 if rate.alpha else window)
        trials = math.ceil(decisions / counted)
        if rate.alpha:
            finders: dict[int, Any] = {agent: _Quantile(rate.alpha * trials * counted) for agent in tests}
        else:
            episodes = (rate.per_hour or 0) * trials * counted * self.loop.dt / 3600
            finders = {agent: _EpisodeLevel(episodes, window) for agent in tests}
        for simulation in self._simulations("thresholds", tests, trials, steps, kept=steps * len(tests)):
            statistics = np.empty((len(tests), steps, len(simulation.streams)))
            for step in simulation:
                for record, agent in zip(statistics, simulation.agents.values(), strict=True):
                    if 0 <= (sample := step - agent.controller.latency) < steps:
                        record[sample] = agent.tests[0].statistic
            for record, agent_number in zip(statistics, simulation.agents, strict=True):
                finders[agent_number].add(record[window - 1 :])
        for number, finder in finders.items():
            if not 0.8 <= finder.achieved() <= 1.2:
                message = f"No threshold gives agent {number}'s '{first.name}' detector {rate}, because its statistic"
                message += f" repeats values; it gets {finder.achieved():.0%} of those false alarms."
                warnings.warn(message, WakemarkWarning, stacklevel=2)
        return {agent: replace(test, threshold=finders[agent].threshold()) for agent, test in tests.items()}

    def _fit(self, tests: dict[int, Any], window: int) -> None:
        """Show detectors that scale their own scores some thousands of honest windows."""
        steps = max(600, 10 * window)
        trials = int(np.clip(CHEAP / self.loop.channels / steps / 5, 100, 1000))
        scores: dict[int, list[Array]] = {agent: [] for agent in tests}
        for simulation in self._simulations("scores", tests, trials, steps):
            for step in simulation:
                if step >= window + self._latency and step % (steps // 40) == 0:
                    for number, agent in simulation.agents.items():
                        scores[number].append(agent.tests[0].detector.scores())  # type: ignore[attr-defined]
        for number, test in tests.items():
            test.detector.fit(np.hstack(scores[number]))

    def _simulations(
        self, purpose: str, tests: dict[int, Test], trials: int, steps: int, kept: int = 0
    ) -> Iterator[Simulation]:
        by_agent: dict[int, Any] = {agent: [test] for agent, test in tests.items()}
        stages = [Stage(range(steps + self._latency), self.loop, self.network, self._plan, by_agent)]
        for batch in split(range(trials), batch_size(stages, kept)):
            yield Simulation(stages, Streams(self._settings.seed, batch, f"calibration of {purpose}"))


class _Forward:
    """Stands in for a detector, and passes the samples of every batch to one `Moments`."""

    def __init__(self, moments: Moments) -> None:
        self._moments = moments

    def __deepcopy__(self, memo: Any) -> "_Forward":
        return self

    def start(self, trials: int) -> None:
        self._statistic = np.zeros(trials)

    def update(self, sample: Sample) -> Array:
        self._moments.add(sample)
        return self._statistic


class _Quantile:
    """The level that a given number of the statistics exceed. Only that many are kept."""

    def __init__(self, exceeding: float) -> None:
        self._keep = round(exceeding) + 1
        self._top = np.empty(0)

    def add(self, statistics: Array) -> None:
        floor = self._top.min() if len(self._top) == self._keep else -np.inf
        values = np.concatenate([self._top, statistics[statistics > floor]])
        self._top = values if len(values) <= self._keep else np.partition(values, -self._keep)[-self._keep :].copy()

    def threshold(self) -> float:
        return float(self._top.min())

    def achieved(self) -> float:
        return np.count_nonzero(self._top > self.threshold()) / (self._keep - 1)


class _EpisodeLevel:
    """The level at which a given number of alarm episodes begin.

    An episode begins with an alarm that follows a whole window without one. So a statistic that tops the window
    before it begins an episode at every level between that window's maximum and itself.
    """

    def __init__(self, episodes: float, window: int) -> None:
        self._episodes, self._window = round(episodes), window
        self._lows = self._highs = np.empty(0)
        self._floor = -np.inf

    def add(self, statistics: Array) -> None:
        window = self._window
        before = maximum_filter1d(statistics, window, axis=0, origin=(window - 1) // 2)[window - 1 : -1]
        now = statistics[window:]
        record = (now > before) & (now > self._floor)
        self._lows, self._highs = np.r_[self._lows, before[record]], np.r_[self._highs, now[record]]
        levels, counts = self._counts()
        if (counts > self._episodes).any():  # more data can only raise the level
            self._floor = levels[counts > self._episodes][-1]
            keep = self._highs > self._floor
            self._lows, self._highs = self._lows[keep], self._highs[keep]

    def _counts(self) -> tuple[Array, Array]:
        levels = np.unique(np.r_[self._lows, self._highs, self._floor].clip(min=self._floor))
        lows, highs = (np.searchsorted(np.sort(ends), levels, side="right") for ends in (self._lows, self._highs))
        return levels, lows - highs

    def _best(self) -> tuple[float, int]:
        levels, counts = self._counts()
        too_many = np.flatnonzero(counts > self._episodes)
        best = too_many[-1] + 1 if len(too_many) else len(counts) - 1 - counts[::-1].argmax()
        return float(levels[best]), counts[best]

    def threshold(self) -> float:
        return self._best()[0]

    def achieved(self) -> float:
        return self._best()[1] / self._episodes
