"""Speed traces."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...sim.arrays import Array
from ...sim.errors import InputError
from . import units
from .numbers import parse
from .opening import open_table
from .selecting import NOT_THE_CAR, OPTION, keep_speeds, keep_vehicle, refuse_mixed_drives, stated_unit
from .table import DataTable, Question
from .times import SPEED_WORDS, seconds, time_column

T = TypeVar("T")
HARDEST, NOISE = 15.0, 2.0
"""No road vehicle changes its speed by more m/s² than this; and the m/s that a sensor's noise may add."""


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
    vehicle: str | int | None = None,
) -> Trace:
    """Read a speed trace. Options are needed only where the file leaves a doubt, and one error lists all that are.

    Whatever is sorted, merged, bridged or left out is reported in a warning and in `notes`.

    Parameters
    ----------
    path : delimited text, a workbook, a .mat, .npz or Parquet file, or SUMO's floating-car XML; gzipped or not.
    time, speed : the columns, by name or by number from 1.
    unit : "m/s", "km/h", "mph", "ft/s" or "knots".
    time_unit : "s", "ms", "us", "ns", "min", "h" or "d"; or the seconds that one frame lasts.
    sheet : the workbook's sheet.
    vehicle : one vehicle of a file that holds many, or "COLUMN=VALUE" to pick rows by any column.

    Examples
    --------
    >>> _ = Path("drive.csv").write_text("time (s),speed (km/h)\\n0,36\\n10,72\\n")
    >>> read_trace("drive.csv").distance
    150.0
    """
    table, questions = open_table(Path(path), sheet, holding=speed or time), []

    def asking(function: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return function(table, *arguments)
        except Question as question:
            questions.append(str(question))
            return None

    asking(keep_vehicle, vehicle, vehicle is None and _times_repeat(table, time))
    asking(keep_speeds)
    when = asking(time_column, time)
    times = None if when is None else asking(seconds, when, time_unit)
    if when is None and time_unit is None and any(_is_epoch(table, k) for k in table.named(re.compile("time").search)):
        questions.append("if it is the one that is too large to be seconds, also give --time-unit (key: time_unit)")
    what = asking(_speed_column, speed, when)
    unit = asking(_unit, what, unit)
    if len(questions) > 1:
        raise Question("; ".join(f"({k}) {question}" for k, question in enumerate(questions, 1)))
    if questions:
        raise Question(questions[0])
    assert when is not None and what is not None and times is not None and unit
    return _trace(table, when, what, times, unit)


def _trace(table: DataTable, when: int, what: int, times: Array, unit: str) -> Trace:
    speeds = table.numbers(what) * units.SPEED[unit][0] * table.factor(what)
    if (untimed := np.isnan(times) & ~np.isnan(speeds)).any():
        raise table.error(int(untimed.argmax()), what, "has no time; give it one or remove the row")
    refuse_mixed_drives(table, [k for k in range(len(table.names)) if k not in (when, what)], times, speeds)
    known = ~np.isnan(speeds)
    if not known.all():
        blank = f"is blank in {np.sum(~known)} of {len(known)} rows, which were left out"
        table.notes.append(f"{table.label(what)} {blank}.")
    times, speeds = _in_order(table, times[known], speeds[known])
    if len(times) < 2:
        raise InputError(f"{table.label(what)} of {table.file} has speeds at fewer than two times")
    _note_oddities(table, times, speeds)
    table.warn()
    return Trace(times, speeds, int(known.sum()), table.label(when), table.label(what), unit, tuple(table.notes))


def _times_repeat(table: DataTable, wanted: Any) -> bool:
    """A time that cannot be read yet may repeat too."""
    if not any(re.search("id$|sender|name", name) for name in table.bare_names):
        return False
    try:
        times = seconds(table, time_column(table, wanted), "s")
    except InputError:
        return True
    return len(np.unique(times)) < 0.9 * len(times)


def _is_epoch(table: DataTable, column: int) -> bool:
    return any((parse(cell, ".") or 0) > 1e11 for cell in table.cells(column, 5))


def _speed_column(table: DataTable, wanted: Any, time: int | None) -> int:
    if wanted is not None:
        if (column := table.find(wanted, "--speed")) == time:
            raise InputError(
                f"{table.label(column)} of {table.file} cannot be both time and speed; check --time and --speed"
            )
        return column
    named = table.named(lambda name: SPEED_WORDS.search(name) or units.unit_in(name, units.SPEED))
    candidates = [k for k in named if k != time]
    if all(NOT_THE_CAR.search(table.names[k].lower()) for k in candidates):  # such as the speed limit
        candidates = [k for k in table.filled() if k != time]
    return table.only(candidates, "speed", "--speed (key: speed)")


def _unit(table: DataTable, column: int | None, given: str | None) -> str | None:
    """While the column is in doubt, so is the unit, unless some header states one."""
    headers = table.names if column is None else [table.names[column]]
    stated = next(filter(None, (units.unit_in(name, units.SPEED) for name in headers)), None) or stated_unit(table)
    unit = units.given_unit(given, units.SPEED, "--unit") if given else stated
    if unit is None:
        where = table.file if column is None else f"{table.label(column)} of {table.file}"
        raise Question(f"{where} states no speed unit; give --unit (key: unit) as one of {', '.join(units.SPEED)}")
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
    means = np.bincount(which, speeds) / counts
    if len(distinct) < len(times):
        if len(distinct) > 1 and np.mean(np.abs(speeds - means[which]) > NOISE / 2) > 0.25:
            raise Question(
                f"{table.file} has up to {counts.max()} rows at one time, with speeds that differ; if they are of "
                f"several vehicles or runs, pick one with {OPTION} as COLUMN=VALUE, or else choose a finer --time"
            )
        table.notes.append(f"rows that repeat a time ({len(times) - len(distinct)}) were averaged.")
    return distinct, means


def _note_oddities(table: DataTable, times: Array, speeds: Array) -> None:
    steps = np.diff(times)
    if (gaps := steps > 1.5 * np.median(steps)).any():
        table.notes.append(
            f"gaps between samples ({gaps.sum()}) were bridged with straight lines; the longest is {steps.max():g} s, "
            f"from {times[steps.argmax()]:g} s."
        )
    if (leaps := np.abs(np.diff(speeds)) > HARDEST * steps + NOISE).any():
        k = leaps.argmax()
        table.notes.append(
            f"the speed changes faster than a car can ({leaps.sum()} times), first from {speeds[k]:.3g} to "
            f"{speeds[k + 1]:.3g} m/s in {steps[k]:g} s at {times[k]:g} s; check those rows and the units."
        )
    if times[-1] < 0.5 or np.median(steps) > 60:
        table.notes.append(f"its {len(times)} times cover {times[-1]:g} s; check the column and its unit.")
    if speeds.min() < -0.5 or speeds.max() > 100:
        table.notes.append(
            f"the speeds run from {speeds.min():.3g} to {speeds.max():.3g} m/s; check the column and unit."
        )
