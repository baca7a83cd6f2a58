"""What all the figures share."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...sim.errors import InputError

COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#332288", "#999933", "#000000"
"""They stay apart under every common colour blindness. Attacks and alarms have one of their own."""
DANGER, GREY = "#D55E00", "#777777"
MARKERS = "osD^vPX*"
SIZE = 7.0, 3.4


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """A user's text, which Matplotlib must neither typeset as mathematics nor hide from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes) -> Axes:
    if count := len(ax.get_legend_handles_labels()[1]):
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + count // 14)
    return ax


def series(k: int) -> dict[str, Any]:
    """The look of the k-th line."""
    dashes = ("-", "--", ":", "-.")[k // len(COLOURS) % 4]
    return {
        "color": COLOURS[k % len(COLOURS)],
        "marker": MARKERS[k % len(MARKERS)],
        "linestyle": dashes,
        "markersize": 4,
    }


def agent_looks(ax: Axes, agents: Sequence[int], noun: str) -> dict[int, dict[str, Any]]:
    """A colour and a label for each of a few agents. Many get shades, and a colour bar."""
    if max(agents) <= len(COLOURS):
        return {agent: {"color": COLOURS[agent - 1], "label": f"{noun} {agent}"} for agent in agents}
    shades = mpl.cm.ScalarMappable(mpl.colors.Normalize(1, max(agents)), "viridis")
    ax.figure.colorbar(shades, ax=ax, label=noun, ticks=whole_numbers(), location="top", aspect=50)
    return {agent: {"color": shades.to_rgba(agent)} for agent in agents}  # type: ignore[arg-type]


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(integer=True, min_n_ticks=1)


def pick(table: pd.DataFrame, column: str, value: Any) -> pd.DataFrame:
    """The rows with a value in a column; all of them for None."""
    if value is None:
        return table
    one_of(value, table[column].unique(), column)
    return table[table[column] == value]


def one_of(value: Any, choices: Iterable[Any], what: str) -> None:
    if value not in (choices := list(choices)):
        raise InputError(f"there is no {what} {value!r} to plot; choose from {', '.join(map(str, choices)) or 'none'}")
