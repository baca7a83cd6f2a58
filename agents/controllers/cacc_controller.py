"""A CACC car's controller."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...sim.arrays import Array, LinearMap
from ...sim.clock import to_steps
from ...sim.network.links import Packet, Port, Reception
from ...sim.plan import Plan
from ..estimators.convoy import Convoy, Estimator, stop_reversing
from ..estimators.evidence import Evidence
from ..estimators.observer import Moment, Observer
from ..laws.transfer import Gains, Law, leader_gain
from ..null import Sample
from ..responses.responder import Action
from .controller import Controller
from .silence import Silence

TIMEOUT = 1.0
"""After this many seconds without a packet from a car that its law uses, a car drives by radar."""
PARKING_SPEED, PARKING_INTENTION, PARKING_BRAKE = 0.1, 0.05, -0.5
"""A car that is slower than this, and intends less than this, holds this brake, with no watermark."""


class Design(NamedTuple):
    """One car's design. `heard` uses messages and `radar` does not; a car may lack either law."""

    convoy: Convoy
    estimator: Estimator
    gains: Gains
    heard: Law | None
    radar: Law | None

    @property
    def law(self) -> Law:
        """The law in force while all is well."""
        law = self.heard or self.radar
        assert law
        return law

    @property
    def relied_on(self) -> list[int]:
        """The other cars whose messages that law uses."""
        car = self.estimator.model.agent
        if not self.heard or car not in self.convoy.ahead:
            return []
        ahead, leader = self.convoy.ahead[car], next(iter(self.convoy.vehicles))
        return [leader, ahead] if self.gains.leader_weight and leader != ahead else [ahead]


class _Tracker(Observer):
    """An observer that knows that cars do not reverse, and that starts from the first readings."""

    def __init__(self, estimator: Estimator, trials: int, latency: int) -> None:
        super().__init__(estimator.model, trials, latency)
        self._estimator = estimator
        self._motion = 2 * sum(name == "speed" for _, name in estimator.names)

    def own(self, name: str) -> Array:
        """The estimate of one of this car's own states."""
        return self.now.x[self._estimator.index[self._estimator.model.agent, name]]

    def start(self, delay: Array | None, acceleration: Array) -> None:
        """A car that is not heard at once is taken to move like this one."""
        model, now = self._estimator.model, self.now
        readings = dict(zip(model.channels, now.s, strict=True))
        on_time = dict(zip(model.rows, [True] * len(model.rows) if delay is None else delay == 0, strict=True))
        for state, (car, name) in zip(now.x, self._estimator.names, strict=True):
            state[:] = readings.get((model.agent, name), 0) if name in ("speed", "gap") else acceleration
            if name in ("speed", "gap") and car in on_time:
                np.copyto(state, readings[car, name], where=on_time[car])

    def constrain(self, estimate: Array) -> None:
        stop_reversing(speed=estimate[: self._motion : 2], acceleration=estimate[1 : self._motion : 2])


class CaccController(Controller):
    """Only the leader reads the plan's speed. A follower reads its own planned gap, and nothing else of the plan."""

    def __init__(self, design: Design, plan: Plan, trials: int, reception: Reception) -> None:
        super().__init__(design.estimator.model, reception)
        convoy, car = design.convoy, self.model.agent
        self._design, self._dt, self._ahead = design, convoy.dt, convoy.ahead.get(car)
        self._limits = -convoy.vehicles[car].max_braking, convoy.vehicles[car].max_acceleration
        self._plan = plan.select([(car, "gap")] if self._ahead else [(car, "speed"), (car, "acceleration")])
        self._all = _Tracker(design.estimator, trials, self.latency)
        self._radar = _Tracker(design.radar.estimator, trials, 0) if design.radar else None
        self._laws = [
            (LinearMap(law.row[None]), tracker)
            for law, tracker in ((design.heard, self._all), (design.radar, self._radar))
            if law and tracker
        ]
        self._evidence = Evidence(convoy, design.estimator, trials, reception.lossy)
        self._silences = {source: Silence(reception, source, trials) for source in design.relied_on}
        self._alone = np.zeros(trials, dtype=bool)
        self._settled: Moment | None = None
        self._intention, self._acceleration = np.zeros((2, trials))
        self._started = False

    def message(self, sensed: Packet) -> Packet:
        attacked = None if sensed.attacked is None else np.pad(sensed.attacked, ((0, 1), (0, 0)))
        return Packet(np.vstack([sensed.values, self._intention]), sensed.delay, attacked)

    def observe(self, step: int, inbox: Port, watermark: Array) -> Sample | None:
        self._watermarks.append(watermark)
        own = inbox[self.model.agent]
        self._intention = own.values[-1]  # the same, unless the messages come from a log
        delay, own_delay = self._read(inbox, self._all.now.s), None if own.delay is None else own.delay[None]
        if not self._started:
            self._all.start(delay, self._acceleration)
        if self._radar:
            self._radar.now.s[:] = own.values
            if not self._started:
                self._radar.start(own_delay, self._acceleration)
            self._radar.observe(own_delay)
        self._started = True
        if self._silences:
            silences = [each.update(inbox[source].delay) for source, each in self._silences.items()]
            self._alone = reduce(np.maximum, silences) > to_steps(TIMEOUT, self._dt)
        self._settled = self._all.observe(delay)
        if self._settled is None:
            return None
        return self._evidence.sample(step - self.latency, self._settled, self._watermarks[0])

    def act(self, step: int, action: Action | None) -> Array:
        tracker = self._radar or self._all  # no message can sway it
        parked = (tracker.own("speed") < PARKING_SPEED) & (self._intention <= PARKING_INTENTION)
        applied = np.where(parked, np.minimum(self._intention, PARKING_BRAKE), self._intention + self._watermarks[-1])
        applied = applied.clip(*self._limits)
        for each in filter(None, (self._all, self._radar)):
            each.now.u[:] = applied
            each.advance()
        if self._settled:
            self._evidence.advance(self._settled)
        self._acceleration = tracker.own("acceleration")
        blend, wanted = self._design.law.blend, self._feedback(action) + self._planned(step + 1, action)
        self._intention = ((1 - blend) * self._intention + blend * wanted).clip(*self._limits)
        return applied

    def succeeding(self, old: Controller) -> Controller:
        assert isinstance(old, CaccController)
        same_laws = self._design.gains == old._design.gains and self._ahead == old._ahead
        same_filter = self._design.estimator.names == old._design.estimator.names
        if same_laws and same_filter and (self.model.channels, self.reception) == (old.model.channels, old.reception):
            old._plan = self._plan
            return old
        self._intention, self._acceleration = old._intention, old._acceleration
        return self

    def falling_in(self, ahead: Controller) -> Controller:
        assert isinstance(ahead, CaccController)
        self._intention = self._acceleration = ahead._intention  # which it has been announcing
        return self

    def _feedback(self, action: Action | None) -> Array:
        usual, *spare = (law(tracker.now.x)[0] for law, tracker in self._laws)
        if not spare:
            return usual
        alone = self._alone if action is None else self._alone | action.distrust.any(axis=0)
        return np.where(alone, spare[0], usual)

    def _planned(self, step: int, action: Action | None) -> Array | float:
        if not self._ahead:
            speed, acceleration = self._plan(step)
            return acceleration + leader_gain(self._dt) * speed
        gap, following, after = (self._plan(step + k)[0] for k in range(3))
        rate, curvature = (following - gap) / self._dt, (after - 2 * following + gap) / self._dt**2
        gains = self._design.gains
        return -gains.kp * (gap + (action.extra_gap if action else 0)) - gains.kd * rate - curvature
