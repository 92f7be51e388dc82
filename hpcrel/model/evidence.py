"""What has been seen of the one real structure: proof loads that it survived, inspections, and measurements."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Number, Positive, Settings
from hpcrel.model.limit_state import FormulaText, LimitState
from hpcrel.model.vectors.given import BY_ELEMENT


class Evidence(Settings):
    """Something that was seen, on which every probability is conditional. A `Problem` also takes a bare condition.

    Parameters
    ----------
    formula : str
        A condition that was seen to hold or, with `measured`, the quantity that was measured. It may be a vector.
    measured : float or sequence of float, optional
        The reading. Several for one quantity are repeated readings.
    std : float or sequence of float, optional
        The standard deviation of a reading's error, which is normal, unbiased and independent of all others.

    References
    ----------
    D. Straub and I. Papaioannou (2015), "Bayesian updating with structural reliability methods", Journal of
    Engineering Mechanics 141(3).

    Examples
    --------
    >>> proof_load = hr.Evidence(formula="R > 280")
    >>> core = hr.Evidence(formula="R", measured=270, std=10)
    """

    formula: FormulaText
    measured: Annotated[Number | None, BY_ELEMENT] = None
    std: Annotated[Positive | None, BY_ELEMENT] = None

    if TYPE_CHECKING:

        def __init__(self, *, formula: str, measured: ArrayLike | None = ..., std: ArrayLike | None = ...) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measured is not None and self.std is None:
            raise InputError("a measured value needs the standard deviation of its error", "std")
        if self.measured is None and self.std is not None:
            raise InputError("goes with a measured value", "std")
        return self

    @property
    def is_measurement(self) -> bool:
        return self.measured is not None

    @property
    def by_element(self) -> dict[str, Any]:
        """The keys that hold a list or a formula. No task sees those: each element gets its own number."""
        given = {key: getattr(self, key) for key in ("measured", "std")}
        return {key: value for key, value in given.items() if isinstance(value, str | tuple)}


class Occurrence(LimitState):
    """A condition as an event: g is negative just where it holds, so that any method finds its probability."""


AnyEvidence = Annotated[
    Evidence, BeforeValidator(lambda value: value if isinstance(value, Evidence | Mapping) else {"formula": value})
]
