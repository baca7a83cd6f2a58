"""A sheet of an .xlsx or .xls workbook, as rows of text cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from ...sim.errors import InputError, suggest
from .cells import Row
from .numbers import is_number
from .table import Question
from .text import MAX_BYTES

_OLD, _NEW = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith(_OLD) or (data.startswith(_NEW) and b".npy" not in data[:300])


def workbook_rows(file: str, data: bytes, sheet: str | None) -> list[Row]:
    """The rows that are not empty."""
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for title, values in (_old if data.startswith(_OLD) else _new)(data):
                rows = (Row(number, list(map(_text, row))) for number, row in enumerate(values, 1))
                sheets[title] = [row for row in rows if any(row.cells)]
    except Exception as error:  # a damaged file can raise almost anything
        raise InputError(
            f"{file} is not a readable .xlsx or .xls workbook ({error}); save it as one, or as CSV"
        ) from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{file} has no sheet '{sheet}'; {suggest(sheet, sheets)}")
        return sheets[sheet]
    filled = [name for name, rows in sheets.items() if any(is_number(cell) for row in rows for cell in row.cells)]
    if len(filled) > 1:
        raise Question(f"{file} has numbers in the sheets {', '.join(filled)}; choose one with --sheet (key: sheet)")
    return sheets[filled[0]] if filled else []


def _new(data: bytes) -> Sheets:
    import openpyxl

    if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
        raise ValueError(f"it unpacks to over {MAX_BYTES // 10**6} MB")
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some programs write a wrong size
        yield page.title, page.values


def _old(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 60:  # a time of day, or a duration
            return datetime.timedelta(seconds=round(cell.value * 86_400, 3))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    for page in book.sheets():
        yield page.name, (map(value, row) for row in page.get_rows())


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e18:
        return str(int(value))
    if isinstance(value, float):
        return f"{value:.17e}"  # never mistaken for a number with a thousands separator
    return "" if value is None else str(value).strip()
