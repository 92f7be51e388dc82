"""`hr.confidence`."""

from typing import Literal, Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.epistemic.few_samples.confidence import ConfidenceResult
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method


@with_shared_keys
def confidence(
    problem: Problem,
    method: Method | str | None = None,
    *,
    target_beta: float | None = None,
    target_pf: float | None = None,
    target_reliability: float | None = None,
    confidence: float | None = None,
    sample_size: int | None = None,
    sampling_rule: Literal["posterior", "ito"] | None = None,
    realisations: float | None = None,
    **keys: Unpack[Keys],
) -> ConfidenceResult:
    """The distribution of beta and Pf over the parameters that the measurements allow, at the starting design.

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
    sample_size : int, optional
        Replaces every stated sample size. If no variable states one, it applies to all.
    sampling_rule : {"posterior", "ito"}, default "posterior"
        How the parameters are drawn.
    realisations : int, optional
        Draws of the parameters. By default 100,000; 1,000 with another method than FORM, a system or a costly model.
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    ConfidenceResult
        ``result[name]`` is a `ConfidenceEstimate`.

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
    >>> hr.confidence(rod, target_beta=3, realisations=2000)["yield"].confidence < 0.9
    True
    """
    return cast(ConfidenceResult, run_task("confidence", locals()))
