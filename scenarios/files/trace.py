"""Speed traces."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...sim.arrays import Array
from ...sim.errors import InputError
from . import units
from .table import DataTable
from .times import SPEED_WORDS, seconds, time_column


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Speeds in m/s at rising times from 0, and how they were read."""

    time: Array
    speed: Array
    rows: int
    time_column: str
    speed_column: str
    unit: str
    notes: tuple[str, ...]

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    @property
    def max_speed(self) -> float:
        return float(self.speed.max())

    @property
    def distance(self) -> float:
        return float(np.trapezoid(self.speed, self.time))

    def to_dict(self) -> dict[str, Any]:
        """The document that `wakemark trace --json` prints."""
        keys = "rows", "duration", "max_speed", "distance", "time_column", "speed_column", "unit", "notes"
        return {key: getattr(self, key) for key in keys}

    def __repr__(self) -> str:
        return (
            f"Time is {self.time_column}, and speed is {self.speed_column} in {self.unit}.\n{self.rows} rows cover "
            f"{self.duration:g} s and {self.distance:.1f} m, at up to {self.max_speed:.3f} m/s."
        )


def read_trace(
    path: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    speed: str | int | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
) -> Trace:
    """Read a speed trace from delimited text or an .xlsx workbook.

    `time` and `speed` name columns, or number them from 1. They and `unit` are needed only where the header leaves
    a doubt. Whatever is sorted, merged, bridged or left out is reported in a warning and in `notes`.
    """
    table = DataTable(Path(path), sheet)
    when = time_column(table, time)
    what = _speed_column(table, speed, when)
    unit = _unit(table, what, unit)
    times, speeds = seconds(table, when, time_unit), table.numbers(what) * units.SPEED[unit][0]
    if (untimed := np.isnan(times) & ~np.isnan(speeds)).any():
        raise table.error(int(untimed.argmax()), what, "has no time; give it one or remove the row")
    known = ~np.isnan(speeds)
    if not known.all():
        table.notes.append(
            f"{table.label(what)} is blank in {np.sum(~known)} of {len(known)} rows, which were left out."
        )
    times, speeds = _in_order(table, times[known], speeds[known])
    if len(times) < 2:
        raise InputError(f"{table.label(what)} of {table.file} has speeds at fewer than two times")
    _note_oddities(table, times, speeds)
    table.warn()
    return Trace(times, speeds, int(known.sum()), table.label(when), table.label(what), unit, tuple(table.notes))


def _speed_column(table: DataTable, wanted: Any, time: int) -> int:
    if wanted is not None:
        if (column := table.find(wanted, "--speed")) == time:
            raise InputError(
                f"{table.label(time)} of {table.file} cannot be both time and speed; check --time and --speed"
            )
        return column
    named = table.named(lambda name: SPEED_WORDS.search(name) or units.unit_in(name, units.SPEED))
    candidates = [k for k in named if k != time] or [k for k in table.filled() if k != time]
    return table.only(candidates, "speed", "--speed (key: speed)")


def _unit(table: DataTable, column: int, given: str | None) -> str:
    stated = units.unit_in(table.names[column], units.SPEED)
    unit = units.given_unit(given, units.SPEED, "--unit") if given else stated
    if unit is None:
        raise InputError(
            f"{table.label(column)} of {table.file} states no speed unit; give --unit (key: unit) as one of "
            f"{', '.join(units.SPEED)}"
        )
    if stated not in (None, unit):
        table.notes.append(f"the header says {stated}, but the speeds were read as {unit}, as asked.")
    return unit


def _in_order(table: DataTable, times: Array, speeds: Array) -> tuple[Array, Array]:
    if (np.diff(times) < 0).any():
        table.notes.append("the rows were out of time order, and were sorted.")
    # Rounding to the microsecond undoes the error of subtracting epoch times.
    distinct, which, counts = np.unique(
        (times - times.min(initial=np.inf)).round(6), return_inverse=True, return_counts=True
    )
    if len(distinct) < len(times):
        table.notes.append(f"rows that repeat a time ({len(times) - len(distinct)}) were averaged.")
    return distinct, np.bincount(which, speeds) / counts


def _note_oddities(table: DataTable, times: Array, speeds: Array) -> None:
    steps = np.diff(times)
    if (gaps := steps > 1.5 * np.median(steps)).any():
        table.notes.append(
            f"gaps between samples ({gaps.sum()}) were bridged with straight lines; the longest is {steps.max():g} s, "
            f"from {times[steps.argmax()]:g} s."
        )
    if speeds.min() < -0.5 or speeds.max() > 100:
        table.notes.append(
            f"the speeds run from {speeds.min():.3g} to {speeds.max():.3g} m/s; check the column and unit."
        )
