"""A Python function as part of a model."""

import importlib.util
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, StrictBool

from hpcrel.base.errors import InputError, suggest
from hpcrel.base.settings import Settings, describe
from hpcrel.model.black_box import BlackBox
from hpcrel.model.files import digest, find_file, read_bytes


@dataclass(frozen=True)
class UserFunction:
    """A callable, with a digest of its code by which a checkpoint notices a change."""

    call: Callable[..., Any]
    name: str
    digest: str

    def __str__(self) -> str:
        return f"{self.name} (content {self.digest})"


def load_function(value: Any) -> UserFunction:
    """From a callable, or from "file.py:name"."""
    if isinstance(value, UserFunction):
        return value
    if callable(value):
        return UserFunction(
            value, getattr(value, "__name__", type(value).__name__), digest(_trace(value, set()).encode())
        )
    file, _, name = str(value).rpartition(":")
    if not isinstance(value, str) or not file or not name:
        raise InputError(f'expected "file.py:function", got {value!r}')
    path = find_file(file)
    module, content = _load_module(path)
    function = getattr(module, name, None)
    if not callable(function):
        choices = [key for key, item in vars(module).items() if inspect.isfunction(item)]
        raise InputError(f"{path.name} has no function {name!r}; {suggest(name, choices)}")
    return UserFunction(function, f"{path.name}:{name}", content)


Function = Annotated[UserFunction, PlainValidator(load_function)]


class PythonFunction(BlackBox):
    """Called with one keyword array for each input that it names, and returns an array.

    With `vectorized = false` it is called with numbers, once for each point. With `costly = true` those calls are
    also spread over the ranks and logged, like the runs of a solver.
    """

    python: Function
    vectorized: StrictBool = True
    costly: StrictBool = False

    def input_names(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        try:
            parameters = inspect.signature(getattr(self.python.call, "py_func", self.python.call)).parameters.values()
        except ValueError:
            return tuple(inputs)
        known = {*inputs, *constants}
        for parameter in parameters:
            variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if parameter.kind is parameter.POSITIONAL_ONLY:
                raise InputError(f"{self.python.name} must take {parameter.name!r} by keyword")
            if not variadic and parameter.default is parameter.empty and parameter.name not in known:
                hint = suggest(parameter.name, [*inputs, *constants])
                raise InputError(f"{self.python.name} takes {parameter.name!r}, which the problem lacks; {hint}")
        named = {parameter.name for parameter in parameters}
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            named |= set(inputs)
        return tuple(name for name in (*inputs, *constants) if name in named)


_modules: dict[tuple[Path, str], tuple[types.ModuleType, list[Path]]] = {}


def _load_module(path: Path) -> tuple[types.ModuleType, str]:
    """The module, and a digest of it and of the neighbouring files that it imports."""
    source = read_bytes(path)
    key = path, digest(source)
    if key not in _modules:
        module = types.ModuleType(f"hpcrel_model_{key[1]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            exec(compile(importlib.util.decode_source(source), path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            place = f", line {lines[-1]}" if lines else ""
            raise InputError(f"cannot load {path}{place}: {type(error).__name__}: {error}") from None
        _modules[key] = module, _neighbours(path, source)
    module, neighbours = _modules[key]
    return module, digest(b"".join([source, *(read_bytes(find_file(file)) for file in neighbours)]))


def _neighbours(path: Path, source: bytes) -> list[Path]:
    """The modules and packages beside `path` that it imports, directly or through each other."""
    import ast

    found: set[Path] = set()
    pending = [source]
    while pending:
        for node in ast.walk(ast.parse(pending.pop())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
            for top in (path.parent / name.partition(".")[0] for name in names if not name.startswith("hpcrel")):
                files = {file for file in (top.with_suffix(".py"), *top.rglob("*.py")) if file.is_file()} - found
                found |= files
                pending += map(read_bytes, files)
    return sorted(found)


def _trace(value: Any, seen: set[int]) -> str:
    """Text that changes when a function's code, or plain data that it refers to, does."""
    if isinstance(value, np.ndarray):
        return digest(value.tobytes())
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | Settings):
        return repr(describe(value))
    if id(value) in seen:
        return ""
    seen.add(id(value))
    parts: list[Any] = []
    if isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, types.FunctionType):
        used = [value.__globals__.get(name) for name in _global_names(value.__code__)]
        own = [item for item in used if getattr(item, "__module__", value.__module__) == value.__module__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *own, *cells]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, *getattr(value.__self__, "__dict__", {}).values()]
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, dict):
        parts = [*value, *value.values()]
    elif callable(value) and not isinstance(value, type):
        wrapped = [getattr(value, name) for name in ("py_func", "func", "args", "keywords") if hasattr(value, name)]
        parts = wrapped or ([value.__call__] if isinstance(value.__call__, types.MethodType) else [])
    return f"{type(value).__name__}({','.join(_trace(part, seen) for part in parts)})"


def _global_names(code: types.CodeType) -> list[str]:
    inner = [name for item in code.co_consts if isinstance(item, types.CodeType) for name in _global_names(item)]
    return [*code.co_names, *inner]
