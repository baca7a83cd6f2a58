"""Gains for the kinematic platoon."""

import numpy as np

from ...sim.arrays import Array

PAPER_K = np.array([[-1, 0.1, 0, 0, 0], [1, -1, -2, 0.1, 0], [0.5, -0.5, 0.5, -1, -2]])
PAPER_L = np.array(
    [[-0.5, 0.05, 0, 0, 0], [0, -0.5, 0, 0, 0], [0, 0, -0.5, 0.05, 0], [0, 0, 0, -0.5, 0], [0, 0, 0, 0, -0.5]]
)


def neighbour_law(sources: dict[int, tuple[int, ...]], dt: float) -> Array:
    """The law of the paper's first two cars, for any size and graph; `sources` lists the cars front to back.

    Each car damps its own speed error, closes its own gap, matches the mean speed of the cars that it hears, and
    yields a little to the car behind if it hears it. Its poles do not drift towards instability with the platoon's
    size, as those of LQR do. The bandwidth is 1 rad/s, or less if the sampling is too slow for that.
    """
    bandwidth = min(1.0, 0.15 / dt)
    cars = list(sources)
    place = {car: k for k, car in enumerate(cars)}
    K = np.zeros((len(cars), 2 * len(cars) - 1))
    for k, car in enumerate(cars):
        others = [place[source] for source in sources[car] if source != car]
        K[k, 2 * k] = -bandwidth * (2 if others or k else 1)
        for other in others:
            K[k, 2 * other] = bandwidth / len(others)
        if k:
            K[k, 2 * k - 1] = -(bandwidth**2)
        if k + 1 in others:
            K[k, 2 * k + 1] = 0.1 * bandwidth**2
    return K
