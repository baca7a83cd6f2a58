"""The variables of .mat files of any version, and of NumPy's files. A struct's fields are named as in `sys.A`."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...sim.errors import InputError
from .text import MAX_BYTES, read_bytes

OBJECT = "object"
"""Stands for a variable that only MATLAB can read, such as an `ss` model or a table."""
HOW_TO_SAVE = (
    "only MATLAB can read its objects; save plain matrices, as in [A,B,C,D,Ts] = ssdata(sys); save model A B C D Ts"
)
Variables = Iterator[tuple[str, Any]]


def is_matlab(path: Path, data: bytes = b"") -> bool:
    return path.suffix.lower() in (".mat", ".npz", ".npy") or data.startswith(b"MATLAB ")


def read_variables(path: Path) -> dict[str, Any]:
    """Each is an array of real numbers, a sparse one, or OBJECT. Text and cells are left out."""
    data = read_bytes(path)
    reader = _hdf5 if b"\x89HDF" in data[:520] else _numpy if data.startswith((b"\x93NUMPY", b"PK")) else _classic
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = {name or path.stem: value for name, value in reader(io.BytesIO(data))}
    except Exception as error:  # a damaged file can raise almost anything
        kind = f"{path.suffix} file of plain numeric arrays"
        raise InputError(f"{path.name} is not a {kind} ({type(error).__name__}: {str(error)[:80]})") from None
    if variables and all(value is OBJECT for value in variables.values()):
        raise InputError(f"{path.name} holds no plain matrix; {HOW_TO_SAVE}")
    return variables


def _numpy(file: io.BytesIO) -> Variables:
    loaded = np.load(file, allow_pickle=False)
    for name, value in [("", loaded)] if isinstance(loaded, np.ndarray) else loaded.items():
        yield from _flattened(name, value)


def _classic(file: io.BytesIO) -> Variables:
    from scipy.io import loadmat

    for name, value in loadmat(file).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> Variables:
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject"):
        yield name, OBJECT
    elif value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            inner = value[field].item()
            yield from _flattened(f"{name}.{field}", inner if sparse.issparse(inner) else np.asanyarray(inner))


def _hdf5(file: io.BytesIO) -> Variables:
    import h5py

    def members(group: Any, prefix: str, depth: int) -> Variables:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue  # a link may lead to another file
            item = group[name]
            if "MATLAB_object_decode" in item.attrs:
                yield prefix + name, OBJECT
            elif "MATLAB_sparse" in item.attrs:
                parts: list[Any] = [_stored(item[part]) if part in item else [] for part in ("data", "ir", "jc")]
                shape = int(item.attrs["MATLAB_sparse"]), len(parts[2]) - 1
                yield prefix + name, sparse.csc_array(tuple(parts), shape, dtype=float)
            elif isinstance(item, h5py.Group):
                yield from members(item, f"{prefix}{name}.", depth + 1) if depth < 8 else ()
            elif "MATLAB_empty" in item.attrs:
                yield prefix + name, np.zeros((0, 0))
            elif item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") not in (b"char", "char"):
                yield prefix + name, _stored(item).T  # MATLAB stores columns first

    with h5py.File(file) as root:
        yield from members(root, "", 0)


def _stored(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_BYTES:
        raise ValueError("a variable is too large, or lies in another file")
    return np.asarray(dataset)
