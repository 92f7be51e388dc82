"""The Kriging model of the error, and how well the data determine it.

A length scale's 95% interval holds the values whose profile likelihood lies within χ²(1)/2 = 1.92 of the maximum.
"""

import math

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.averaging import allowing_for_the_fit
from hpcrel.studies.redesign.evidence import Evidence
from hpcrel.studies.redesign.records import FittedError
from hpcrel.studies.redesign.settings import ErrorModel
from hpcrel.surrogate.kriging import Kriging, interpolate
from hpcrel.surrogate.likelihood import LIMITS, Hyperparameters, fit_kriging, log_likelihood, most_likely

STARTS = 12
DROP = 1.92
# A profile takes steps of this factor, and then halves the last one some times.
STRIDE, HALVINGS = 2.5, 5
# The test's standard deviation may vary by this factor among the plausible fits before that is worth a warning.
NOTABLE_RATIO = 2.0
# A standard deviation of this much beta raises the expected Pf by about 1%.
HARMLESS = 0.05
# The root mean square of the leave-one-out errors, in their standard deviations, that discredits a model.
NOTABLE_MISFIT = 2.5


class Profile(Record):
    """An `end` of one length scale's interval, and the length scales of the plausible fits on the way to it."""

    end: float
    fits: list[Floats]


class ErrorFit(Record):
    """The most likely model, and the one that is `used`, which allows for the uncertainty of that fit."""

    best: Kriging
    used: Kriging


def fit_error(settings: ErrorModel, evidence: Evidence, names: tuple[str, ...], rows: list[int], run: Run) -> ErrorFit:
    points = evidence.points[rows]
    errors = evidence.high - evidence.low
    widths = np.diff(evidence.box[rows])[:, 0]
    if not widths.all():
        raise InputError(f"{names[int(widths.argmin())]!r} does not vary; leave it out", "inputs")
    flat = np.ptp(errors) <= 1e-12 * np.abs([evidence.high, evidence.low]).max()
    if flat and (settings.std is None or settings.length_scales is None):
        raise InputError(
            f"the two models differ by the same amount ({errors.mean():.3g}) at every point, so there is no error to "
            "fit; give std and length_scales"
        )
    if settings.length_scales is None:
        scales = fit_kriging(points, errors, "gaussian", starts=STARTS).length_scales
    else:
        scales = widths * [settings.length_scales[name] for name in names]
    best = interpolate(points, errors, scales, "gaussian", variance=None if settings.std is None else settings.std**2)
    used = allowing_for_the_fit(
        best,
        evidence.box[rows],
        run,
        known_scales=settings.length_scales is not None,
        known_variance=settings.std is not None,
    )
    return ErrorFit(best=best, used=used)


def describe_error(
    settings: ErrorModel, fit: ErrorFit, ranges: dict[str, tuple[float, float]], tested: Floats, slope: float, run: Run
) -> tuple[FittedError, list[Notice]]:
    """The summary and the notices, for a test at the point `tested` (the error's inputs, 1). `slope` is g per beta."""
    names = list(ranges)
    widths = np.diff(list(ranges.values()))[:, 0]
    error = fit.best
    residuals, spreads = fit.used.leave_one_out()
    summary = FittedError(
        tests=len(error.values),
        ranges=ranges,
        length_scales=dict(zip(names, (error.length_scales / widths).tolist(), strict=True)),
        trend=error.trend,
        std=math.sqrt(error.variance),
        log_likelihood=log_likelihood(error.points, error.values, error.length_scales, "gaussian"),
        used_length_scales=dict(zip(names, (fit.used.length_scales / widths).tolist(), strict=True)),
        used_std=math.sqrt(fit.used.variance),
        test_mean=float(fit.used.predict(tested)[0]),
        test_std=float(fit.used.std(tested)[0]),
        points=dict(zip(names, error.points, strict=True)),
        errors=error.values,
        left_out=error.values - residuals,
    )
    notices = []
    if (misfit := math.sqrt(np.mean(np.square(residuals / spreads)))) > NOTABLE_MISFIT:
        notices.append(
            Notice(
                "error-model-overconfident",
                f"the error model is overconfident: it misses a result that is left out by {misfit:.2g} of its "
                "standard deviations, on average; raise std, shorten the length_scales or add tests",
                about="analysis.error_model",
            )
        )
    if settings.length_scales is not None:
        return summary, notices

    profiles = run.map(
        "profiles", lambda unit: _profile(error, unit // 2, 1 if unit % 2 else -1), 2 * len(names), divisible=False
    )
    ends = (np.reshape([profile.end for profile in profiles], (-1, 2)) / widths[:, None]).tolist()
    variance = None if settings.std is None else error.variance
    fits = [scales for profile in profiles for scales in profile.fits]
    stds = [
        interpolate(error.points, error.values, scales, "gaussian", 0.0, variance).std(tested)[0] for scales in fits
    ]
    least = float(min(stds))
    most = float(max(stds))
    if most > max(NOTABLE_RATIO * least, HARMLESS * slope):
        notices.append(
            Notice(
                "error-model-uncertain",
                f"the {summary.tests} results determine the error model poorly: among the fits that they allow, the "
                f"standard deviation of the test ranges from {least:.2g} to {most:.2g}. The margins allow for that, "
                f"with {summary.test_std:.2g}; more tests would lower them",
                about="analysis.error_model",
            )
        )
    intervals = {name: (lowest, highest) for name, (lowest, highest) in zip(names, ends, strict=True)}
    return summary.replace(length_scale_ci95=intervals, test_std_range=(least, most)), notices


def _profile(error: Kriging, axis: int, side: int) -> Profile:
    """An interval that reaches the limit of the search is open: it ends at 0 or at infinity."""
    points, values = error.points, error.values
    shortest, longest = np.outer(LIMITS, np.ptp(points, axis=1))
    floor = log_likelihood(points, values, error.length_scales, "gaussian") - DROP
    fits = [error.length_scales]

    def plausible(length: float) -> bool:
        lower, upper = shortest.copy(), longest.copy()
        lower[axis] = upper[axis] = length
        known = Hyperparameters(fits[-1], error.nugget)
        found = most_likely(points, values, "gaussian", 0.0, 0, bounds=(lower, upper), known=known)
        if found.log_likelihood >= floor:
            fits.append(found.length_scales)
        return found.log_likelihood >= floor

    while plausible(outside := fits[-1][axis] * STRIDE**side):
        if not shortest[axis] < outside < longest[axis]:
            return Profile(end=0.0 if side < 0 else math.inf, fits=fits)
    for _ in range(HALVINGS):
        if not plausible(middle := math.sqrt(fits[-1][axis] * outside)):
            outside = middle
    return Profile(end=math.sqrt(fits[-1][axis] * outside), fits=fits)
