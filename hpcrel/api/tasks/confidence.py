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
    joint_confidence: bool | None = None,
    sample_size: int | None = None,
    sampling_rule: Literal["posterior", "ito"] | None = None,
    realisations: float | None = None,
    check_evaluations: float | None = None,
    **keys: Unpack[Keys],
) -> ConfidenceResult:
    """The distribution of beta and Pf over the parameters that the measurements allow, at the starting design.

    Parameters
    ----------
    problem : Problem
        With variables that have `data` or a `sample_size`.
    method : Method or str, optional
        A method such as ``Sorm()``, or its name. By default FORM, checked and corrected by one sample of failures.
        With any sampler, that sample is reweighted for each realisation.
    target_beta, target_pf, target_reliability : float, optional
        The target of every limit state that states none, in one of three ways: Pf = Φ(-β) = 1 - reliability.
    confidence : float, default 0.9
        The confidence with which each target must hold, where variables are known from few measurements.
    joint_confidence : bool, default False
        Whether that confidence is required of all limit states at once, and not of each on its own.
    sample_size : int, optional
        Replaces every stated sample size. If no variable states one, it applies to all.
    sampling_rule : {"posterior", "ito"}, default "posterior"
        How the parameters are drawn.
    realisations : int, optional
        Draws of the parameters. By default 100,000; 1,000 where each takes a whole analysis or runs of a costly model.
    check_evaluations : int, optional
        The budget of each limit state's sample of failures. By default all share 900,000; 45,000 for a function of one
        point; 1,800 for a costly model. With 0 none is drawn, and the method runs for each realisation.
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
