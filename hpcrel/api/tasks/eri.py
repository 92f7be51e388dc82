"""`hr.eri`."""

from typing import Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.epistemic.few_samples.direction_index import Rule
from hpcrel.epistemic.few_samples.eri import EriResult
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method


@with_shared_keys
def eri(
    problem: Problem,
    method: Method | str | None = None,
    *,
    target_beta: float | None = None,
    target_pf: float | None = None,
    target_reliability: float | None = None,
    confidence: float | None = None,
    joint_confidence: bool | None = None,
    sample_size: int | None = None,
    sampling_rule: Rule | None = None,
    realisations: float | None = None,
    check_evaluations: float | None = None,
    **keys: Unpack[Keys],
) -> EriResult:
    """How far few measurements raise each limit state's target: the epistemic reliability index (ERI).

    Parameters
    ----------
    problem : Problem
        With variables that have `data` or a `sample_size`.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. By default "form".
    target_beta, target_pf, target_reliability : float, optional
        The target of every limit state that states none, in one of three ways: Pf = Φ(-β) = 1 - reliability.
    confidence : float, default 0.9
        The confidence with which each target must hold, where variables are known from few measurements.
    joint_confidence : bool, default False
        Whether that confidence is required of all limit states at once, and not of each on its own.
    sample_size : int, optional
        Replaces every stated sample size. If no variable states one, it applies to all.
    sampling_rule : {"tolerance", "satterthwaite", "posterior", "ito"}, default "tolerance"
        How few measurements raise a target. "ito" falls short of its confidence, and is for comparison only.
    realisations : int, default 1e6
        Draws of the parameters, for the rules that sample them.
    check_evaluations : int, optional
        The budget for checking FORM, SORM or EDR by sampling, for each limit state; 0 turns the check off.
        By default 50,000 for a formula, and 0 for any other model.
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    EriResult
        ``result[name].cri`` is the conservative index to design for, and `eri` its excess over the target.

    References
    ----------
    M. Ito, N. H. Kim and N. Kogiso (2018), "Conservative reliability index for epistemic uncertainty in
    reliability-based design optimization", Structural and Multidisciplinary Optimization.

    Examples
    --------
    >>> rod = hr.Problem(
    ...     variables={"R": hr.Normal(mean=300, std=40, sample_size=10), "S": hr.Normal(mean=150, std=30)},
    ...     limit_states={"yield": "R - S"},
    ... )
    >>> print(f"{hr.eri(rod, target_beta=3)['yield'].cri:.1f}")
    4.5
    """
    return cast(EriResult, run_task("eri", locals()))
