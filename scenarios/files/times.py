"""The time column of a table: seconds, other units, epoch times, clock times or dates."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...sim.arrays import Array
from ...sim.errors import InputError
from . import units
from .numbers import is_blank
from .table import CLOCK, DataTable

_TIME_WORDS = re.compile(r"time|(?<![a-z])(?:t|zeit|temps|tiempo|tempo|clock|epoch|elapsed|utc)(?![a-z])|时间|時間")
SPEED_WORDS = re.compile(  # Chinese "acceleration" ends in "speed"
    r"speed|veloci|geschwindigkeit|vitesse|(?<![a-z])(?:v|vel|spd)(?![a-z])|(?<!加)速度|车速|車速"
)
DAY = 86_400


def time_column(table: DataTable, wanted: Any) -> int:
    if wanted is not None:
        return table.find(wanted, "--time")
    candidates = table.named(
        lambda name: _TIME_WORDS.search(name) and not SPEED_WORDS.search(name),
        lambda name: units.unit_in(name, units.TIME) and not SPEED_WORDS.search(name),
    )
    if not candidates and len(filled := table.filled()) == 2:  # of two columns, time is the one that only rises
        candidates = [k for k in filled if not SPEED_WORDS.search(units.words(table.names[k])) and _rises(table, k)]
    return table.only(candidates, "time", "--time (key: time)")


def seconds(table: DataTable, column: int, unit: str | None) -> Array:
    """The column in seconds, with NaN for blanks. Plain numbers with no unit are seconds, as everywhere here."""
    if any(CLOCK.fullmatch(cell) for cell in table.cells(column)[:50]):
        return _clock_times(table, column)
    values = table.numbers(column)
    unit = units.given_unit(unit, units.TIME, "--time-unit") if unit else units.unit_in(table.names[column], units.TIME)
    if unit is None and (np.abs(values) > 1e11).any():
        raise InputError(
            f"{table.label(column)} of {table.file} is too large to be seconds; give --time-unit (key: time_unit) "
            "as ms, us or ns"
        )
    return values * units.TIME[unit or "s"][0]


def _rises(table: DataTable, column: int) -> bool:
    times = seconds(table, column, "s")
    return bool((np.diff(times[~np.isnan(times)]) > 0).all())


def _clock_times(table: DataTable, column: int) -> Array:
    cells = table.cells(column)
    matches = {k: CLOCK.fullmatch(cell) for k, cell in enumerate(cells) if not is_blank(cell)}
    dates = {match["date"] for match in matches.values() if match}
    times = np.full(len(cells), np.nan)
    for k, match in matches.items():
        try:
            times[k] = _moment(match, needs_date=len(dates) > 1)
        except (ValueError, OverflowError):
            problem = "is not a clear time; write hh:mm:ss, and a date that changes as yyyy-mm-dd"
            raise table.error(k, column, problem) from None
    if dates == {None}:  # a clock that falls back by most of a day has passed midnight
        known = list(matches)
        times[known] = np.unwrap(times[known], period=DAY)
    return times


def _moment(match: re.Match[str] | None, needs_date: bool) -> float:
    if match is None:
        raise ValueError
    parts, zone = match["clock"].replace(",", ".").split(":"), match["zone"].upper()
    if len(parts) == 2 and "." in parts[1]:  # Excel's mm:ss.0; a bare 13:44 could be hours or minutes
        parts.insert(0, "0")
    hours, minutes, rest = map(float, parts)
    if zone in ("AM", "PM"):
        hours, zone = hours % 12 + 12 * (zone == "PM"), ""
    day = (match["date"] or "").replace("/", "-") if needs_date else "1970-01-01"
    midnight = datetime.fromisoformat(f"{day}T00:00{zone.replace('UTC', 'Z')}")
    return midnight.replace(tzinfo=midnight.tzinfo or UTC).timestamp() + 3600 * hours + 60 * minutes + rest
