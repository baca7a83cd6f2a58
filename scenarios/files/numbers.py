"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "<na>"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_STYLES = {
    ".": re.compile(rf"[+-]?(?:\d+\.?\d*|\.\d+|[1-9]\d{{0,2}}(?:[, '’]\d{{3}})+(?:\.\d*)?){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[+-]?(?:\d+,?\d*|,\d+|[1-9]\d{{0,2}}(?:[. '’]\d{{3}})+(?:,\d*)?){_EXPONENT}", re.ASCII),
}


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def parse(cell: str, decimal: str) -> float | None:
    """The number in a cell, given the decimal mark; None if it holds none."""
    if len(cell) > 400 or not _STYLES[decimal].fullmatch(cell):
        return None
    if decimal == "." and "," not in cell and cell.isascii() and " " not in cell and "'" not in cell:
        value = float(cell)
    else:
        value = float(re.sub(rf"[^\d{decimal}eE+-]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: 1,5 proves a comma, but 1,500 proves nothing."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark in _STYLES if len(cell) <= 400 and _STYLES[mark].fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks
