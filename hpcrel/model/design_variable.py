"""A quantity that the designer chooses: continuous, a whole number, or a size from a catalogue."""

import bisect
import math
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, StrictBool, model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Number, Unbounded
from hpcrel.model.vectors.given import BY_ELEMENT, Sized, is_listed, numbers


def _catalogue(sizes: Any) -> tuple[float, ...]:
    if not is_listed(sizes):
        raise InputError(f"must be a list of sizes, such as [6, 8, 10], got {sizes!r:.60}")
    return tuple(sorted(set(numbers(sizes, depth=1))))


class DesignVariable(Sized):
    """A quantity that the designer chooses.

    Parameters
    ----------
    start : float, optional
        Where a search starts, and the value in tasks that do not optimise; by default the middle.
    lower, upper : float, optional
        The bounds; by default none.
    integer : bool, default False
        Admit whole numbers only.
    values : list of float, optional
        Admit only these sizes from a catalogue, as far as they lie within the bounds.
    size : int or str, optional
        Makes it a vector of so many elements. The start and each bound may then be a list, or name a constant.

    Examples
    --------
    >>> area = hr.DesignVariable(start=100, lower=20, upper=300)
    >>> bolts = hr.DesignVariable(lower=2, upper=12, integer=True)
    >>> plate = hr.DesignVariable(values=[6, 8, 10, 12, 15, 20])
    """

    start: Annotated[Number | None, BY_ELEMENT] = None
    lower: Annotated[Unbounded, BY_ELEMENT] = -math.inf
    upper: Annotated[Unbounded, BY_ELEMENT] = math.inf
    integer: StrictBool = False
    values: Annotated[tuple[float, ...], PlainValidator(_catalogue)] | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            start: ArrayLike | None = ...,
            lower: ArrayLike = ...,
            upper: ArrayLike = ...,
            integer: bool = ...,
            values: ArrayLike | None = ...,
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
        if self.integer and self.values:
            raise InputError("give integer or values, not both")
        if not self.count:
            raise InputError(f"no admissible value lies within [{self.lower:g}, {self.upper:g}]")
        if not math.isfinite(self.initial):
            raise InputError("give a start, or both bounds")
        if not self.lower <= self.initial <= self.upper:
            raise InputError(f"{self.initial:g} lies outside [{self.lower:g}, {self.upper:g}]", "start")
        if (nearest := self.nearest(self.initial)) != self.initial:
            raise InputError(f"{self.initial:g} is not an admissible value; the nearest is {nearest:g}", "start")
        return self

    @property
    def is_discrete(self) -> bool:
        return self.integer or self.values is not None

    def admissible(self) -> list[float]:
        """All values of a discrete variable that has bounds, rising."""
        if self.values is not None:
            return [value for value in self.values if self.lower <= value <= self.upper]
        return list(map(float, range(math.ceil(self.lower), math.floor(self.upper) + 1)))

    @property
    def count(self) -> float:
        """Of the admissible values."""
        if self.values is not None:
            return len(self.admissible())
        least, greatest = self.extent
        return greatest - least + 1 if self.integer else math.inf

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest admissible value."""
        if self.values is not None:
            sizes = self.admissible()
            return sizes[0], sizes[-1]
        if self.integer:
            return float(np.ceil(self.lower)), float(np.floor(self.upper))
        return self.lower, self.upper

    def around(self, value: float) -> tuple[float, float]:
        """The nearest admissible values below and above `value`; the same one twice at or beyond the extent."""
        least, greatest = self.extent
        value = min(max(value, least), greatest)
        if self.values is not None:
            sizes = self.admissible()
            return sizes[bisect.bisect_right(sizes, value) - 1], sizes[bisect.bisect_left(sizes, value)]
        if self.integer:
            return float(np.floor(value)), float(np.ceil(value))
        return value, value

    def nearest(self, value: float) -> float:
        below, above = self.around(value)
        return below if value - below < above - value else above

    @property
    def initial(self) -> float:
        if self.start is not None:
            return self.start
        return self.nearest(sum(self.extent) / 2)

    @property
    def scale(self) -> float:
        """The size of a large move. Bounds far wider than the start stand for "no bound", and do not set it."""
        least, greatest = self.extent
        width = greatest - least
        if self.initial and width > 100 * abs(self.initial):
            return abs(self.initial)
        return width if 0 < width < math.inf else 1.0
