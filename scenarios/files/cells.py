"""A delimited text file or a workbook, as rows of text cells."""

import csv
import datetime
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from ...sim.errors import InputError, suggest
from .numbers import is_blank, is_number
from .text import read_bytes, read_text

DELIMITERS = ("\t", ";", "|", ",", " ")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path, sheet: str | None = None) -> tuple[list[Row], str | None]:
    """The rows that are not empty, and the delimiter (None for a workbook)."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old Excel file; save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data, sheet), None
    lines = _lines(read_text(path))
    if lines and (declared := re.fullmatch('"?sep=(.)"?', lines[0][1].strip(" "))):
        delimiter, lines = declared[1], lines[1:]
    else:
        body = [line for _, line in lines[len(lines) // 2 :]]
        sample = body[:: len(body) // 40 + 1]
        delimiter = max(DELIMITERS, key=lambda mark: _fit(sample, mark))
    rows = [Row(number, split(line, delimiter)) for number, line in lines]
    return [row for row in rows if any(row.cells)], delimiter


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = line.split(delimiter)
    if '"' in line and delimiter not in '" \n' and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().removeprefix("'").removeprefix('="').removesuffix('"') for cell in cells]


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not empty, with their numbers. A quoted cell may run over a few, as a wrapped header does."""
    lines = text.split("\n")
    odd = [k for k, line in enumerate(lines) if line.count('"') % 2]
    for start, end in zip(odd[::2], odd[1::2], strict=False):
        opens, closes = re.search('(^|[,;\t])"[^"]*$', lines[start]), re.match('[^"]*"([,;\t]|$)', lines[end])
        if opens and closes and not any(is_number(line[:1]) for line in lines[start + 1 : end]):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _fit(lines: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, on the lines that the delimiter splits at all."""
    score = 0.0
    for line in lines:
        cells = split(line, delimiter)
        filled = [cell for cell in cells if not is_blank(cell)]
        if len(cells) > 1 and filled:
            # A tab, a semicolon or a bar in the data is hardly ever anything but the delimiter.
            score += sum(map(is_number, filled)) / len(filled) + (delimiter in "\t;|" and any(map(is_number, filled)))
    return score


def _workbook(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs write a wrong size
                rows = (Row(number, list(map(_text, row))) for number, row in enumerate(page.values, 1))
                sheets[page.title] = [row for row in rows if any(row.cells)]
    except Exception as error:  # a damaged archive can raise almost anything
        raise InputError(f"{path.name} is not a readable .xlsx workbook: {error}") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path.name} has no sheet '{sheet}'; {suggest(sheet, sheets)}")
        return sheets[sheet]
    filled = [name for name, rows in sheets.items() if any(is_number(cell) for row in rows for cell in row.cells)]
    if len(filled) > 1:
        raise InputError(
            f"{path.name} has numbers in the sheets {', '.join(filled)}; choose one with --sheet (key: sheet)"
        )
    return sheets[filled[0]] if filled else []


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # never mistaken for a number with a thousands separator
    return "" if value is None else str(value).strip()
