"""`hr.sensitivity`."""

from typing import Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.studies.sensitivity.records import SensitivityResult


@with_shared_keys
def sensitivity(problem: Problem, method: Method | str | None = None, **keys: Unpack[Keys]) -> SensitivityResult:
    """Which inputs the variance of each limit state comes from: first-order and total Sobol' indices.

    Parameters
    ----------
    problem : Problem
        With a law for each variable. A vector, a field or a set of dependent variables counts as one input.
    method : MonteCarlo or str, optional
        Only "monte-carlo", the default. Each of its `samples` takes two evaluations, and one more for each input.
    **keys
        Keys of the method, such as ``samples=1e5``, and those that all tasks share.

    Returns
    -------
    SensitivityResult
        ``result[name].sobol[variable]`` has `first` and `total`, with `first_ci95` and `total_ci95`.

    References
    ----------
    I. M. Sobol' (2001), "Global sensitivity indices for nonlinear mathematical models and their Monte Carlo
    estimates", Mathematics and Computers in Simulation 55.

    M. J. W. Jansen (1999), "Analysis of variance designs for model output", Computer Physics Communications 117.

    Examples
    --------
    >>> rod = hr.Problem(
    ...     variables={"R": hr.Normal(mean=300, std=40), "S": hr.Normal(mean=150, std=30)},
    ...     limit_states={"yield": "R - S"},
    ... )
    >>> print(f"{hr.sensitivity(rod)['yield'].sobol['R'].total:.2f}")
    0.64
    """
    return cast(SensitivityResult, run_task("sensitivity", locals()))
