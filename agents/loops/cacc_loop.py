"""A CACC platoon's closed loop."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...sim.arrays import Array
from ...sim.errors import InputError
from ...sim.network.links import Network, Reception
from ...sim.plan import Plan
from ...sim.streams import Streams
from ...sim.world.cars import CaccPlatoon
from ...sim.world.plant import Plant
from ..controllers.cacc_controller import CaccController, Design
from ..controllers.controller import Controller
from ..estimators.convoy import Convoy, Estimator
from ..estimators.outlook import Name, Outlook
from ..estimators.overhearing import overheard
from ..laws.transfer import Gains, Law, speed_gains
from ..null.second_order import SignalModel, spectral_radius
from ..null.wired import MAX_SETTLING
from .loop import Loop, Radii


class CaccLoop(Loop):
    """Each car is told the others' inputs, so its estimation error does not depend on the control. The loop is
    therefore stable if each filter is, and each car behind a cruising one."""

    feels_responses = False

    def __init__(self, convoy: Convoy, gains: dict[int, Gains], network: Network) -> None:
        self.convoy, self._network, self.dt = convoy, network, convoy.dt
        self._designs = {car: _design(convoy, car, network.sources(car), gains[car]) for car in convoy.vehicles}
        self.models = {car: design.estimator.model for car, design in self._designs.items()}
        self.views = {car: design.estimator.view(self.dt) for car, design in self._designs.items()}
        laws = [(car, law) for car, design in self._designs.items() for law in (design.heard, design.radar) if law]
        feedback, car = max((spectral_radius(law.own_loop(corrected=False)), car) for car, law in laws)
        if feedback >= 1 - 1e-9:
            raise InputError(
                f"car {car}'s control is unstable: its spectral radius is {feedback:.4f} and must be below 1; keep "
                "platoon.kd above kp times lag, and lower the gains or platoon.dt"
            )
        filters = [design.estimator for design in self._designs.values()] + [law.estimator for _, law in laws]
        observer = max(spectral_radius(each.signals.A) for each in set(filters))
        combined = max(spectral_radius(law.own_loop(corrected=True)) for _, law in laws)
        self.radii = Radii(feedback, observer, combined, max(feedback, observer))
        self.settling = min(math.ceil(-5 / math.log(self.radii.closed_loop)), MAX_SETTLING)
        self.notes = tuple(
            f"Car {car} does not hear car {ahead} ahead of it, so it drives by radar alone and cannot test its gap."
            for car, ahead in convoy.ahead.items()
            if ahead not in network.sources(car)
        )

    def plant(self, plan: Plan, streams: Streams) -> Plant:
        convoy = self.convoy
        return CaccPlatoon(convoy.vehicles, self.dt, (convoy.process_noise, convoy.sensor_noise), plan, streams)

    def controller(self, agent: int, plan: Plan, trials: int, reception: Reception) -> Controller:
        return CaccController(self._designs[agent], plan, trials, reception)

    def gains(self, agent: int) -> tuple[Array, Array]:
        """The law's row and the filter's gain, over the car's own estimate."""
        law = self._designs[agent].law
        return law.row[None], law.estimator.model.L

    def signals(self, agent: int) -> SignalModel:
        return self._designs[agent].estimator.signals

    @cached_property
    def strengths(self) -> dict[int, dict[int, float]]:
        """The filter spreads a car's watermark over all its residuals, but only some sources carry it."""
        return {
            car: dict.fromkeys(view.sources, 0.0) | self.signals(car).strengths(car, carriers)
            for car, view in self.views.items()
            for carriers in [[source for source, lag in view.lags.items() if lag is not None]]
        }

    def outlook(self, wanted: Sequence[Name], plan: Plan) -> Outlook:
        """A gap also needs the car ahead. The plan is the leader's secret."""
        cars = {car for car, _ in wanted} | {self.convoy.ahead[car] for car, name in wanted if name == "gap"}
        return overheard(self.convoy, [car for car in self.models if car in cars])

    def sensor_channels(self, agent: int) -> tuple[str, ...]:
        return self.convoy.channels(agent)[:-1]

    @property
    def has_formula(self) -> bool:
        """Whether the platoon is time-invariant: the messages that its laws use are never lost, and always as late."""
        paths = (
            self._network.reception(car).paths[source]
            for car, each in self._designs.items()
            for source in each.relied_on
        )
        return not any(channel.lossy or len(channel.delays) > 1 for path in paths for channel in path)

    def follows_leader(self, car: int) -> bool:
        """Whether a car's law uses more than the car ahead."""
        return len(self._designs[car].relied_on) > 1

    def speed_gains(self, frequencies: Array) -> dict[int, Array]:
        """Each follower's gain on a speed wave, from the cars that its law uses. It holds if `has_formula`."""
        laws, delays = {}, {}
        for car in self.convoy.ahead:
            design, reception = self._designs[car], self._network.reception(car)
            used = [*design.relied_on, car]
            laws[car] = _design(self.convoy, car, used, design.gains).law
            delays[car] = {source: reception.promptest(source) for source in used}
        return speed_gains(self.convoy, laws, delays, np.asarray(frequencies))


def _design(convoy: Convoy, car: int, sources: tuple[int, ...] | list[int], gains: Gains) -> Design:
    estimator, ahead = Estimator(convoy, car, sources, sources), convoy.ahead.get(car)
    listens = ahead is None or (ahead in sources and gains.controller == "cacc")
    own_sensors = Estimator(convoy, car, [car], [ahead, car] if ahead else [car])
    return Design(
        convoy,
        estimator,
        gains,
        heard=Law.of(convoy, estimator, gains) if listens else None,
        radar=Law.of(convoy, own_sensors, gains) if ahead or len(sources) > 1 else None,
    )
