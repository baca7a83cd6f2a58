"""What an agent does about its alarms. A response is a function of a `Verdict`, or a class whose instances are."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...sim.arrays import Array
from ...sim.clock import to_steps
from ...sim.errors import PluginError
from ..detectors.protocol import RunningTest
from ..plugins.guards import blamed, check_result


class Verdict(NamedTuple):
    """What one agent's tests say at one sample."""

    agent: int
    step: int
    dt: float
    sources: tuple[int, ...]
    """The agents that it hears, itself included."""
    deciding: bool
    """False while the tests' windows are filling."""
    alarm: Array
    """For each trial, whether a test alarms."""
    suspects: Array
    """For each source and trial, whether an alarm names it."""
    memory: dict[Any, Any]
    """Kept from sample to sample, for this agent alone."""


class Action(NamedTuple):
    distrust: Array
    """For each source and trial, whether to keep its data out of control."""
    extra_gap: Array | float = 0.0
    """Metres to add to a CACC car's gap, for each trial or for all."""


def fallback(
    verdict: Verdict,
    confirm: NonNegativeFloat = 0.2,
    clean: PositiveFloat = 10.0,
    gap: NonNegativeFloat = 10.0,
    rate: PositiveFloat = 1.0,
) -> Action:
    """After `confirm` seconds of alarm, drops the suspects and opens `gap` metres at `rate` m/s, until `clean` seconds
    pass without such an alarm.

    A sensor and a message that disagree look alike whichever lies, and a car cannot drive without its sensors.
    So a car that suspects only itself drops all the others.
    """
    trials, kept = len(verdict.alarm), verdict.memory
    if not kept:
        kept.update(loud=np.zeros(trials), quiet=np.zeros(trials), extra=np.zeros(trials), dropped={})
    kept["loud"] = (kept["loud"] + 1) * verdict.alarm
    confirmed = kept["loud"] > to_steps(confirm, verdict.dt)
    kept["quiet"] = (kept["quiet"] + verdict.deciding) * ~confirmed
    others = np.not_equal(verdict.sources, verdict.agent)[:, None]
    named = verdict.suspects & others
    distrust = np.array([kept["dropped"].get(source, np.zeros(trials, dtype=bool)) for source in verdict.sources])
    distrust &= kept["quiet"] < to_steps(clean, verdict.dt)
    distrust |= np.where((named | distrust).any(axis=0), named, others) & confirmed
    kept["dropped"] = dict(zip(verdict.sources, distrust, strict=True))
    kept["extra"] = np.clip(kept["extra"] + np.where(distrust.any(axis=0), rate, -rate) * verdict.dt, 0, gap)
    return Action(distrust, kept["extra"])


RESPONSES: dict[str, Any] = {"none": None, "fallback": fallback}


@dataclass(frozen=True, eq=False)
class Response:
    """A response ready to be copied. It heeds the test named `detector`, or else all of them."""

    name: str
    behaviour: Callable[[Verdict], Action]
    detector: str | None


class Responder:
    """One agent's response at work on a batch."""

    def __init__(self, response: Response) -> None:
        self._who, self._detector = f"response '{response.name}'", response.detector
        self._memory: dict[Any, Any] = {}
        with blamed(self._who):
            self._behaviour = deepcopy(response.behaviour)

    def __call__(self, step: int, tests: list[RunningTest]) -> Action:
        heeded = [each for each in tests if self._detector in (None, each.test.name)]
        view, deciding = heeded[0].test.view, any(each.deciding for each in heeded)
        alarm = np.any([each.alarm for each in heeded], axis=0)
        suspects = np.any([each.suspects for each in heeded], axis=0)
        verdict = Verdict(view.agent, step, view.dt, view.sources, deciding, alarm, suspects, self._memory)
        with blamed(self._who, step):
            action = self._behaviour(verdict)
        if not isinstance(action, Action):
            raise PluginError(f"{self._who} returned {type(action).__name__} at step {step}; it must return an Action")
        extra = np.full(len(alarm), action.extra_gap) if np.ndim(action.extra_gap) == 0 else action.extra_gap
        return Action(
            check_result(f"the distrust of {self._who}", step, action.distrust, suspects.shape, "(sources, trials)")
            != 0,
            check_result(f"the extra_gap of {self._who}", step, extra, alarm.shape, "one number for each trial"),
        )
