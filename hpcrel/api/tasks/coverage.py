"""`hr.coverage`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack, cast

from hpcrel.api.verbs import Keys, run_task, with_shared_keys
from hpcrel.epistemic.few_samples.direction_index import Rule
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.studies.coverage.task import CoverageResult


@with_shared_keys
def coverage(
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
    compare: Sequence[Rule | Literal["aleatory"]] | None = None,
    known_means: bool | None = None,
    data_sets: Mapping[str, Mapping[str, Any]] | None = None,
    stated_correlations: Literal["known", "data", "none"] | None = None,
    **keys: Unpack[Keys],
) -> CoverageResult:
    """How often designing from few measurements truly meets the target.

    The stated laws are taken as true. Many data sets are drawn from them, and a design is made from each.

    Parameters
    ----------
    problem : Problem
        With design variables, an objective, and variables that have a `sample_size`.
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
    realisations : int, optional
        The number of data sets. By default 20,000; 200 with another method than FORM, a system, a costly model, or
        where each data set is fitted anew.
    compare : sequence of str, optional
        The rules to study beside `sampling_rule`; by default all, or none where each data set is fitted anew.
        "aleatory" takes the estimates as true.
    known_means : bool, default False
        Estimate only the spreads.
    data_sets : dict, optional
        By variable, how it is measured and stated: ``distribution`` and ``fit``, ``censored_above`` and
        ``censored_below``, ``batches`` with ``batch_share``, and whether those are ``declared``.
    stated_correlations : {"known", "data", "none"}, default "known"
        Whether the designers know the correlations between measured variables, estimate them, or overlook them.
    **keys
        Keys of the method, such as ``samples=1e7``, and those that all tasks share.

    Returns
    -------
    CoverageResult
        ``result[name]`` is a `CoverageEstimate`, and `rules` holds the comparison.

    References
    ----------
    M. Ito, N. H. Kim and N. Kogiso (2018), "Conservative reliability index for epistemic uncertainty in
    reliability-based design optimization", Structural and Multidisciplinary Optimization.

    Examples
    --------
    >>> tie = hr.Problem(
    ...     design={"area": hr.DesignVariable(start=100, lower=20, upper=300)},
    ...     variables={"strength": hr.Normal(mean=300, std=20, sample_size=30)},
    ...     limit_states={"yield": "strength - 24000 / area"},
    ...     objective="area",
    ... )
    >>> round(hr.coverage(tie, target_beta=3, realisations=2000, compare=[])["yield"].coverage, 1)
    0.9
    """
    return cast(CoverageResult, run_task("coverage", locals()))
