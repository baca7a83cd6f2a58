"""How many trials go through the engine together."""

from collections.abc import Sequence

from .simulation import Stage

FASTEST = 2000
"""Enough to hide Python's overhead. Not a power of two, whose rows would all compete for the same cache sets."""
MEMORY = 500e6


def batch_size(stages: Sequence[Stage], extra_values: int = 0) -> int:
    """The batch that fits in memory, where a trial also keeps `extra_values` numbers of its caller's."""
    return int(max(1, min(FASTEST, MEMORY // (8 * (max(map(values_kept, stages)) + extra_values)))))


def values_kept(stage: Stage) -> int:
    """Roughly how many numbers one trial keeps: the windows dominate, at a detector's `width` a sample."""
    values = 0
    for agent, model in stage.loop.models.items():
        m = len(model.channels)
        values += m * (12 + 2 * stage.network.latency(agent))
        for test in stage.tests.get(agent, ()):
            values += test.window * getattr(test.detector, "width", 4 * m)
    return values


def split(trials: range, size: int) -> list[range]:
    """Nearly equal batches of at most `size` trials."""
    count = -(-len(trials) // size)
    return [trials[len(trials) * k // count : len(trials) * (k + 1) // count] for k in range(count)]
