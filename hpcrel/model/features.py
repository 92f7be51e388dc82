"""What a problem may hold that some method or task cannot treat. Each of those lists such features in `refuses`."""

from collections.abc import Iterator, Mapping
from typing import Literal

from hpcrel.base.errors import InputError
from hpcrel.model.problem import Problem
from hpcrel.model.random_variable import RandomVariable

Feature = Literal["discrete", "conditional", "copula", "perfect-correlation", "field", "discrete-design", "priced"]
# For each feature: why it is refused, and what would do instead.
Refusals = Mapping[Feature, str]

_WORDS: Mapping[Feature, str] = {
    "discrete": "a discrete variable",
    "conditional": "a conditional law",
    "copula": "a copula other than the Gaussian",
    "perfect-correlation": "a perfect correlation",
    "field": "a random field",
    "discrete-design": "an integer or catalogue design variable",
    "priced": "pf() in the objective",
}


def features_of(problem: Problem) -> Iterator[tuple[Feature, str]]:
    """Each with the key at which it is stated."""
    for name, variable in problem.variables.items():
        if isinstance(variable, RandomVariable) and variable.is_discrete:
            yield "discrete", f"variables.{name}"
        if name in problem.conditions:
            yield "conditional", f"variables.{name}"
    for name in problem.vectors.fields:
        yield "field", f"variables.{name}"
        if getattr(problem.stated.variables[name], "is_discrete", False):
            yield "discrete", f"variables.{name}"
    for name, choice in problem.design.items():
        if choice.is_discrete:
            yield "discrete-design", f"design.{name}"
    if problem.objective and problem.objective.priced:
        yield "priced", "objective"
    for number, correlation in enumerate(problem.correlations, start=1):
        if correlation.pair_copula:
            yield "copula", f"correlations.{number}"
        elif correlation.is_perfect:
            yield "perfect-correlation", f"correlations.{number}"


def refuse(problem: Problem, refusals: Refusals, who: str) -> None:
    for feature, key in features_of(problem) if refusals else ():
        if feature in refusals:
            raise InputError(f"{who} cannot take {_WORDS[feature]}: {refusals[feature]}", key)
