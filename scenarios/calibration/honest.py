"""The null hypothesis as a simulation: a loop on its network, unattacked."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...agents.detectors.protocol import Test
from ...agents.null import Sample, View
from ...agents.null.moments import Moments
from ...agents.responses.responder import Response
from ...sim.arrays import Array
from ...sim.errors import InputError
from ...sim.streams import Streams
from ..batches import batch_size, split
from ..build.rooms import with_leader_speed
from ..keys.schema import Calibration
from ..simulation import Diverged, Simulation, Stage
from .drives import drive_speed


class HonestLoop:
    """It knows what a car could know beforehand, such as its channels and its declared world, but not the drive.

    Its random streams are its own.
    """

    def __init__(self, stage: Stage, settings: Calibration, in_its_model: bool) -> None:
        """The `stage` has the world as it is declared, and a plan of cruising."""
        self.stage, self.loop, self.network, self.settings = stage, stage.loop, stage.network, settings
        self.exact = in_its_model and self.loop.exact and self.network.perfect
        """Whether the covariances of the loop's own views hold."""
        self.calibrated: dict[Any, Any] = {}
        """The thresholds found so far for built-in detectors, by all else that they depend on."""
        self.stable_in: set[str] = set()
        """The real worlds in which the loop has been tried."""

    def views_for(self, reads_messages: bool) -> dict[int, View]:
        """A detector that reads the messages themselves needs no measured covariances."""
        return self.loop.views if reads_messages else self.views

    @cached_property
    def views(self) -> dict[int, View]:
        """Each agent's null hypothesis. Where it has no closed form, it is measured."""
        if self.exact:
            return self.loop.views
        logging.getLogger("wakemark").info("Measuring the null covariances")
        moments = {agent: Moments(view) for agent, view in self.loop.views.items()}
        tests = {agent: [Test("", _Forward(moments[agent]), view, 1)] for agent, view in self.loop.views.items()}
        sizes = np.zeros(1000)
        with suppress(Diverged):
            for simulation in self.simulations("covariances", tests, 200, len(sizes)):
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

    def simulations(
        self,
        purpose: str,
        tests: Mapping[int, Sequence[Test]],
        trials: int,
        steps: int,
        kept: int = 0,
        response: Response | None = None,
        drive: str = "cruise",
    ) -> Iterator[Simulation]:
        """Batches in which every agent tests `steps` samples, and the caller keeps `kept` numbers of each trial."""
        steps += self.network.longest_latency
        plan, dt = self.stage.plan, self.loop.dt
        if drive != "cruise":
            plan, purpose = (
                with_leader_speed(plan, drive_speed(drive, dt * np.arange(steps + 1)), dt),
                f"{purpose}, {drive}",
            )
        stages = [replace(self.stage, steps=range(steps), plan=plan, tests=tests, response=response)]
        for batch in split(range(trials), batch_size(stages, kept)):
            yield Simulation(stages, Streams(self.settings.seed, batch, f"calibration of {purpose}"))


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
