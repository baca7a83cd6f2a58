"""A copy of running objects that goes on by itself."""

import io
import pickle
from dataclasses import is_dataclass
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, LinearMap

T = TypeVar("T")


class Fixed:
    """Marks a class whose instances do not change while trials run. Frozen dataclasses count as such too."""


def forked(running: T) -> T:
    """Unlike `copy.deepcopy`, it keeps arrays that overlap overlapping, and shares what is fixed.

    It cannot see into functions, so it is only for wakemark's own objects. The pickle never leaves this call.
    """
    stream = io.BytesIO()
    writer = _Writer(stream)
    writer.dump(running)
    stream.seek(0)
    return _Reader(stream, writer.made).load()


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.made: dict[str, Any] = {}
        self._memories: dict[int, Array] = {}
        self._originals: list[Any] = []  # held, so that no id is used twice

    def persistent_id(self, item: Any) -> str | None:
        frozen = is_dataclass(item) and vars(type(item)).get("__setattr__") is not None
        if not (frozen or isinstance(item, np.ndarray | Fixed | LinearMap | FunctionType)):
            return None
        if (key := str(id(item))) not in self.made:
            self._originals.append(item)
            self.made[key] = self._copy(item) if isinstance(item, np.ndarray) else item
        return key

    def _copy(self, array: Array) -> Array:
        """The same view of a copy of the memory behind it, at the same place in a cache line."""
        root = array
        while isinstance(root.base, np.ndarray):
            root = root.base
        if not array.size:
            return array
        if id(root) not in self._memories:
            room = np.empty(root.nbytes + 64, dtype=np.uint8)
            memory = self._memories[id(root)] = room[(root.ctypes.data - room.ctypes.data) % 64 :][: root.nbytes]
            memory[:] = root.ravel(order="K").view(np.uint8)
        offset = array.ctypes.data - root.ctypes.data
        copy = np.ndarray(array.shape, array.dtype, self._memories[id(root)], offset, array.strides)
        copy.flags.writeable = array.flags.writeable
        return copy


class _Reader(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, made: dict[str, Any]) -> None:
        super().__init__(stream)
        self._made = made

    def persistent_load(self, key: str) -> Any:
        return self._made[key]
