"""Tables as the pages under docs/ have them."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


def table(header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Each row is printed as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(f'{x:.2f}' if isinstance(x, float) else str(x) for x in row)} |", flush=True)


def span(values: pd.Series, digits: int = 3) -> str:
    return f"{values.min():.{digits}f} to {values.max():.{digits}f}"


def keys_of(attack: dict[str, Any]) -> str:
    keys = ", ".join(f"{key}={value!r}" for key, value in attack.items())
    return "`" + keys.replace("'", '"').replace("True", "true") + "`"
