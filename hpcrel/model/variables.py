"""What is common to all variables, and those that have no distribution: design variables and observations."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainValidator, model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Number, Settings, Unbounded
from hpcrel.model.data.measurements import Data
from hpcrel.model.formula import parse
from hpcrel.model.laws import Law
from hpcrel.model.vectors.given import BY_ELEMENT, Sized, as_formula, finite, is_listed

Kind = Literal["random", "uncertain", "observed"]


def _parameter(value: Any) -> float | str | tuple[float, float]:
    if isinstance(value, str):
        return parse(value).text
    if not is_listed(value):
        return finite(value)
    if not isinstance(value, list | tuple):
        return as_formula(value)
    if len(value) != 2 or finite(value[0]) > finite(value[1]):
        raise InputError(f"a range is written [lowest, highest], got {value!r:.60}; for a vector, name a constant")
    return float(value[0]), float(value[1])


# A number, a formula in constants and design variables, or a range. An array has a number for each element.
Parameter = Annotated[float | str | Sequence[float] | NDArray[Any], PlainValidator(_parameter)]

# Each is kept as a tuple, but a user may write a list.
if TYPE_CHECKING:
    Interval = Sequence[float]
    Names = Sequence[str]
    NamePair = Sequence[str]
else:
    Interval = tuple[Unbounded, Unbounded]
    Names = tuple[str, ...]
    NamePair = tuple[str, str]


class Variable(Settings):
    """An input that is not known exactly."""

    kind: ClassVar[Kind]
    distribution: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]] = ()

    @property
    def parameters(self) -> dict[str, float | str | tuple[float, float]]:
        """The parameters as they were given."""
        return {name: getattr(self, name) for name in self.parameter_names if getattr(self, name) is not None}

    def law(self, values: Mapping[str, float]) -> Law:
        """The map from standard space, with a number in `values` for each of `parameters`."""
        raise NotImplementedError

    def moments(self, values: Mapping[str, float]) -> tuple[float, float]:
        """The expected value and the spread."""
        return self.law(values).moments


class Observed(Variable):
    """A variable known only as observations, with no distribution. It calls for the `Bayesian` method.

    Parameters
    ----------
    data : sequence of float or DataFile
        The observations. Those of all observed variables are paired by position.

    Examples
    --------
    >>> load = hr.Observed(data=[96, 104, 99, 111, 93])
    """

    kind = "observed"
    distribution = "observed"
    data: Data

    def moments(self, values: Mapping[str, float]) -> tuple[float, float]:
        return float(np.mean(self.data)), float(np.std(self.data))


class DesignVariable(Sized):
    """A quantity that the designer chooses.

    Parameters
    ----------
    start : float, optional
        Where a search starts, and the value in tasks that do not optimise; by default the middle.
    lower, upper : float, optional
        The bounds; by default none.
    size : int or str, optional
        Makes it a vector of so many elements. The start and each bound may then be a list, or name a constant.

    Examples
    --------
    >>> area = hr.DesignVariable(start=100, lower=20, upper=300)
    """

    start: Annotated[Number | None, BY_ELEMENT] = None
    lower: Annotated[Unbounded, BY_ELEMENT] = -math.inf
    upper: Annotated[Unbounded, BY_ELEMENT] = math.inf

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            start: ArrayLike | None = ...,
            lower: ArrayLike = ...,
            upper: ArrayLike = ...,
            size: int | str | None = ...,
        ) -> None: ...

    @property
    def by_element(self) -> dict[str, Any]:
        """The keys that hold a list or a formula. No task sees those: each element gets its own number."""
        given = {key: getattr(self, key) for key in ("start", "lower", "upper")}
        return {key: value for key, value in given.items() if isinstance(value, str | tuple)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.by_element:
            return self
        if not self.lower <= self.upper:
            raise InputError(f"lower ({self.lower:g}) must not exceed upper ({self.upper:g})")
        if not math.isfinite(self.initial):
            raise InputError("give a start, or both bounds")
        if not self.lower <= self.initial <= self.upper:
            raise InputError(f"{self.initial:g} lies outside [{self.lower:g}, {self.upper:g}]", "start")
        return self

    @property
    def initial(self) -> float:
        return (self.lower + self.upper) / 2 if self.start is None else self.start

    @property
    def scale(self) -> float:
        """The size of a large move. Bounds far wider than the start stand for "no bound", and do not set it."""
        width = self.upper - self.lower
        if self.initial and width > 100 * abs(self.initial):
            return abs(self.initial)
        return width if 0 < width < math.inf else 1.0
