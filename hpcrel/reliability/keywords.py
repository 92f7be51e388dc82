"""The keys of each method as a type checker should see them. A count is a float here, since `1e7` is one."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from hpcrel.reliability.method import Method


class AutoKeys(TypedDict, total=False):
    max_evaluations: float | None
    target_cov: float | None


class FormKeys(TypedDict, total=False):
    tolerance: float
    max_iterations: float
    search_starts: float


CorrectedFormKeys = FormKeys


class SormKeys(FormKeys, total=False):
    approximation: Literal["tvedt", "hohenbichler", "breitung"]


class MonteCarloKeys(TypedDict, total=False):
    samples: float


class ImportanceKeys(TypedDict, total=False):
    samples: float
    learning_evaluations: float | None


class SplittingKeys(TypedDict, total=False):
    particles: float | None
    level_probability: float | None
    target_cov: float | None
    min_pf: float
    quantile: float | None
    shift: Literal["corrected", "published"]
    population: Literal["separate", "shared"]
    keep_levels: bool


class EdrKeys(TypedDict, total=False):
    axis_points: Literal[3, 5]


class BayesianKeys(TypedDict, total=False):
    inner: Method | str
    prior: Sequence[float]


class BeliefKeys(TypedDict, total=False):
    belief_rule: Literal["auto", "guaranteed", "fobra"]


class MethodKeys(
    AutoKeys, SormKeys, MonteCarloKeys, ImportanceKeys, SplittingKeys, EdrKeys, BayesianKeys, BeliefKeys, total=False
):
    """The keys of all methods, which a task's function passes on to the one that it uses."""
