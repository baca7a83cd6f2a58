"""A CACC car's controller."""

from typing import NamedTuple

import numpy as np

from ...sim.arrays import Array, LinearMap
from ...sim.clock import to_steps
from ...sim.network import Packet, Port
from ...sim.plan import Plan
from ..controller import Controller
from ..null import Sample
from ..observer import Observer
from ..responses import Action
from .estimators import Convoy, Estimator
from .evidence import Evidence
from .law import Gains, Law, leader_gain

TIMEOUT = 1.0
"""After this many seconds without a packet from the car ahead, a car drives by radar."""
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
        speed, acceleration = estimate[: self._motion : 2], estimate[1 : self._motion : 2]
        if speed.min() < 0:
            np.maximum(acceleration, 0, out=acceleration, where=speed < 0)
            np.maximum(speed, 0, out=speed)


class CaccController(Controller):
    """Only the leader reads the plan's speed. A follower reads its own planned gap, and nothing else of the plan."""

    def __init__(self, design: Design, plan: Plan, trials: int, latency: int) -> None:
        super().__init__(design.estimator.model, latency)
        convoy, car = design.convoy, self.model.agent
        self._design, self._dt, self._ahead = design, convoy.dt, convoy.ahead.get(car)
        self._limits = -convoy.vehicles[car].max_braking, convoy.vehicles[car].max_acceleration
        self._plan = plan.select([(car, "gap")] if self._ahead else [(car, "speed"), (car, "acceleration")])
        self._all = _Tracker(design.estimator, trials, latency)
        self._radar = _Tracker(design.radar.estimator, trials, 0) if design.radar else None
        self._laws = [
            (LinearMap(law.row[None]), tracker)
            for law, tracker in ((design.heard, self._all), (design.radar, self._radar))
            if law and tracker
        ]
        self._evidence = Evidence(convoy, design.estimator, trials)
        self._intention, self._acceleration, self._silence = np.zeros((3, trials))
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
        if (settled := self._all.observe(delay)) is None:
            return None
        if self._ahead in self.model.rows:
            silent = settled.heard is not None and ~settled.heard[self.model.rows[self._ahead].start]
            self._silence = (self._silence + 1) * silent
        return self._evidence.sample(step - self.latency, settled, self._watermarks[0])

    def act(self, step: int, action: Action | None) -> Array:
        tracker = self._radar or self._all  # no message can sway it
        parked = (tracker.own("speed") < PARKING_SPEED) & (self._intention <= PARKING_INTENTION)
        applied = np.where(parked, np.minimum(self._intention, PARKING_BRAKE), self._intention + self._watermarks[-1])
        applied = applied.clip(*self._limits)
        for each in filter(None, (self._all, self._radar)):
            each.now.u[:] = applied
            each.advance()
        self._acceleration = tracker.own("acceleration")
        blend, wanted = self._design.law.blend, self._feedback(action) + self._planned(step + 1, action)
        self._intention = ((1 - blend) * self._intention + blend * wanted).clip(*self._limits)
        return applied

    def succeeding(self, old: Controller) -> Controller:
        assert isinstance(old, CaccController)
        same_laws = self._design.gains == old._design.gains and self._ahead == old._ahead
        same_filter = self._design.estimator.names == old._design.estimator.names
        if same_laws and same_filter and (self.model.channels, self.latency) == (old.model.channels, old.latency):
            old._plan = self._plan
            return old
        self._intention, self._acceleration = old._intention, old._acceleration
        return self

    def _feedback(self, action: Action | None) -> Array:
        usual, *spare = (law(tracker.now.x)[0] for law, tracker in self._laws)
        if not spare:
            return usual
        alone = self._silence > to_steps(TIMEOUT, self._dt)
        return np.where(alone if action is None else alone | action.distrust.any(axis=0), spare[0], usual)

    def _planned(self, step: int, action: Action | None) -> Array | float:
        if not self._ahead:
            speed, acceleration = self._plan(step)
            return acceleration + leader_gain(self._dt) * speed
        gap, following, after = (self._plan(step + k)[0] for k in range(3))
        rate, curvature = (following - gap) / self._dt, (after - 2 * following + gap) / self._dt**2
        gains = self._design.gains
        return -gains.kp * (gap + (action.extra_gap if action else 0)) - gains.kd * rate - curvature
