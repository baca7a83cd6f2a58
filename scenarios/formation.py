"""Which cars are on the road when, and the plan that they follow."""

from typing import Any, NamedTuple

import numpy as np

from ..sim.arrays import Array
from ..sim.clock import to_steps
from ..sim.errors import InputError
from ..sim.plan import Plan
from .leader import CRUISE, leader_speed
from .plant import per_agent
from .scenario import Scenario
from .schema import Manoeuvre

DEFAULT_GAP = {"kinematic": 10.0, "cacc": 3.0}


class Lineup(NamedTuple):
    """The cars, front to back, from one step until the next manoeuvre; and the car that came or went."""

    start: int
    cars: tuple[int, ...]
    manoeuvre: Manoeuvre | None = None
    car: int | None = None
    links: tuple[tuple[tuple[int, ...], bool], ...] = ()
    """The links that have been connected (True) or disconnected so far, in order."""


def lineups(scenario: Scenario, steps: int) -> list[Lineup]:
    """Cars keep their numbers, and one that joins takes the next."""
    result = [Lineup(0, tuple(range(1, scenario.platoon.size + 1)))]
    newest = scenario.platoon.size
    for number, manoeuvre in sorted(enumerate(scenario.manoeuvre, 1), key=lambda item: item[1].time):
        key, cars = f"manoeuvre.{number}", list(result[-1].cars)
        step = to_steps(manoeuvre.time, scenario.platoon.dt)
        if step >= steps:
            raise InputError(f"{key}.time = {manoeuvre.time} is not before the end; raise duration or lower the time")
        if step <= result[-1].start:
            raise InputError(f"{key}.time = {manoeuvre.time}: each manoeuvre needs a sample of its own; move it later")
        links = result[-1].links
        if manoeuvre.kind in ("connect", "disconnect"):
            if manoeuvre.changed("car", "behind") or len(set(manoeuvre.link or ()) & set(cars)) < 2:
                raise InputError(f"{key} needs only link = [sender, receiver], two of the cars {cars}")
            links = (*links, (manoeuvre.link or (), manoeuvre.kind == "connect"))
            result.append(Lineup(step, tuple(cars), manoeuvre, None, links))
            continue
        if manoeuvre.link:
            raise InputError(f"{key}.link is for the kinds 'connect' and 'disconnect'")
        joins = manoeuvre.kind == "join"
        name, place = (
            ("behind", cars[-1] if manoeuvre.behind is None else manoeuvre.behind) if joins else ("car", manoeuvre.car)
        )
        if place is None or place not in cars:
            raise InputError(f"{key}.{name} must be one of the cars {cars} that are there at {manoeuvre.time} s")
        if joins:
            car = newest = newest + 1
            if manoeuvre.car not in (None, car):
                raise InputError(f"{key}.car = {manoeuvre.car}, but the car that joins then is car {car}; leave it out")
            cars.insert(cars.index(place) + 1, car)
        elif manoeuvre.behind is not None:
            raise InputError(f"{key}.behind is for a join; a leave needs only `car`")
        elif len(cars) == 2:
            raise InputError(f"{key} would leave a single car; a platoon needs two")
        else:
            cars.remove(car := place)
        result.append(Lineup(step, tuple(cars), manoeuvre, car, links))
    return result


class Fleet:
    """The values of the keys that can differ from car to car, by car number."""

    def __init__(self, scenario: Scenario) -> None:
        self._platoon = scenario.platoon
        self._count = scenario.platoon.size + sum(manoeuvre.kind == "join" for manoeuvre in scenario.manoeuvre)
        self.watermark = dict(enumerate(per_agent(scenario.watermark.variance, self._count, "watermark.variance"), 1))

    def __getitem__(self, key: str) -> dict[int, Any]:
        value = getattr(self._platoon, key)
        if key == "gap" and value is None:
            value = DEFAULT_GAP[self._platoon.model]
        return dict(enumerate(per_agent(value, self._count, f"platoon.{key}"), 1))


def cruise_plan(scenario: Scenario, cars: tuple[int, ...]) -> Plan:
    """A steady drive, for calibration."""
    return _plan(Fleet(scenario), cars, np.full(2, CRUISE), [], scenario.platoon.dt)


def plans(scenario: Scenario, stages: list[Lineup], steps: int) -> list[Plan]:
    """The plan of each lineup: the leader's speed, the gaps, and the room for a join or after a leave.

    Room is a planned gap above the usual one. A leave turns a car's length and gap into room for the car behind,
    and a join takes as much.
    """
    dt, fleet = scenario.platoon.dt, Fleet(scenario)
    times = np.arange(steps + 1) * dt
    speed = leader_speed(scenario.leader, times)
    headway = fleet["headway"] if scenario.platoon.model == "cacc" else dict.fromkeys(fleet["gap"], 0.0)
    rooms: list[list[tuple[int, Array]]] = [[] for _ in stages]
    for k, (step, cars, manoeuvre, car, _) in enumerate(stages):
        if manoeuvre is None or car is None:
            continue
        joins = manoeuvre.kind == "join"
        order = cars if joins else stages[k - 1].cars
        if car in (order[0], order[-1]):
            continue
        behind = order[order.index(car) + 1]
        size = fleet["length"][car] + fleet["gap"][car] + headway[car] * speed[step]
        span = min(manoeuvre.transition, step * dt) if joins else manoeuvre.transition
        away = np.clip((times - step * dt) * (-1 if joins else 1) / span, 0, 1)
        room = size * (1 + np.cos(np.pi * away)) / 2
        for stage in rooms[:k] if joins else rooms[k:]:
            stage.append((behind, room))
    return [_plan(fleet, lineup.cars, speed, room, dt) for lineup, room in zip(stages, rooms, strict=True)]


def _plan(fleet: Fleet, cars: tuple[int, ...], speed: Array, rooms: list[tuple[int, Array]], dt: float) -> Plan:
    """A car that makes room drops back, and takes those behind it along."""

    def rate(curve: Array) -> Array:
        return np.diff(curve, append=curve[-1]) / dt

    n, gaps = len(cars), fleet["gap"]
    everyone, nobody = np.ones(n), np.zeros(n)
    # Each curve, with its weight in every car's speed, gap and acceleration.
    terms = [
        (np.ones_like(speed), np.r_[nobody, 0, [gaps[car] for car in cars[1:]], nobody]),
        (speed, np.r_[everyone, nobody, nobody]),
    ]
    accelerations = [(rate(speed), np.r_[nobody, nobody, everyone])]
    for car, room in rooms:
        if car in cars[1:]:
            trailing = -1.0 * (np.arange(n) >= cars.index(car))
            terms += [(room, np.r_[nobody, np.equal(cars, car), nobody]), (rate(room), np.r_[trailing, nobody, nobody])]
            accelerations.append((rate(rate(room)), np.r_[nobody, nobody, trailing]))
    curves = [np.r_[curve[0], curve] for curve, _ in terms] + [np.r_[0, curve] for curve, _ in accelerations]
    rows = tuple((car, name) for name in ("speed", "gap", "acceleration") for car in cars)
    return Plan(rows, np.column_stack([weights for _, weights in terms + accelerations]), np.column_stack(curves))
