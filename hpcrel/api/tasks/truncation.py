"""`hr.truncation`."""

from typing import Unpack, cast

from hpcrel.api.verbs import JobKeys, run_task, with_shared_keys
from hpcrel.model.problem import Problem
from hpcrel.reliability.keywords import MonteCarloKeys
from hpcrel.reliability.method import Method
from hpcrel.studies.truncation import TruncationResult


class TruncationKeys(JobKeys, MonteCarloKeys, total=False):
    pass


@with_shared_keys
def truncation(
    problem: Problem,
    method: Method | str | None = None,
    *,
    truncate_sigma: float | None = None,
    **keys: Unpack[TruncationKeys],
) -> TruncationResult:
    """The probability of failure with and without the variables' truncation, from the same samples.

    Parameters
    ----------
    problem : Problem
        The variables, truncated or not, and the limit states.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. It must be Monte Carlo, which is the default.
    truncate_sigma : float, optional
        Keep the mean ± so many standard deviations of every variable that states no truncation of its own.
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    TruncationResult
        ``result[name]`` is a `TruncationEstimate`.

    References
    ----------
    M. Ito, N. H. Kim and N. Kogiso (2018), "Conservative reliability index for epistemic uncertainty in
    reliability-based design optimization", Structural and Multidisciplinary Optimization.

    Examples
    --------
    >>> rod = hr.Problem(
    ...     variables={"R": hr.Normal(mean=300, std=40), "S": hr.Normal(mean=150, std=30)},
    ...     limit_states={"yield": "R - S"},
    ... )
    >>> hr.truncation(rod, truncate_sigma=2, samples=1e5)["yield"].conservative
    'untruncated'
    """
    return cast(TruncationResult, run_task("truncation", locals()))
