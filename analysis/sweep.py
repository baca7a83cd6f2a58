"""The grid of a study."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from ..agents.plugins import name_of
from ..scenarios.experiment import Draft, Shared
from ..scenarios.scenario import Scenario
from ..scenarios.tables import brief, plain
from ..sim.errors import InputError

MAX_CELLS = 10_000


class Cell(NamedTuple):
    labels: dict[str, Any]
    """The swept keys and their values, as the tables show them."""
    draft: Draft


def axes(scenario: Scenario, sweep: Mapping[str, Any] | None) -> dict[str, Sequence[Any]]:
    """The swept keys of the scenario and of the call, each with its values."""
    result: dict[str, Sequence[Any]] = {}
    for key, values in (_dotted(scenario.sweep) | _dotted(sweep or {})).items():
        if isinstance(values, str) or not isinstance(values, Iterable) or not (values := tuple(map(plain, values))):
            raise InputError(f"the sweep of '{key}' needs a list of values")
        result[key] = values
    if math.prod(map(len, result.values())) > MAX_CELLS:
        raise InputError(f"this sweep has more than the limit of {MAX_CELLS:,} cells; sweep fewer values")
    return result


def cells(scenario: Scenario, grid: dict[str, Sequence[Any]]) -> list[Cell]:
    """Every cell, checked and designed. The last key varies fastest."""
    columns = {"detector.table" if key == "detector" else key: _labels(key, values) for key, values in grid.items()}
    shared = Shared()
    result = []
    for values, shown in zip(product(*grid.values()), product(*columns.values()), strict=True):
        labels = dict(zip(columns, shown, strict=True))
        try:
            result.append(
                Cell(labels, Draft(scenario.set({"sweep": None, **dict(zip(grid, values, strict=True))}), shared))
            )
        except InputError as error:
            if labels:
                error.args = (f"with {', '.join(f'{key}={value}' for key, value in labels.items())}: {error}",)
            raise
    return result


def labelled(table: pd.DataFrame, labels: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A table with the swept keys in place of its `cell` column."""
    keys = pd.DataFrame(labels, index=range(len(labels))).iloc[table["cell"]].reset_index(drop=True)
    return pd.concat([keys, table.drop(columns="cell").reset_index(drop=True)], axis=1)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted `platoon.size` as nested tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _labels(key: str, values: Sequence[Any]) -> list[Any]:
    """Numbers stay numbers; anything else becomes a short text that differs from value to value."""
    if all(isinstance(value, int | float | str) for value in values) and len(set(values)) < len(values):
        raise InputError(f"the sweep of '{key}' lists a value twice")
    if all(isinstance(value, int | float) for value in values):
        return list(values)
    texts = [name_of(value) if callable(value) or isinstance(value, str) else _text(value) for value in values]
    return texts if len(set(texts)) == len(texts) else [f"{k}: {text}" for k, text in enumerate(texts, 1)]


def _text(value: Any) -> str:
    if isinstance(value, tuple) and value and all(isinstance(item, Mapping) for item in value):
        return " + ".join(map(_text, value))
    if isinstance(value, Mapping):
        return " ".join(
            f"{key}={name_of(item) if callable(item) or isinstance(item, str) else brief(item)}"
            for key, item in value.items()
        )
    return (
        brief(value) if isinstance(value, tuple | int | float | None) else getattr(value, "name", "") or name_of(value)
    )
