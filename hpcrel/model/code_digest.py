"""A digest of a Python callable that changes with its code and with the plain data that it reads.

What the function itself changes, such as a counter or a cache, is left out. So is the inside of other modules.
"""

import dis
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from hpcrel.base.identity import identity
from hpcrel.base.settings import Settings
from hpcrel.model.files import digest

_CHANGING_METHODS = ("append", "extend", "add", "update", "setdefault", "pop", "clear")


def code_digest(function: Callable[..., Any]) -> str:
    return digest(_trace(function, {}).encode())


def _trace(value: Any, seen: dict[int, Any]) -> str:
    if isinstance(value, np.ndarray):
        return digest(value.tobytes()) if value.dtype != object else _trace(value.tolist(), seen)
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | Settings):
        return repr(identity(value))
    if id(value) in seen:
        return ""
    seen[id(value)] = value
    return f"{type(value).__name__}({','.join(_trace(part, seen) for part in _parts(value))})"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_consts, *value.co_names]
    if isinstance(value, types.FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_values_read(value)]
    if isinstance(value, types.MethodType):
        changed = set(_names_changed(value.__func__.__code__)) if hasattr(value.__func__, "__code__") else set()
        return [value.__func__, {k: v for k, v in getattr(value.__self__, "__dict__", {}).items() if k not in changed}]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, types.SimpleNamespace) or hasattr(type(value), "__dataclass_fields__"):
        return [getattr(value, "__dict__", None)]
    if callable(value) and not isinstance(value, type):
        wrapped = [getattr(value, name) for name in ("py_func", "func", "args", "keywords") if hasattr(value, name)]
        return wrapped or ([value.__call__] if isinstance(value.__call__, types.MethodType) else [])
    return []


def _values_read(function: types.FunctionType) -> list[Any]:
    code = function.__code__
    known = {name: function.__globals__.get(name) for each in _codes(code) for name in each.co_names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            known[name] = cell.cell_contents
    changed = set(_names_changed(code))
    return [
        value
        for name, value in known.items()
        if name not in changed
        and (not isinstance(value, types.FunctionType) or value.__module__ == function.__module__)
    ]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _names_changed(code: types.CodeType) -> Iterator[str]:
    """Names that are assigned to, assigned into by a simple index, or given a call such as `append`."""
    for each in _codes(code):
        steps = list(dis.get_instructions(each))
        for place, step in enumerate(steps[:-1]):
            # `x[k] = v` stores two steps on; `x[k] += v` first copies both operands.
            indexed = [later.opname for later in steps[place + 2 : place + 4]]
            altered = (
                steps[place + 1].argval in _CHANGING_METHODS
                or indexed[:1] == ["STORE_SUBSCR"]
                or indexed == ["COPY"] * 2
            )
            loaded = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR") or (loaded and altered):
                yield step.argval
