"""Power against false alarms, over all thresholds."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...scenarios.batches import split
from ...scenarios.experiment import Draft, Experiment
from ...scenarios.keys.scenario import ScenarioLike, load
from ...sim.arrays import Array
from ...sim.errors import InputError
from ..counting.alarm_counts import Tally
from ..results.frames import frame
from ..results.printing import Shown, as_text
from ..results.rates import joined, share
from .study import check_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = np.outer([1e-4, 1e-3, 0.01, 0.1], [1, 1.5, 2, 3, 5, 7]).ravel().round(6)
MOST_LOOKS = 200
"""The decisions kept of each trial. Neighbouring ones say nearly the same."""


@dataclass(frozen=True, eq=False, repr=False)
class Roc(Shown):
    """`curves` has a row for each agent, detector and false-alarm rate, with the threshold and the power."""

    curves: pd.DataFrame

    def plot(self, agent: int | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each detector's curve, for one agent; by default the one with the most power."""
        from ..plots.curves import roc_curves

        return roc_curves(self.curves, agent, ax)

    def _summary(self) -> list[Any]:
        shown = self.curves[self.curves.false_alarm_rate.isin([1e-3, 0.01, 0.05, 0.1])]
        return ["Power at some false-alarm rates; `curves` has the rest.", as_text(shown)]


def roc(scenario: ScenarioLike, trials: int = 1000) -> Roc:
    """ROC curves of every agent and detector, from the same decisions of the same trials with and without the attack.

    The thresholds come from the same trials, and the intervals include their error. A false-alarm rate is left out if
    fewer than 20 trials raise a false alarm at it.

    Parameters
    ----------
    scenario : a built-in name, a TOML file, a dict of keys or a Scenario.
    trials : how many; the rarer the false alarms, the more it takes.

    Examples
    --------
    >>> curves = roc("paper", trials=100).curves
    """
    check_count("trials", trials, 1_000_000)
    experiment = Draft(load(scenario).set({"sweep": None, "response": None})).calibrate()
    parts = defaultdict(list)
    lineups: dict[tuple[int, str], Array] = {}
    for batch in split(range(trials), experiment.batch_size):
        attacked, honest = (_looks(experiment, batch, attacks) for attacks in (True, False))
        for key, (statistics, inside, starts) in attacked.items():
            lineups[key] = starts
            parts[key].append((statistics, honest[key][0], inside))
    rows = []
    for (agent, detector), batches in parts.items():
        statistics, unattacked, inside = (np.hstack(each) for each in zip(*batches, strict=True))
        mixed = np.ptp(lineups[agent, detector]) > 0
        if mixed:
            statistics, unattacked = _ranks(statistics, unattacked, lineups[agent, detector])
        for level in LEVELS if inside.any() else ():
            if point := _point(statistics, unattacked, inside, level):
                rows.append({"agent": agent, "detector": detector, "false_alarm_rate": level} | point)
                rows[-1]["threshold"] = np.nan if mixed else point["threshold"]
    if not rows:
        raise InputError("a ROC curve needs an attack that outlasts the window, and some tens of trials at least")
    return Roc(frame(rows))


def _ranks(attacked: Array, honest: Array, lineups: Array) -> tuple[Array, Array]:
    """Each lineup has its own threshold, so statistics become their rank among the honest ones of their lineup."""
    ranks = np.empty_like(attacked), np.empty_like(honest)
    for lineup in np.unique(lineups):
        null = np.sort(honest[lineups == lineup], axis=None)
        for out, statistics in zip(ranks, (attacked, honest), strict=True):
            out[lineups == lineup] = np.searchsorted(null, statistics[lineups == lineup]) / len(null)
    return ranks


def _point(attacked: Array, honest: Array, inside: Array, level: float) -> dict[str, float] | None:
    """The threshold and the power at a false-alarm rate. The arrays have the shape (decisions, trials).

    The interval joins two errors, which are correlated: that of the power at this threshold, and what the
    threshold's own error does to the power.
    """
    decisions, null = inside.sum(axis=0), honest[inside]

    def alarms(statistics: Array, rate: float) -> Array:
        return ((statistics > np.quantile(null, 1 - rate, method="higher")) & inside).sum(axis=0)

    hits, false = alarms(attacked, level), alarms(honest, level)
    if np.count_nonzero(false) < 20:
        return None
    power, low, high = share(hits, decisions)
    _, fewest, most = share(false, decisions)
    strict, lax = (alarms(attacked, rate).sum() / decisions.sum() for rate in (fewest, most))
    hit_errors, false_errors = hits - power * decisions, false - level * decisions
    correlation = hit_errors @ false_errors / (np.linalg.norm(hit_errors) * np.linalg.norm(false_errors) or 1)

    return {
        "threshold": np.quantile(null, 1 - level, method="higher"),
        "power": power,
        "power_low": max(power - joined(power - low, power - strict, correlation), 0),
        "power_high": min(power + joined(high - power, lax - power, correlation), 1),
    }


def _looks(experiment: Experiment, trials: range, attacked: bool) -> dict[tuple[int, str], tuple[Array, ...]]:
    """For each test: some of its statistics, whether their windows lay wholly inside the attack, and their lineups."""
    simulation, tally, looks = experiment.simulate(trials, attacked), Tally(experiment, len(trials)), defaultdict(list)
    every = -(-experiment.steps // MOST_LOOKS)
    for step in simulation:
        tally.update(
            simulation, step, experiment.attacked(simulation.stage, step, simulation.onsets) if attacked else None
        )
        for number, agent in simulation.agents.items() if step % every == 0 else ():
            for running in (running for running in agent.tests if running.deciding):
                inside = tally.streak(agent.controller.latency) >= running.test.window
                looks[number, running.test.name].append(
                    (running.statistic.copy(), inside, simulation.stage.steps.start)
                )
    return {key: tuple(map(np.array, zip(*seen, strict=True))) for key, seen in looks.items()}
