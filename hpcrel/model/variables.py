"""What is common to all variables, and those that are known only as observations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Settings, Unbounded
from hpcrel.model.data.measurements import Data
from hpcrel.model.formula import parse
from hpcrel.model.laws import Law
from hpcrel.model.vectors.given import as_formula, finite, is_listed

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
