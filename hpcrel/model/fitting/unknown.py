"""A variable whose family is not known: the worst of several that its data do not exclude."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from hpcrel.base.errors import InputError
from hpcrel.model.catalog import distribution_class
from hpcrel.model.fitting.envelope import EnvelopeLaw
from hpcrel.model.fitting.estimation import MOVING_BOUNDS, FitRule, likelihood_fit
from hpcrel.model.laws import Law
from hpcrel.model.plug_ins import is_reference
from hpcrel.model.random_variable import RandomVariable, Values
from hpcrel.model.variables import Parameter

USUAL_FAMILIES = ("normal", "lognormal", "weibull", "gumbel")
# The data exclude a family if another is more likely by this factor. That befalls the true one in under 1% of data
# sets, which is all that the confidence loses; a larger factor would cost more and gain little.
EXCLUDING_RATIO = 50.0


def family_list(names: Any) -> tuple[str, ...]:
    """The names, checked and in their usual spelling."""
    if isinstance(names, str) or not isinstance(names, Sequence) or not names:
        raise InputError('expected a list of families, such as ["normal", "weibull"]')
    families = []
    for name in names:
        if isinstance(name, str) and is_reference(name):
            raise InputError("a family of your own cannot be one of a list")
        try:
            family = distribution_class(name)
        except InputError as error:
            raise InputError(error.cause) from None
        is_continuous = issubclass(family, RandomVariable) and not family.is_discrete
        if not is_continuous or family.distribution in (*MOVING_BOUNDS, "triangular", Unknown.distribution):
            raise InputError(f"{name!r} cannot be fitted by likelihood, so it cannot be one of a list")
        families.append(family.distribution)
    return tuple(dict.fromkeys(families))


def not_excluded(log_likelihoods: Mapping[str, float]) -> list[str]:
    """The most likely family first."""
    least = max(log_likelihoods.values(), default=0.0) - math.log(EXCLUDING_RATIO)
    kept = [name for name, own in log_likelihoods.items() if own >= least]
    return sorted(kept, key=lambda name: -log_likelihoods[name])


class Unknown(RandomVariable):
    """A variable with `data` whose family is not known.

    Each family is fitted by likelihood, and those within a likelihood ratio of 50 of the best are kept. The variable
    then has, in each tail, the worst of their laws. In a job file, write ``distribution = "unknown"`` or a list.

    Parameters
    ----------
    families : sequence of str, optional
        As a job file names them; by default normal, lognormal, Weibull and Gumbel.
    mean : Parameter, optional
        Moves each fitted law to this mean.
    {shared}

    Examples
    --------
    >>> strength = hr.Unknown(data=[95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4])
    """

    distribution = "unknown"
    parameter_names = ("mean",)
    families: Annotated[Sequence[str], PlainValidator(family_list)] = USUAL_FAMILIES
    mean: Parameter | None = None
    fit: FitRule | None = "likelihood"

    @model_validator(mode="before")
    @classmethod
    def _needs_data(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("data") is None:
            raise InputError("this key is required, for only measurements can tell families apart", "data")
        if values.get("fit") not in (None, "likelihood"):
            raise InputError('must be "likelihood", by which the families are compared', "fit")
        return values | {"fit": "likelihood"}

    @model_validator(mode="after")
    def _has_a_family(self) -> Self:
        self.kept  # noqa: B018  (also where a formula for the mean puts off the law)
        return self

    @cached_property
    def candidates(self) -> dict[str, RandomVariable]:
        """The variable in each of its families that can have given the data."""
        keys = {key: getattr(self, key) for key in self.model_fields_set - {"families"}}
        candidates = {}
        refusals = []
        for name in self.families:
            family = distribution_class(name)
            if self.mean is not None and "mean" not in family.parameter_names:
                raise InputError(
                    f"{name} has no such parameter; leave it out of the list, or add the mean in a formula", "mean"
                )
            try:
                family(data=self.data, fit="likelihood")
            except InputError as error:
                refusals.append(f"{name}: {error.cause}")
                continue
            candidates[name] = family(**keys)
        if not candidates:
            raise InputError(f"no family can be fitted; {'; '.join(refusals)}", "data")
        return candidates

    @cached_property
    def kept(self) -> tuple[RandomVariable, ...]:
        """The most likely first."""
        fits = {name: likelihood_fit(variable, {}).log_likelihood for name, variable in self.candidates.items()}
        return tuple(self.candidates[name] for name in not_excluded(fits))

    def law(self, values: Values) -> Law:
        laws = tuple(variable.law(values) for variable in self.kept)
        return EnvelopeLaw(laws) if len(laws) > 1 else laws[0]
