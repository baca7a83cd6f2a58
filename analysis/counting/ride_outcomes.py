"""What happened to each car: how close it came, whether it collided, and how the ride felt."""

import numpy as np

from ...agents.attacks.schedule import NEVER
from ...sim.arrays import Array, kernel
from ...sim.world.platoon import Platoon
from .alarm_counts import seconds

_LEAST_GAP, _URGENCY, _CRASH, _IMPACT, _GAP, _ERROR, _WORST_ERROR, _ACCELERATION, _JERK, _PREVIOUS = range(10)


class Outcomes:
    """Running summaries for every trial of a batch. A collision is a gap of 0 or less; cars then drive on."""

    def __init__(self, cars: list[int], trials: int, dt: float) -> None:
        self._dt = dt
        self._sums = np.zeros((max(cars) + 1, 10, trials))
        self._sums[:, _LEAST_GAP], self._sums[:, _CRASH] = np.inf, NEVER
        self._driven, self._followed = np.zeros((2, max(cars) + 1), dtype=np.int64)

    def update(self, platoon: Platoon, step: int) -> None:
        _add(step, np.array(platoon.cars), *platoon.motion(step), self._driven, self._followed, self._sums)

    def note_collisions(self, platoon: Platoon, step: int) -> None:
        """All that is needed of a chance twin."""
        for car, gap in zip(platoon.cars[1:], platoon.gaps(step), strict=True):
            if gap.min() <= 0:
                np.minimum(self._sums[car, _CRASH], step, out=self._sums[car, _CRASH], where=gap <= 0)

    def collision(self, car: int | None = None) -> Array:
        """The step at which a car, or else any car, first ran into the one ahead."""
        return self._sums[:, _CRASH].min(axis=0) if car is None else self._sums[car, _CRASH]

    def columns(self, car: int) -> dict[str, Array]:
        """One car's outcomes, with NaN where they do not apply."""
        sums, driven = self._sums[car], self._driven[car]
        followed = self._followed[car] or np.nan
        crashed = sums[_CRASH] < NEVER
        return {
            "min_gap": np.where(followed > 0, sums[_LEAST_GAP], np.nan),
            "min_ttc": np.where(crashed, 0, 1 / np.where(sums[_URGENCY] > 0, sums[_URGENCY], np.nan)),
            "collision_time": seconds(sums[_CRASH], self._dt),
            "impact_speed": np.where(crashed, sums[_IMPACT], np.nan),
            "mean_gap": sums[_GAP] / followed,
            "rms_gap_error": np.sqrt(sums[_ERROR] / followed),
            "max_gap_error": np.where(followed > 0, sums[_WORST_ERROR], np.nan),
            "rms_acceleration": np.sqrt(sums[_ACCELERATION] / driven),
            "rms_jerk": np.sqrt(sums[_JERK] / max(driven - 1, 1)) / self._dt,
        }


@kernel
def _add(
    step: int,
    cars: Array,
    speed: Array,
    gap: Array,
    gap_error: Array,
    acceleration: Array,
    driven: Array,
    followed: Array,
    all_sums: Array,
) -> None:
    trials = range(speed.shape[1])
    for place, car in enumerate(cars):
        sums = all_sums[car]
        has_previous = 1.0 if driven[car] else 0.0
        driven[car] += 1
        for t in trials:
            a = acceleration[place, t]
            sums[_ACCELERATION, t] += a * a
            sums[_JERK, t] += has_previous * (a - sums[_PREVIOUS, t]) ** 2
            sums[_PREVIOUS, t] = a
        if place == 0:
            continue
        followed[car] += 1
        for t in trials:
            sums[_ERROR, t] += gap_error[place, t] ** 2
            sums[_WORST_ERROR, t] = max(sums[_WORST_ERROR, t], abs(gap_error[place, t]))
        touching = 0
        for t in trials:
            room = gap[place, t]
            touching += room <= 0
            sums[_GAP, t] += room
            sums[_LEAST_GAP, t] = min(sums[_LEAST_GAP, t], room)
        for t in trials:
            sums[_URGENCY, t] = max(
                sums[_URGENCY, t], (speed[place, t] - speed[place - 1, t]) / max(gap[place, t], 1e-9)
            )
        if touching:
            for t in trials:
                if gap[place, t] <= 0 and step < sums[_CRASH, t]:
                    sums[_CRASH, t], sums[_IMPACT, t] = step, speed[place, t] - speed[place - 1, t]
