"""A check on a finished splitting: does a wide, weighted sample find more failure than the particles did?

Particles follow falling g, so they pass by a region that nothing slopes towards: beyond a pole or a step of g, or where
the model has no value. Half of the sample is wide in all coordinates, and half in one at a time, which still works
in many dimensions. Its weights give an estimate without bias, rough but independent.
"""

import math

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import beta_of
from hpcrel.reliability.intervals import weighted_interval
from hpcrel.reliability.search.surface import Surface
from hpcrel.reliability.splitting.probability import SplittingEstimate

# One rank draws the sample, so it stays small: for formulas, for functions, and in numbers held.
MOST_SAMPLES, MOST_CALLS, MOST_NUMBERS = 16_384, 2048, 2**20
# With fewer effective failures, only a bound that assumes nothing can refute, at this risk for each count of them.
FEWEST_EFFECTIVE, RISK = 3, 1e-4
# An interval that is too low by this factor leaves no result to trust.
GROSS = 2.0


def cross_checked(space: Space, event: str, estimate: SplittingEstimate) -> SplittingEstimate:
    """With a warning and a wider interval if the sample refutes it."""
    assert estimate.ci95 is not None
    surface, (lowest, highest) = Surface(space, event), estimate.ci95
    if surface.costly or len(estimate.levels) == 1:
        return estimate
    count = min(estimate.particles // 4, MOST_SAMPLES if surface.exact else MOST_CALLS, MOST_NUMBERS // space.dimension)
    radius = min(max(beta_of(highest) or 0.0, 2.0), 10.0)
    low, high = space.run.map("lookout", lambda _: _interval(surface, count // 2, radius, highest), 1)[0]
    if low <= highest:
        return estimate
    text = (
        f"a wide sample shows that Pf is above {low:.3g}, so the particles missed a way to fail: the interval is "
        'widened, but only roughly; use method = "auto"'
    )
    return estimate.replace(
        status="not-converged" if low > GROSS * highest else estimate.status,
        ci95=(lowest, min(high, 1.0)),
        notices=(*estimate.notices, Notice("missed-mode", text)),
    )


def _interval(surface: Surface, half: int, radius: float, scale: float) -> tuple[float, float]:
    """On Pf, which is at most about `scale` if the particles are right."""
    space, dimension = surface.space, surface.dimension
    spread, stream = math.sqrt(1 + radius**2 / dimension), space.run.stream("lookout")
    u, axes = stream.normal(dimension, 2 * half), np.arange(half) % dimension
    u[:, half:] *= spread
    u[axes, np.arange(half)] *= radius
    with space.evaluator.tolerating_failures():
        values = space.values([surface.output], u, keep_nan=True)[0]
    u, undefined = u[:, ~(values >= 0)], np.isnan(values[~(values >= 0)])
    with np.errstate(over="ignore"):
        along = (np.bincount(axes, minlength=dimension)[:, None] * np.exp(_log_ratios(u, radius))).sum(axis=0) / half
        weights = 2 / (along + np.exp(_log_ratios(u, spread).sum(axis=0)))
    total, squares = float(weights.sum()), float(np.square(weights).sum())
    if not squares:
        return 0.0, 1.0
    low, high = weighted_interval(total, squares, float(weights.max()), 2 * half)
    if total**2 < FEWEST_EFFECTIVE * squares:
        # By Markov's inequality, a failure with a weight of w or more has a probability of at most Pf / w.
        largest = np.sort(weights)[::-1][:32]
        low = float((largest * special.gammaincinv(np.arange(1, largest.size + 1), RISK)).max()) / (2 * half)
    if low > scale and weights[undefined].sum() > 0.1 * total:
        surface.refuse_undefined(u[:, np.argmax(weights * undefined)])
    return low, high


def _log_ratios(u: Floats, spread: float) -> Floats:
    """Of the density of a normal law with this spread to that of the standard one, in each coordinate."""
    return np.asarray(np.square(u) * (1 - spread**-2) / 2 - math.log(spread))
