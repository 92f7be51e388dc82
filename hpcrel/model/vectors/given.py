"""Vectors as users write them: lists, NumPy arrays, columns of files, and formulas of constants."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Settings, require_number
from hpcrel.model.data.measurements import Data
from hpcrel.model.formula import parse

Numbers = tuple[Any, ...]


def finite(value: Any) -> float:
    if not math.isfinite(require_number(value)):
        raise InputError(f"must be a finite number, got {value}")
    return float(value)


def is_listed(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def numbers(value: Any, depth: int = 2) -> Numbers:
    """A vector or, with `depth` 2, a table of equal rows, as tuples."""
    if np.ma.is_masked(value):
        raise InputError("some elements are masked")
    items = list(value) if isinstance(value, list | tuple | range) else np.asarray(value).tolist()
    if not items:
        raise InputError("the list is empty")
    found: list[Any] = []
    for index, item in enumerate(items):
        try:
            found.append(
                numbers(item, depth - 1) if depth > 1 and is_listed(items[0]) and is_listed(item) else finite(item)
            )
        except InputError as error:
            raise InputError(f"element [{index}]: {error.cause}") from None
        if np.shape(found[-1]) != np.shape(found[0]):
            raise InputError(f"row [{index}] has {np.size(found[-1])} numbers, and row [0] has {np.size(found[0])}")
    return tuple(found)


def as_formula(value: Any) -> str:
    """The formula of a vector of numbers."""
    return f"[{', '.join(map(repr, numbers(value, depth=1)))}]"


def _is_formula(value: Any) -> bool:
    """A number in quotes is more likely a slip."""
    return isinstance(value, str) and bool(parse(value).names or parse(value).has_vectors)


def _constant(value: Any) -> float | str | Numbers:
    if is_listed(value):
        return numbers(value)
    if isinstance(value, Mapping | Settings):
        return numbers(TypeAdapter(Data).validate_python(value))
    if _is_formula(value):
        return parse(value).text
    return finite(value)


def _by_element(value: Any, one_number: ValidatorFunctionWrapHandler) -> Any:
    if is_listed(value):
        return numbers(value, depth=1)
    if _is_formula(value):
        return parse(value).text
    return one_number(value)


def _size(value: Any) -> int | str:
    if isinstance(value, str):
        return parse(value).text
    if not (finite(value).is_integer() and value >= 1):
        raise InputError(f"must be a whole number from 1, got {value}")
    return int(value)


# In a problem of scalars, which is all that a task sees, these are numbers. `Any` admits what else a user may write.
Constant = Annotated[float | Any, PlainValidator(_constant)]
BY_ELEMENT = WrapValidator(_by_element)


class Sized(Settings):
    """With a `size`, it stands for so many elements."""

    size: Annotated[int | str, PlainValidator(_size)] | None = None
