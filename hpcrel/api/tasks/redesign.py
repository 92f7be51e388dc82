"""`hr.redesign`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack, cast

from hpcrel.api.verbs import JobKeys, run_task, with_shared_keys
from hpcrel.model.problem import Problem
from hpcrel.reliability.keywords import SormKeys
from hpcrel.reliability.method import Method
from hpcrel.studies.redesign.records import RedesignResult, Route, Strategy


class RedesignKeys(JobKeys, SormKeys, total=False):
    pass


@with_shared_keys
def redesign(
    problem: Problem,
    method: Method | str | None = None,
    *,
    error_model: Mapping[str, Any] | None = None,
    target_beta: float | None = None,
    target_pf: float | None = None,
    target_reliability: float | None = None,
    max_redesign_probability: float | None = None,
    strategy: Strategy | None = None,
    margins: Mapping[str, float | None] | None = None,
    test_point: Mapping[str, float | str] | None = None,
    trade_off: Sequence[float] | None = None,
    test_result: float | Literal["high-fidelity"] | None = None,
    route: Route | None = None,
    realisations: float | None = None,
    target_cov: float | None = None,
    **keys: Unpack[RedesignKeys],
) -> RedesignResult:
    """Safety margins for a design that will be tested once, and redesigned if the test says so.

    Parameters
    ----------
    problem : Problem
        With design variables, an objective and the cheap model's limit state.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. "sorm", the default, or "form".
    error_model : dict
        The Kriging model of the cheap model's error. Required: past `tests`, or a `high_fidelity` limit state.
        Optional: `low_fidelity`, `points`, `inputs`, `ranges`, `length_scales`, `std`, `low_fidelity_runs`.
    target_beta, target_pf, target_reliability : float, optional
        The limit on the expected Pf, in one of three ways. It may be left out with `margins`.
    max_redesign_probability : float, optional
        The limit on the probability of redesign, in a search for the best margins.
    strategy : {"mixed", "safety", "performance"}, default "mixed"
        The reasons for which to redesign.
    margins : dict, optional
        Evaluate these, and search for none: `initial`, and optionally `lower`, `upper` and `redesign`.
    test_point : dict, optional
        The variables' values in the test, as numbers or formulas in the design; by default the means.
    trade_off : sequence of float, optional
        Further limits on redesign. Each is optimised for all three strategies.
    test_result : float or "high-fidelity", optional
        The measured g of the initial design, or the word that runs that model. The result then has a `decision`.
    route : {"exact", "futures"}, default "exact"
        Which route gives the answer. The other checks it.
    realisations : int, default 5000
        The number of simulated futures.
    target_cov : float, optional
        Draw more futures until the expected Pf has this relative error.
    **keys
        Keys of the method, such as ``approximation="breitung"``, and those that all tasks share.

    Returns
    -------
    RedesignResult
        The `design` to build and test, its `margins` and the `redesign_probability`.

    References
    ----------
    N. B. Price and others (2016), "Simulating future test and redesign considering epistemic model uncertainty",
    18th AIAA Non-Deterministic Approaches Conference.

    Examples
    --------
    >>> tie = hr.Problem(
    ...     design={"area": hr.DesignVariable(lower=40, upper=120)},
    ...     variables={"load": hr.Gumbel(mean=12000, std=1500)},
    ...     limit_states={"yield": "300 - load / area"},
    ...     objective="area",
    ... )
    >>> tests = {"area": [50, 50, 110, 110], "load": [10e3, 22e3, 10e3, 22e3], "margin": [81, -185, 204, 83]}
    >>> result = hr.redesign(
    ...     tie,
    ...     error_model={"tests": tests, "length_scales": {"area": 1, "load": 2}, "std": 20},
    ...     margins={"initial": 45, "lower": 35, "upper": 55, "redesign": 42},
    ...     test_point={"load": 17000},
    ...     test_result=31,
    ...     realisations=100,
    ... )
    >>> result.decision.action
    'redesign'
    """
    return cast(RedesignResult, run_task("redesign", locals()))
