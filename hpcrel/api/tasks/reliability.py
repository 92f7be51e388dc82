"""`hr.reliability`."""

import sys
from typing import Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.reliability.result import Result


@with_shared_keys
def reliability(
    problem: Problem,
    method: Method | str | None = None,
    *,
    target_beta: float | None = None,
    target_pf: float | None = None,
    target_reliability: float | None = None,
    check_evaluations: float | None = None,
    **keys: Unpack[Keys],
) -> Result:
    """The probability of failure of every limit state and system, at the starting design.

    Parameters
    ----------
    problem : Problem
        The variables and the limit states. Failure is g < 0.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. By default "auto"; "bayesian" for observed
        variables, and "belief" for uncertain ones.
    target_beta, target_pf, target_reliability : float, optional
        A target to compare each result with, in one of three ways: Pf = Φ(-β) = 1 - reliability.
    check_evaluations : int, optional
        The budget for checking FORM, SORM or EDR by sampling, for each limit state; 0 turns the check off.
        By default 50,000 for a formula, and 0 for any other model.
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    Result
        ``result[name]`` is the `Estimate` of a limit state, with `pf`, `beta` and `ci95`.

    References
    ----------
    O. Ditlevsen and H. O. Madsen (1996), Structural Reliability Methods, Wiley.

    Examples
    --------
    >>> rod = hr.Problem(
    ...     variables={"R": hr.Normal(mean=300, std=40), "S": hr.Normal(mean=150, std=30)},
    ...     limit_states={"yield": "R - S"},
    ... )
    >>> print(f"{hr.reliability(rod, 'form')['yield'].beta:.2f}")
    3.00
    """
    return cast(Result, run_task("reliability", locals()))


# This function hides the package of the same name. With the package's attributes, it still leads to its modules.
reliability.__dict__ = vars(sys.modules["hpcrel.reliability"])
