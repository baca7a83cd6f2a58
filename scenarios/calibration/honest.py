"""The null hypothesis as a simulation: a loop on its network, cruising unattacked."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...agents.detectors.protocol import Test
from ...agents.loops.loop import Loop
from ...agents.null import Sample, View
from ...agents.null.moments import Moments
from ...agents.responses.responder import Response
from ...sim.arrays import Array
from ...sim.errors import InputError
from ...sim.network.links import Network
from ...sim.plan import Plan
from ...sim.streams import Streams
from ..batches import batch_size, split
from ..keys.schema import Calibration
from ..simulation import Diverged, Simulation, Stage


class HonestLoop:
    """It knows what a car could know beforehand, such as its channels, but not the drive. Its random streams are
    its own."""

    def __init__(self, loop: Loop, network: Network, plan: Plan, settings: Calibration) -> None:
        self.loop, self.network, self._plan, self.settings = loop, network, plan, settings
        self.calibrated: dict[Any, Any] = {}
        """The thresholds found so far for built-in detectors, by all else that they depend on."""

    @property
    def exact(self) -> bool:
        return self.loop.exact and self.network.perfect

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
    ) -> Iterator[Simulation]:
        """Batches in which every agent tests `steps` samples, and the caller keeps `kept` numbers of each trial."""
        steps += self.network.longest_latency
        stages = [Stage(range(steps), self.loop, self.network, self._plan, dict(tests), response=response)]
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
