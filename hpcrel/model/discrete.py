"""Variables that take separate values, as users state them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Number
from hpcrel.model import elementwise as each
from hpcrel.model.discrete_laws import PoissonLaw, TableLaw
from hpcrel.model.laws import Law
from hpcrel.model.random_variable import RandomVariable, Values
from hpcrel.model.variables import Parameter

# Probabilities that were rounded to four digits add up to 1 within this.
_ROUNDING = 2e-4

# Each is kept as a tuple, but a user may write a list.
if TYPE_CHECKING:
    Numbers = Sequence[float]
    Shares = Sequence[float]
else:
    Numbers = Annotated[tuple[Number, ...], Field(min_length=1)]
    Shares = tuple[Annotated[Number, Field(ge=0)], ...]


def table_law(values: Iterable[float], probabilities: Iterable[float]) -> TableLaw:
    """The values may be in any order, and may repeat."""
    totals: dict[float, float] = defaultdict(float)
    for value, probability in zip(values, probabilities, strict=True):
        totals[float(value)] += float(probability)
    kept = sorted(value for value, probability in totals.items() if probability > 0)
    whole = math.fsum(totals.values())
    return TableLaw(tuple(kept), tuple(totals[value] / whole for value in kept))


class Poisson(RandomVariable):
    """A Poisson variable: a count of independent events. It needs a sampling method.

    Parameters
    ----------
    mean : Parameter
        The expected count.
    {shared}

    Examples
    --------
    >>> lorries = hr.Poisson(mean=3)
    """

    distribution = "poisson"
    parameter_names = ("mean",)
    is_discrete = True
    forms = (("mean",),)
    positive = ("mean",)
    mean: Parameter | None = None

    def constant(self, values: Values) -> float:
        possible = self.truncate is None or self.truncate[0] <= 0 <= self.truncate[1]
        return each.where((values["mean"] == 0) & possible, 0.0, math.nan)

    def _law(self, values: Values) -> Law:
        each.require(values["mean"] < 1e12, "is too large to count; use a normal variable", "mean")
        return PoissonLaw(values["mean"])


class Discrete(RandomVariable):
    """A variable that takes one of a list of values. It needs a sampling method.

    Parameters
    ----------
    values : sequence of float
        The values.
    probabilities : sequence of float, optional
        One for each value, with the sum 1; by default all equal.
    {shared}

    Examples
    --------
    >>> impact = hr.Discrete(values=[0, 150], probabilities=[0.98, 0.02])
    """

    distribution = "discrete"
    is_discrete = True
    forms = ((),)
    values: Numbers
    probabilities: Shares | None = None

    def _law(self, values: Values) -> Law:
        if self.probabilities is None:
            return table_law(self.values, [1.0] * len(self.values))
        if len(self.probabilities) != len(self.values):
            raise InputError(f"there are {len(self.probabilities)}, for {len(self.values)} values", "probabilities")
        if abs(math.fsum(self.probabilities) - 1) > _ROUNDING:
            raise InputError(f"must add up to 1, got {math.fsum(self.probabilities):.6g}", "probabilities")
        return table_law(self.values, self.probabilities)
