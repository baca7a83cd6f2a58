"""A batch of trials, from the engine to rows of the trials table."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..agents.attacks.schedule import NEVER
from ..scenarios.experiment import Experiment
from ..scenarios.simulation import Simulation
from ..sim.errors import WakemarkWarning
from ..sim.platoon import Platoon
from .diagnosis import diagnose
from .frames import frame
from .outcomes import Outcomes
from .tally import Tally, seconds


class Summary:
    """What a study keeps of a batch. Its size does not depend on the duration."""

    def __init__(self, experiment: Experiment, trials: Sequence[int]) -> None:
        self._experiment, self._trials = experiment, trials
        self.tally = Tally(experiment, len(trials))
        self.outcomes = Outcomes(experiment.agents, len(trials), experiment.dt)
        self._wary = {agent: np.zeros(len(trials), dtype=int) for agent in experiment.agents}

    def update(self, simulation: Simulation, step: int) -> None:
        self.tally.update(simulation, step)
        if isinstance(simulation.plant, Platoon):
            self.outcomes.update(simulation.plant, step)
        if simulation.stage.response:
            for number, agent in simulation.agents.items():
                self._wary[number] += agent.action is not None and agent.action.distrust.any(axis=0)

    def table(self, chance: Tally | None = None) -> pd.DataFrame:
        """A row for each trial, agent and detector."""
        experiment, tally = self._experiment, self.tally
        attacked, crash = tally.onset < NEVER, self.outcomes.collision()
        blocks = []
        for agent in experiment.agents:
            tests = next(stage.tests[agent] for stage in experiment.stages if agent in stage.tests)
            for test in tests:
                key = agent, test.name
                block: dict[str, Any] = {"trial": self._trials, "agent": agent, "detector": test.name}
                block |= {"threshold": test.threshold, **tally.columns(*key)}
                block["honest_time"] = seconds(block["honest_decisions"], experiment.dt)
                block["fallback_time"] = seconds(self._wary[agent], experiment.dt)
                block["detected"] = np.ma.masked_array(tally.detected(*key), ~attacked)
                block["chance"] = np.ma.masked_array((chance or tally).detected(*key), ~attacked | (chance is None))
                if experiment.scenario.plant is None:
                    block |= self.outcomes.columns(agent)
                    block["collided"] = crash < NEVER
                    harmed = (crash < NEVER) & (crash >= tally.onset)
                    block["warned"] = np.ma.masked_array(tally.detection(*key) < crash, ~harmed)
                blocks.append(block)
        for name in experiment.detectors:
            peers = {block["agent"]: block for block in blocks if block["detector"] == name}
            diagnosis = diagnose(peers, [stage.network for stage in experiment.stages])
            for block in peers.values():
                block["diagnosis"] = diagnosis
        return frame(blocks).sort_values("trial", kind="stable", ignore_index=True)


def run_batch(experiment: Experiment, trials: Sequence[int]) -> pd.DataFrame:
    """Simulate some trials, and again without their attacks, to see what they would have alarmed by chance."""
    summary = Summary(experiment, trials)
    simulation = experiment.simulate(trials)
    for step in simulation:
        summary.update(simulation, step)
    onset = summary.tally.onset
    if (onset == NEVER).all():
        return summary.table()
    del simulation  # its windows are most of a batch's memory
    chance, simulation = Tally(experiment, len(trials), onset), experiment.simulate(trials, attacked=False)
    last = onset[onset < NEVER].max() + experiment.deadline
    for step in simulation:
        if step > last:
            break
        chance.update(simulation, step)
    return summary.table(chance)


def check_independence(experiment: Experiment) -> None:
    """Warn if a trial depends on its batch, as it does when a plug-in mixes trials or draws numbers of its own."""
    alone, together = experiment.simulate([0]), experiment.simulate([0, 1])
    for step, _ in zip(alone, together, strict=True):
        if not np.allclose(_statistics(alone), _statistics(together), rtol=1e-6, atol=1e-9, equal_nan=True):
            message = (
                f"Trial 0 changes with the trials beside it, from step {step}, so this study depends on its batches. "
                "A plug-in must not reduce over the last axis, as values.mean() does, and must draw random numbers "
                "only from signal.rng."
            )
            warnings.warn(message, WakemarkWarning, stacklevel=2)
            return


def _statistics(simulation: Simulation) -> list[float]:
    return [test.statistic[0] for agent in simulation.agents.values() for test in agent.tests if test.deciding]
