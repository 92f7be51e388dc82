"""A law by its characteristic value, as codes of practice give loads and strengths."""

from collections.abc import Callable

import numpy as np

from hpcrel.model import elementwise as each
from hpcrel.model.laws import Law

_MOST_STEPS = 60
_TOLERANCE = 1e-13


def law_through(law_of: Callable[[float], Law], value: float, fractile: float) -> Law:
    """The law with P(X ≤ `value`) = `fractile`, by the secant method on the mean that `law_of` takes."""
    below = np.atleast_1d(fractile)
    mean = value
    step = before = np.full(1, np.nan)
    for _ in range(_MOST_STEPS):
        law = law_of(mean)
        with np.errstate(all="ignore"):
            miss = law.quantile(below, 1 - below) - value
            met = np.abs(miss) <= _TOLERANCE * (abs(value) + abs(mean) + law.moments[1])
            if met.all():
                return law
            slope = (miss - before) / step
            lower, upper = law.support
            # A step goes at most half way to a bound, so that the next law exists.
            step = np.clip(-miss / np.where(slope > 0, slope, 1.0), (lower - mean) / 2, (upper - mean) / 2)
        step = np.where(met, 0.0, step)
        before = miss
        mean = each.like(mean + step)
    each.require(met.squeeze(), "no law with this spread has it at that fractile", "characteristic")
    return law
