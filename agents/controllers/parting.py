"""Whether the car ahead has stopped keeping up with the leader, as one that falls back does."""

import numpy as np

from ...sim.arrays import Array
from ..laws.flatbed import Flatbed
from ..laws.path import Path
from ..laws.situation import Situation

CHASE_THE_LEADER = Flatbed, Path
"""They give up 2.5 to 4 m of gap for each m/s by which the car ahead is slower than the leader."""
SECONDS = 10.0
"""The cars have parted once the leader is faster by the planned gap in this time."""


class Parting:
    def __init__(self, trials: int) -> None:
        self._parted = np.zeros(trials, dtype=bool)

    def __call__(self, car: Situation) -> Array:
        """It holds until the car ahead has all but caught up with the leader's speed."""
        leader = car.heard(car.leader).speed - car.planned_to(car.leader).rate
        shortfall = leader - (car.radar.ahead_speed - car.planned.rate)
        self._parted = shortfall > np.where(self._parted, 0.2, 1) * car.planned.gap / SECONDS
        return self._parted
