"""`hr.optimize`."""

from typing import Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.design.optimize_result import OptimizeResult
from hpcrel.design.rbdo import Optimiser
from hpcrel.epistemic.few_samples.direction_index import Rule
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method


@with_shared_keys
def optimize(
    problem: Problem,
    method: Method | str | None = None,
    *,
    target_beta: float | None = None,
    target_pf: float | None = None,
    target_reliability: float | None = None,
    optimiser: Optimiser | None = None,
    cost_limit: float | None = None,
    design_starts: int | None = None,
    check_evaluations: float | None = None,
    confidence: float | None = None,
    joint_confidence: bool | None = None,
    sample_size: int | None = None,
    sampling_rule: Rule | None = None,
    realisations: float | None = None,
    **keys: Unpack[Keys],
) -> OptimizeResult:
    """The cheapest design that meets the reliability targets: reliability-based design optimisation (RBDO).

    Where variables are known from few measurements, the targets are raised so that they hold with `confidence`.

    Parameters
    ----------
    problem : Problem
        With design variables and an objective.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. By default FORM's design is corrected until sampling confirms it.
    target_beta, target_pf, target_reliability : float, optional
        The target of every limit state that states none, in one of three ways: Pf = Φ(-β) = 1 - reliability.
    optimiser : {"auto", "sora", "nested"}, default "auto"
        For FORM. "auto" runs SORA, and falls back on nested optimisation.
    cost_limit : float, optional
        Find instead the most reliable design whose objective is no worse than this.
    design_starts : int, default 1
        The number of starting designs. Further ones form a Latin hypercube.
    check_evaluations : int, optional
        The budget for checking the optimum by sampling, for each limit state; 0 turns the check off.
        By default 100,000; 5,000 for a function of one point; 0 for a costly model.
    confidence : float, default 0.9
        The confidence with which each target must hold, where variables are known from few measurements.
    joint_confidence : bool, default False
        Whether that confidence is required of all limit states at once, and not of each on its own.
    sample_size : int, optional
        Replaces every stated sample size. If no variable states one, it applies to all.
    sampling_rule : {"tolerance", "satterthwaite", "posterior", "ito"}, default "tolerance"
        How few measurements raise a target. "posterior" gives the design that has just the required confidence.
        "ito" falls short of its confidence, and is for comparison only.
    realisations : int, default 1e6
        Draws of the parameters, for the rules that sample them; 131,072 in the double loop of "posterior".
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    OptimizeResult
        The `design`, its `objective`, and the `Estimate` of each limit state there.

    References
    ----------
    X. Du and W. Chen (2004), "Sequential optimization and reliability assessment method for efficient
    probabilistic design", Journal of Mechanical Design 126(2).

    Examples
    --------
    >>> tie = hr.Problem(
    ...     design={"area": hr.DesignVariable(start=100, lower=20, upper=300)},
    ...     variables={"strength": hr.Normal(mean=300, std=20)},
    ...     limit_states={"yield": "strength - 24000 / area"},
    ...     objective="area",
    ... )
    >>> round(hr.optimize(tie, target_beta=3).design["area"], 1)
    100.0
    """
    return cast(OptimizeResult, run_task("optimize", locals()))
