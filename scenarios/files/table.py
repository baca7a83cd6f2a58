"""A table of numbers among titles, metadata and footers."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...sim.arrays import Array
from ...sim.errors import InputError, WakemarkWarning, suggest
from . import units
from .cells import DELIMITERS, Row, read_rows, split
from .numbers import decimal_marks, is_blank, is_number, parse

CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})[T ]+)?(?P<clock>\d+:\d\d[\d:.,]*)\s*(?P<zone>\S{0,6})"
)


class DataTable:
    """The header and the data rows of a file. `notes` collects what the user should be told about the reading."""

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.file = path.name
        self.notes: list[str] = []
        rows, self._delimiter = read_rows(path, sheet)
        body = rows[len(rows) // 2 :]
        sample = body[:: len(body) // 200 + 1]
        numbers = Counter(k for row in sample for k, cell in enumerate(row.cells) if _is_value(cell))
        texts = Counter(k for row in sample for k, cell in enumerate(row.cells) if _is_text(cell))
        self._numeric = [k for k in numbers if numbers[k] >= texts[k]]
        first = next((k for k in range(len(rows)) if self._starts_data(rows[k : k + 3])), None)
        if first is None:
            raise InputError(f"{self.file} has no rows of numbers")
        above = [k for k in range(first) if self._is_words(rows[k])]
        if above:
            self.rows = self._without_clutter(rows[above[-1] + 1 :], rows[above[-1]])
        else:
            self.rows = self._without_clutter(self._without_title(rows, first), None)
        width = max(max(k for k, cell in enumerate(row.cells) if cell) + 1 for row in self.rows)
        self.names = self._names([rows[k] for k in above[-2:]], width) if above else [""] * width
        self.bare_names = [re.sub(r"\s*[(\[（].*", "", name).lower() for name in self.names]
        self._marks = decimal_marks(cell for row in self.rows[:: len(self.rows) // 2000 + 1] for cell in row.cells)

    def label(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else f"column {column + 1}"

    def filled(self) -> list[int]:
        """The columns that hold numbers or clock times."""
        return [
            k
            for k in range(len(self.names))
            if any(k < len(row.cells) and _is_value(row.cells[k]) for row in self.rows)
        ]

    def named(self, *tests: Callable[[str], Any]) -> list[int]:
        """The columns whose names pass the first test that any passes.

        Those without numbers come last, but they count: else a spoilt column would give way to an unrelated one.
        """
        for columns in self.filled(), range(len(self.names)):
            for test in tests:
                if found := [k for k in columns if test(units.words(self.names[k]))]:
                    return found
        return []

    def find(self, wanted: Any, option: str) -> int:
        """The column that a user names, by its header (with or without the unit) or its number from 1."""
        text = str(wanted).strip()
        for names, name in (
            (self.names, text),
            ([name.lower() for name in self.names], text.lower()),
            (self.bare_names, text.lower()),
        ):
            if names.count(name) > 1:
                raise InputError(f"{self.file} has several columns named '{text}'; give {option} a column number")
            if name in names:
                return names.index(name)
        if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self.names):
            return int(text) - 1
        raise InputError(f"{option}: {self.file} has no column '{text}'; {suggest(text, filter(None, self.names))}")

    def only(self, candidates: list[int], what: str, option: str) -> int:
        """The single plausible column, or an error that says how to choose."""
        if len(candidates) == 1:
            return candidates[0]
        choices = candidates or self.filled()
        listed = ", ".join(map(self.label, choices[:12])) + ", ..." * (len(choices) > 12)
        raise InputError(f"cannot tell which column of {self.file} is the {what}; choose among {listed} with {option}")

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def numbers(self, column: int) -> Array:
        """A column's values, with NaN for blanks."""
        cells = self.cells(column)
        decimal = self._decimal(column, cells)
        values = np.full(len(cells), np.nan)
        for k, cell in enumerate(cells):
            if not is_blank(cell):
                if (value := parse(cell, decimal)) is None or abs(value) > 1e30:
                    raise self.error(k, column, "is not a number in the style of the others; mend or remove it")
                values[k] = value
        return values

    def error(self, row: int, column: int, problem: str) -> InputError:
        cell = self.cells(column)[row][:40]
        return InputError(f"{self.file}, line {self.rows[row].line}: '{cell}' in {self.label(column)} {problem}")

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(f"{self.file}: {note}", WakemarkWarning, stacklevel=3)

    def _decimal(self, column: int, cells: list[str]) -> str:
        if len(marks := decimal_marks(cells) or self._marks) == 1:
            return min(marks)
        doubtful = next((k for k, cell in enumerate(cells) if "," in cell and is_number(cell)), None)
        if doubtful is None:
            return "."
        if self._delimiter == ";" and not marks:
            return ","
        raise self.error(doubtful, column, "could have a decimal comma or a thousands separator; save it with neither")

    def _numeric_cells(self, row: Row) -> list[str]:
        return [row.cells[k] for k in self._numeric if k < len(row.cells)]

    def _starts_data(self, rows: list[Row]) -> bool:
        cells = [self._numeric_cells(row) for row in rows]
        return (
            sum(map(_is_value, cells[0])) >= min(2, max(1, len(self._numeric)))
            and not any(self._is_words(row) for row in rows[1:-1])
            and not any(map(_is_text, cells[0]))
        )

    def _is_words(self, row: Row) -> bool:
        """A header, title or footer has text and no numbers where the data has numbers."""
        cells = row.cells if self._delimiter == " " else self._numeric_cells(row)
        return any(map(_is_text, row.cells)) and not any(map(_is_value, cells)) and not all(map(is_blank, cells))

    def _without_title(self, rows: list[Row], first: int) -> list[Row]:
        """With no header, a row that is mostly numbers is data with a spoilt cell, and not a title."""
        while first and 2 * sum(map(_is_value, self._numeric_cells(rows[first - 1]))) > len(self._numeric):
            first -= 1
        if any(not _is_comment(row) and any(map(_is_value, row.cells)) for row in rows[:first]):
            self.notes.append(f"what stands before line {rows[first].line} was taken for a title and left out.")
        return rows[first:]

    def _without_clutter(self, rows: list[Row], header: Row | None) -> list[Row]:
        rows = [row for row in rows if not _is_comment(row)]
        rows = [row for row in rows if header is None or row.cells != header.cells]
        end = len(rows)
        while end > 1 and (self._is_words(rows[end - 1]) or (0 in self._numeric and _is_label(rows[end - 1].cells[0]))):
            end -= 1
        if end < len(rows):
            self.notes.append(f"the text from line {rows[end].line} on was taken for a footer and left out.")
        if not rows:
            raise InputError(f"{self.file} has no rows of numbers")
        return rows[:end]

    def _names(self, headers: list[Row], width: int) -> list[str]:
        """The last header row; with the row above it, if the last holds only units."""
        names = self._fitted(headers[-1], width)
        unit_only = rf"\W*(?:{units.pattern(units.SPEED, units.TIME)})\W*"
        if len(headers) == 2 and any(re.fullmatch(unit_only, units.words(name)) for name in names):
            above = self._fitted(headers[0], width, strict=False)
            if sum(map(bool, above)) > 1:
                return [
                    f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(above, names, strict=False)
                ]
        return names

    def _fitted(self, header: Row, width: int, strict: bool = True) -> list[str]:
        """A name for each column, also where the header is delimited otherwise than the data."""
        cells = [header.cells[0].lstrip("#%/ "), *header.cells[1:]]
        spaced = self._delimiter == " "
        if not spaced and sum(map(bool, cells)) > 1 and len(cells) >= width:
            return cells
        line = " ".join(cells).strip()
        after_units = rf"(.*?{units.pattern(units.SPEED, units.TIME)}[)\]]?)[\s,;]*"
        attempts = [
            [cell for cell in cells if cell or not spaced],
            *(split(line, mark) for mark in DELIMITERS[:3]),
            re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line[:100_000]) if spaced else [],
            re.findall(after_units, line[:500], flags=re.IGNORECASE),
            split(line, ","),
        ]
        for names in attempts:
            if len(names) == width:
                return names
        if strict and sum(map(bool, cells)) > 1:
            raise InputError(
                f"{self.file}, line {header.line}: the header has {len(cells)} names for {width} columns; if the "
                "numbers have decimal commas, save the file with semicolons between the columns"
            )
        return [""] * width  # a title


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(CLOCK.fullmatch(cell))


def _is_text(cell: str) -> bool:
    return not is_blank(cell) and not _is_value(cell)


def _is_comment(row: Row) -> bool:
    """A spreadsheet's errors, such as #DIV/0! and ####, only look like comments."""
    cell = row.cells[0]
    failed = any(row.cells[1:]) and re.fullmatch(r"#[A-ZÀ-Ý/0]+[!?]|#{3,}", cell)
    return cell.startswith(("#", "%", "//")) and not is_blank(cell) and not failed


def _is_label(cell: str) -> bool:
    return _is_text(cell) and cell[0].isalpha()
