"""What attackers, detectors and responses have in common: options that are checked, and errors that name them."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..sim.arrays import Array
from ..sim.errors import InputError, PluginError, suggest


def name_of(plugin: Any) -> str:
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


def parameters(plugin: Callable[..., Any], supplied: int) -> list[inspect.Parameter]:
    """A plug-in's options: its parameters after the first `supplied`, which the simulator fills."""
    return list(inspect.signature(plugin).parameters.values())[supplied:]


def check_options(
    plugin: Callable[..., Any], supplied: int, given: Mapping[str, Any], key: str, other_keys: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The options of the scenario table `key`, checked against the plug-in's signature and annotations."""
    options = parameters(plugin, supplied)
    named = {
        option.name: option for option in options if option.kind not in (option.VAR_KEYWORD, option.VAR_POSITIONAL)
    }
    checked = dict(given)
    for name, value in given.items():
        if name not in named:
            if not any(option.kind is option.VAR_KEYWORD for option in options):
                raise InputError(f"unknown key '{key}.{name}'; {suggest(name, [*named, *other_keys])}")
        elif is_builtin(plugin):
            adapter = TypeAdapter(named[name].annotation, config=ConfigDict(allow_inf_nan=False, strict=True))
            try:
                checked[name] = adapter.validate_python(value)
            except ValidationError as error:
                raise InputError(f"{key}.{name} = {value!r}: {error.errors()[0]['msg'].lower()}") from None
    for name, option in named.items():
        if option.default is option.empty and name not in given:
            raise InputError(f"{key} needs the key '{name}'")
    return checked


def instantiate(plugin: Any, who: str, given: Mapping[str, Any], key: str, other_keys: tuple[str, ...]) -> Any:
    """A function of one argument, from a class and its options, or from a function and its further arguments."""
    is_class = inspect.isclass(plugin)
    options = check_options(plugin, 0 if is_class else 1, given, key, other_keys)
    with blamed(who):
        return plugin(**options) if is_class else partial(plugin, **options) if options else plugin


def is_builtin(plugin: Any) -> bool:
    return str(getattr(plugin, "__module__", "")).startswith(f"{__package__}.")


@contextmanager
def blamed(who: str, step: int | None = None) -> Iterator[None]:
    """Turn whatever a plug-in raises into an error that names it. The original stays as the cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        when = "while being set up" if step is None else f"at step {step}"
        raise PluginError(f"{who} raised {type(error).__name__} {when}: {error}") from error


def check_result(who: str, step: int, result: Any, shape: tuple[int, ...], axes: str) -> Array:
    """What a plug-in returned, as floats, if it has the right shape and is finite."""
    values = np.asarray(result)
    if values.dtype.kind not in "biuf":
        raise PluginError(f"{who} returned {type(result).__name__} at step {step}; it must return an array of numbers")
    if values.shape != shape:
        raise PluginError(f"{who} returned shape {values.shape} at step {step}; it must be {shape}: {axes}")
    if not np.isfinite(values).all():
        raise PluginError(f"{who} returned NaN or infinity at step {step}")
    return np.ascontiguousarray(values, dtype=float)


def fingerprint(plugin: Any) -> str:
    """A digest that changes when a plug-in's code, or the plain data that it closes over or names, changes."""
    return hashlib.sha256(_describe(plugin, depth=6).encode()).hexdigest()[:12]


def _describe(item: Any, depth: int) -> str:
    if isinstance(item, np.ndarray):
        return hashlib.sha256(item.tobytes()).hexdigest()
    if isinstance(item, str | bytes | int | float | None):
        return repr(item)
    if depth == 0 or inspect.ismodule(item):
        return ""
    parts: list[Any]
    if inspect.isfunction(item):
        named = {name: item.__globals__[name] for name in item.__code__.co_names if name in item.__globals__}
        own = {
            name: x for name, x in named.items() if not callable(x) or getattr(x, "__module__", "") == item.__module__
        }
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        parts = [item.__code__, item.__defaults__, item.__kwdefaults__, cells, own]
    elif inspect.iscode(item):
        parts = [item.co_code, item.co_names, item.co_consts]
    elif isinstance(item, partial):
        parts = [item.func, item.args, item.keywords]
    elif isinstance(item, Mapping):
        # A class that has been sent to a worker has gained entries that are not the user's.
        keys = sorted((key for key in item if key not in ("__slotnames__", "__firstlineno__", "__module__")), key=str)
        parts = [part for key in keys for part in (key, item[key])]
    elif isinstance(item, list | tuple):
        parts = list(item)
    elif isinstance(item, set | frozenset):
        parts = sorted(item, key=repr)
    else:
        parts = [getattr(item, "__dict__", None), None if inspect.isclass(item) else type(item)]
    return f"({','.join(_describe(part, depth - 1) for part in parts)})"


def look_up(kind: Any, builtin: Mapping[str, Any], key: str) -> Any:
    """The plug-in that a `kind` key gives."""
    if callable(kind):
        return kind
    if isinstance(kind, str) and kind.startswith("python:"):
        raise InputError(f"{key} = '{kind}' was a function or class in a script; repeat it from that script")
    if not isinstance(kind, str) or kind not in builtin:
        raise InputError(f"{key} = {kind!r} is unknown; {suggest(kind, builtin)}")
    return builtin[kind]
