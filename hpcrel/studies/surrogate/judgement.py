"""What an estimate that was made on a surrogate is worth: its interval, and whether true runs confirm it."""

from collections.abc import Sequence

from hpcrel.base.notices import Notice
from hpcrel.reliability.check import marked
from hpcrel.reliability.estimate import Estimate
from hpcrel.surrogate.active_learning import SurfaceLearning
from hpcrel.surrogate.survey import Survey

# A survey's own sampling error is well within this factor.
SURVEY_ERROR = 1.5
NO_FAILURE_SEEN = "no-failure-seen"


def with_interval(estimate: Estimate, surface: SurfaceLearning, survey: Survey, is_founded: bool) -> Estimate:
    """An interval on Pf must cover the surrogate's error as well as that of sampling.

    Where no failure is found, there is a bound only if it `is_founded` on true runs.
    """
    if estimate.check:
        estimate = estimate.replace(check=with_interval(estimate.check, surface, survey, is_founded))
    if estimate.ci95 is None:
        return estimate
    if estimate.pf and surface.matters(survey):
        low = survey.band_about(estimate.ci95[0])[0] if estimate.ci95[0] else 0.0
        return estimate.replace(ci95=(low, survey.band_about(estimate.ci95[1])[1]))
    if not is_founded:
        return unbounded(estimate)
    highest = max(SURVEY_ERROR * survey.band[1], surface.negligible(survey.event))
    if estimate.pf:
        highest = max(highest, estimate.ci95[1])
    estimate = _bounded(estimate, min(highest, 1.0))
    if not surface.matters(survey):
        return estimate
    text = (
        f"the method saw no failure, but the runs of the model put Pf near {survey.pf:.2g}; "
        'give it more samples, or use method = "auto"'
    )
    return estimate.noting(Notice(NO_FAILURE_SEEN, text))


def unbounded(estimate: Estimate) -> Estimate:
    """For a surrogate that no run vouches for."""
    return _bounded(estimate, 1.0) if estimate.ci95 else estimate


def _bounded(estimate: Estimate, highest: float) -> Estimate:
    """Samples of a surrogate bound nothing, however many of them are safe, so all that quotes them goes."""
    return estimate.replace(
        ci95=(0.0, highest),
        pf_bounds=estimate.pf_bounds and (0.0, highest),
        reason=None,
        cross_checks=None,
        notices=tuple(notice for notice in estimate.notices if notice.code != NO_FAILURE_SEEN),
    )


def judged(estimate: Estimate, doubt: str | None, notices: Sequence[Notice] = ()) -> Estimate:
    """With `checked` set. Sampling the surrogate tests the method alone, so it can refute but not confirm."""
    estimate = estimate.noting(*notices)
    if estimate.checked == "refuted":
        return estimate
    if doubt:
        return marked(estimate, "unchecked", [Notice("unchecked", doubt)])
    return estimate.replace(checked=estimate.checked or "confirmed")
