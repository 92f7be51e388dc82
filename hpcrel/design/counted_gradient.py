"""The design gradient of a sampled index by differences of counts, on common samples.

It is rough, but it sees what no derivative of g does: a jump, a step or a collapse whose edge moves with the design.
"""

import math
from collections.abc import Callable, Collection

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.evaluation.space import Space

# The change of beta that a difference aims at: enough samples change sides, and the index is still about linear.
CHANGE = 0.3
# A change within this factor of the aim will do.
LATITUDE = 2.5
# Steps as shares of a design variable's scale, and the most by which one trial may change them.
FIRST_STEP, LONGEST_STEP, GROWTH, TRIALS = 0.02, 0.5, 8.0, 5


def counted_index(event: str, u: Floats, log_weights: Floats, side: float, space: Space) -> float:
    """From weighted samples `u` of the rare side, which is failure if `side` is +1."""
    with space.evaluator.tolerating_failures():
        values = space.values([event], u, keep_nan=True)[0]
    is_rare = (values >= 0) == (side < 0)
    log_probability = np.logaddexp.reduce(log_weights[is_rare], initial=-math.inf) - math.log(u.shape[1])
    return -side * float(special.ndtri_exp(min(log_probability, 0.0)))


def counted_gradient(space: Space, index_at: Callable[[Space], float], names: Collection[str]) -> Floats:
    """It is 0 but for the design variables in `names`."""

    def slope(name: str) -> float:
        variable = space.problem.design[name]
        least, greatest = variable.extent
        share = FIRST_STEP
        found = 0.0
        for _ in range(TRIALS):
            below = max(space.design[name] - share * variable.scale, least)
            above = min(space.design[name] + share * variable.scale, greatest)
            try:
                change = index_at(space.at({name: above})) - index_at(space.at({name: below}))
            except InputError:  # a law is undefined at that design
                change = math.inf
            if not math.isfinite(change):
                share /= GROWTH
                continue
            found = change / (above - below) if change else 0.0
            if CHANGE / LATITUDE < abs(change) < CHANGE * LATITUDE or share == LONGEST_STEP:
                break
            share = min(share * CHANGE / max(abs(change), CHANGE / GROWTH), LONGEST_STEP)
        return found

    return np.array([slope(name) if name in names else 0.0 for name in space.design])
