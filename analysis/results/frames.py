"""Tables without NaN: a value that does not exist is missing (pandas' NA, JSON's null, an empty CSV cell)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def frame(blocks: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Stack blocks of columns. In a block, a single value stands for a whole column; NaN and masks mean missing."""
    lengths = [max((len(value) for value in block.values() if np.ndim(value)), default=1) for block in blocks]
    columns = {}
    for name in blocks[0]:
        values = [block[name] for block in blocks]
        if all(np.ndim(value) == 0 for value in values):
            columns[name] = _column(np.array(values)).repeat(lengths)
        elif any(np.ma.isMaskedArray(value) for value in values):
            stacked = np.ma.concatenate(values)
            columns[name] = pd.arrays.BooleanArray(stacked.data, np.ma.getmaskarray(stacked))
        else:
            parts = [np.broadcast_to(value, length) for value, length in zip(values, lengths, strict=True)]
            columns[name] = _column(np.concatenate(parts))
    return pd.DataFrame(columns, copy=False)


def _column(values: Any) -> Any:
    if values.dtype.kind == "U":
        return pd.array(values, dtype="string")
    if values.dtype.kind == "f" and np.isnan(values).any():
        return pd.arrays.FloatingArray(values, np.isnan(values))
    return values


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Floats are plain unless some are missing, however the table was put together."""
    floats = [name for name, dtype in table.dtypes.items() if dtype.kind == "f"]
    return table.assign(**{name: _column(table[name].to_numpy(float, na_value=np.nan)) for name in floats})


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it. A table becomes a list of rows."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
