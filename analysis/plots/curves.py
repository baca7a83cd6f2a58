"""Lines with intervals, from tables of rates."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from .style import GREY, axes, legend, literal, pick, series


def lines(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[int, str, pd.DataFrame]]:
    """The number, the label and the rows of each line: one for each value of those keys that vary."""
    keys = [key for key in keys if table[key].nunique() > 1] or ["detector"]
    for k, (values, rows) in enumerate(table.groupby(keys, sort=False)):
        named = zip(keys, values, strict=True)
        words = (value if isinstance(value, str) else f"{key.split('.')[-1]} {value}" for key, value in named)
        yield k, literal(", ".join(words)), rows


def with_intervals(
    ax: Axes, x: Sequence[float], rows: pd.DataFrame, rate: str, k: int, label: str, **look: Any
) -> None:
    value, low, high = (rows[rate + end].to_numpy(float, na_value=float("nan")) for end in ("", "_low", "_high"))
    errors = (value - low).clip(min=0), (high - value).clip(min=0)
    ax.errorbar(x, value, errors, label=label, linewidth=1.2, capsize=2, clip_on=False, **series(k) | look)


def roc_curves(table: pd.DataFrame, agent: int | None, ax: Axes | None, keys: Sequence[str] = ()) -> Axes:
    agent = agent or table.groupby("agent").power.mean().idxmax()
    table = pick(table, "agent", agent).query("false_alarm_rate > 0")
    ax = axes(ax, "false-alarm rate", f"power of agent {agent}")
    for k, label, rows in lines(table, ["detector", *keys]):
        rows = rows.sort_values("false_alarm_rate")
        with_intervals(ax, rows.false_alarm_rate.tolist(), rows, "power", k, label)
    chance = [table.false_alarm_rate.min() ** (1 - k / 50) for k in range(51)]
    ax.plot(chance, chance, ":", color=GREY, label="chance")
    ax.set(xscale="log", ylim=(0, 1))
    return legend(ax)
