"""All that a detector is told: the public model once, and a sample at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ...sim.arrays import Array
from ...sim.system import slices_by_owner
from .second_order import Predictor


class Sample(NamedTuple):
    """One agent's data for one step. Arrays have the shape (channels, trials), and must not be changed."""

    step: int
    watermark: Array
    """The agent's own watermark at this step."""
    deviation: Array
    """What was received, less what the plan and the announced commands explain."""
    residual: Array
    """The observer's prediction less what was received."""
    heard: Array | None
    """Which channels arrived; None if all did."""
    usable: Array | None
    """Which channels count as evidence; None if all do. Elsewhere deviation and residual are 0."""


@dataclass(frozen=True, eq=False)
class View:
    """One agent's null hypothesis."""

    agent: int
    dt: float
    channels: tuple[tuple[int, str], ...]
    """The source and the name of each row of a sample."""
    watermark: Array
    """The covariance of the agent's watermark."""
    covariance: Array
    """The covariance of the residual."""
    lags: dict[int, int | None]
    """For each source, the k' of Condition 1, or None where the condition fails."""
    R: dict[int, Array]
    """For each source, the covariance of ψ = [watermark k'+1 steps ago; residual]. Without a lag, k' is taken as 0."""
    predictor: Callable[[tuple[int, ...], int | None], Predictor]
    """The Kalman predictor of some sources' deviations, given the number of the agent whose watermark is known."""

    @cached_property
    def rows(self) -> dict[int, slice]:
        """Each source's rows of a sample."""
        return slices_by_owner(source for source, _ in self.channels)

    @property
    def sources(self) -> tuple[int, ...]:
        return tuple(self.rows)

    def __deepcopy__(self, memo: Any) -> "View":
        return self  # detectors are copied for each batch, and may keep their view
