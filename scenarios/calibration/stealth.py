"""The stealthy attacker's homework: it finds, in its own simulations, the hardest push that stays quiet."""

import logging
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.attacks.attacker import Attack
from ...sim.arrays import Array
from ...sim.streams import Streams
from ..batches import batch_size, split
from ..simulation import Simulation, Stage

TRIALS = 400
RISES = np.array([1, 1 / 4, 1 / 16])
"""The rise times tried, as shares of the attack's length."""


def tune(stages: Sequence[Stage], attack: Attack, place: int, seed: int) -> Attack:
    """The attack with the largest final offset that adds no more than its `risk` to any test's alarms.

    Alarms are counted in two ways, against the same trials unattacked: as the share of decisions in each quarter
    of the attack, and as the share of trials with any. The size is found by bisection for each rise time.
    """
    logging.getLogger("wakemark").info("Tuning the stealthy attacker")
    behaviour: Any = attack.behaviour
    stages = [replace(stage, taps=[stage.taps[place]]) for stage in stages]
    schedule = replace(attack.schedule, spread=0, trigger=None)
    during = range(schedule.start, min(schedule.stop, schedule.start + schedule.length, stages[-1].steps.stop))
    rises = RISES * len(during) * stages[0].loop.dt

    def pushing(size: Array | float, rise: Array | float) -> Attack:
        tried = copy(behaviour)
        tried.size, tried.rise = size, rise
        return replace(attack, behaviour=tried)

    def alarm_shares(sizes: Array) -> Array:
        """(tests and ways of counting, rise times)"""
        shares = []
        for batch in split(range(TRIALS * len(rises)), batch_size(stages)):
            which, trials = np.divmod(batch, TRIALS)
            tried = replace(pushing(sizes[which], rises[which]), schedule=schedule)
            shares.append(_alarms(Simulation(stages, Streams(seed, trials.tolist(), "stealth"), [tried]), during))
        return np.hstack(shares).reshape(-1, len(rises), TRIALS).mean(axis=2)

    chance = alarm_shares(np.zeros(len(rises)))
    noise = np.sqrt(min(np.diag(view.covariance).min() for view in stages[0].loop.views.values()))
    quiet, loud = np.full(len(rises), noise / 100), np.full(len(rises), noise * 1e5)
    for _ in range(9):
        sizes = np.sqrt(quiet * loud)
        passes = (alarm_shares(sizes) - chance).max(axis=0) <= behaviour.risk
        quiet, loud = np.where(passes, sizes, quiet), np.where(passes, loud, sizes)
    return pushing(float(quiet.max()), float(rises[quiet.argmax()]))


def _alarms(simulation: Simulation, during: range) -> Array:
    """For each test: the share of each quarter that alarms, and whether anything does. Trials are the last axis."""
    agents = sorted({agent for stage in simulation.stages for agent in stage.tests})
    detectors = len(next(iter(simulation.stages[0].tests.values())))
    shares = np.zeros((4, len(agents), detectors, len(simulation.streams)))
    for step in simulation:
        if step >= during.stop:
            break
        if step >= during.start:
            for number, agent in simulation.agents.items():
                shares[4 * (step - during.start) // len(during), agents.index(number)] += [
                    test.alarm for test in agent.tests
                ]
    return np.concatenate([shares * 4 / len(during), shares.any(axis=0, keepdims=True)]).reshape(-1, shares.shape[-1])
