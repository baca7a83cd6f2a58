"""Matrices in .mat, .npz, .npy, delimited text and .xlsx files."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...sim.arrays import Array
from ...sim.errors import InputError, suggest
from .table import DataTable
from .text import read_bytes


def read_matrix(path: Path, name: str | None, key: str) -> Array:
    """The matrix `name` of a file; without a name, the one called `key`, or the only one."""
    if path.suffix.lower() not in (".mat", ".npz", ".npy"):
        return _from_table(DataTable(path, sheet=name))
    variables = _variables(path)
    name = name or (next(iter(variables)) if len(variables) == 1 else key)
    if name not in variables:
        raise InputError(
            f"{path.name} has no matrix '{name}'; name one as '{path.name}:NAME'; {suggest(name, variables)}"
        )
    value = variables[name]
    matrix = value.toarray() if sparse.issparse(value) else np.asarray(value)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"'{name}' in {path.name} is not a matrix of real numbers")
    return matrix.astype(float).squeeze() if matrix.size == 1 else matrix.astype(float)


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = io.BytesIO(read_bytes(path))
    try:
        if path.suffix.lower() == ".mat":
            return {name: value for name, value in loadmat(data).items() if not name.startswith("__")}
        loaded = np.load(data, allow_pickle=False)
        return {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except NotImplementedError:
        raise InputError(f"{path.name} is a MATLAB 7.3 file; save it again with save(..., '-v7')") from None
    except Exception as error:  # a damaged file can raise almost anything
        raise InputError(
            f"{path.name} is not a {path.suffix} file of plain numeric arrays ({type(error).__name__})"
        ) from None


def _from_table(table: DataTable) -> Array:
    columns = table.filled()
    matrix = np.column_stack([table.numbers(column) for column in columns])
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise table.error(row, columns[column], "is blank, but a matrix needs every entry")
    table.warn()
    return matrix.squeeze() if matrix.size == 1 else matrix
