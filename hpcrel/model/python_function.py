"""A Python function as part of a model."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator, StrictBool

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.model.black_box import BlackBox
from hpcrel.model.code_digest import code_digest
from hpcrel.model.files import find_file
from hpcrel.model.modules import load_module


@dataclass(frozen=True)
class UserFunction:
    """A callable. As text it includes a digest of its code, by which a checkpoint notices a change."""

    call: Callable[..., Any]
    name: str
    file_digest: str | None = None

    def __str__(self) -> str:
        # A callable is looked at anew each time: in a notebook, a value that it refers to may have been changed.
        return f"{self.name} (content {self.file_digest or code_digest(self.call)})"


def load_function(value: Any) -> UserFunction:
    """From a callable, or from "file.py:name"."""
    if isinstance(value, UserFunction):
        return value
    if callable(value):
        return UserFunction(value, getattr(value, "__name__", type(value).__name__))
    file, _, name = str(value).rpartition(":")
    if not isinstance(value, str) or not file or not name:
        raise InputError(f'expected "file.py:function", got {value!r}')
    path = find_file(file)
    module, content = load_module(path)
    function = getattr(module, name, None)
    if not callable(function):
        choices = [key for key, item in vars(module).items() if inspect.isfunction(item)]
        raise InputError(f"{path.name} has no function {name!r}; {suggest(name, choices)}")
    return UserFunction(function, f"{path.name}:{name}", content)


# Kept as a UserFunction. `Any` lets a type checker accept what a user gives: a callable or "file.py:name".
Function = Annotated[UserFunction | Any, PlainValidator(load_function)]


class PythonFunction(BlackBox):
    """Called with one keyword array for each input that it names, and returns an array.

    With `vectorized = false` it is called with numbers, once for each point. With `costly = true` those calls are
    also spread over the ranks and logged, like the runs of a solver.
    """

    python: Function
    vectorized: StrictBool = True
    costly: StrictBool = False
    gradient: Function | None = None

    def input_names(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        names = self._taken(inputs, constants)
        if self.gradient:
            with located("gradient"):
                for name in PythonFunction(python=self.gradient).input_names(inputs, constants):
                    if name not in names and name not in constants:
                        raise InputError(f"{self.gradient.name} takes {name!r}, and {self.python.name} does not")
        return names

    def _taken(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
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
