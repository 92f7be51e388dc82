"""The local search for a design point when runs are costly.

HL-RF steps to the design point of a plane in u. This steps to that of a local model in the physical variables, which
is much nearer the truth. Gradients are forward differences until the last, and are not taken again for a short step.
Whatever does not go smoothly is left to `nearest_point`.
"""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.local_model import GRADIENT_REACH, VALUE_REACH, LocalEvaluator
from hpcrel.reliability.search.local_search import (
    LONGEST_STEP,
    NOISY_ANGLE,
    Landing,
    is_usable,
    lower_merit,
    nearest_point,
)
from hpcrel.reliability.search.surface import FARTHEST, Surface, length

# For searches on a local model, which cost nothing.
MODEL_TOLERANCE = 1e-6
MODEL_ITERATIONS = 30
# A smooth surface takes about five steps.
MOST_STEPS = 25
# A surface that is further away than this takes more than one step to reach, whatever the gradient.
REMOTE = 2 * LONGEST_STEP
# Of one line search. A direction that needs more is a poor one.
TRIALS = 6
# A search is bound for a known design point if a step cuts its distance from that to this share, and leaves it near.
CLOSING_IN = 0.3
# The cosine above which a design point and its mirror image are one way to fail.
ON_THE_LINE = 0.98


def nearest_point_in_few_runs(
    surface: Surface, start: Floats, tolerance: float, iterations: int, known: Sequence[Landing] = ()
) -> Landing:
    """As `nearest_point`, but it ends at once if it is bound for a `known` point."""
    local = LocalEvaluator(surface.space.evaluator, REMOTE)
    model = Surface(local.view(surface.space), surface.output)
    model.side = surface.side
    is_smooth = False
    u = start
    value, gradient = model.gradient(u)
    for _ in range(min(iterations, MOST_STEPS)):
        if not is_usable(value, gradient):
            break
        if length(u) > FARTHEST:
            return Landing(u, value, gradient, converged=False)
        with local.frozen():
            goal = nearest_point(model, u, MODEL_TOLERANCE, MODEL_ITERATIONS)
        move = goal.u - u
        for landing in known if goal.converged else ():
            if length(goal.u - landing.u) < min(GRADIENT_REACH, CLOSING_IN * length(u - landing.u)):
                return landing
        is_last = goal.converged and length(move) <= GRADIENT_REACH
        if is_last and not local.central:
            local.central = True
            rough = gradient
            value, gradient = model.gradient(u)
            is_smooth = length(gradient - rough) < NOISY_ANGLE * length(gradient)
            continue
        if is_last and length(move) <= VALUE_REACH:
            if is_smooth:
                return goal
            # One gradient proves nothing if its two sides differ, as at a kink or in noise.
            u = goal.u
            break
        trial = goal.u if is_last else _safe_step(surface, u, goal, value, gradient)
        if trial is not None:
            u = trial
        elif local.central:
            break
        else:
            local.central = True
        value, gradient = model.gradient(u)
    landing = nearest_point(surface, u, tolerance, iterations)
    if landing.converged or u is start or landing.radius > FARTHEST:
        return landing
    # The models may have led to a place that plain steps avoid.
    return nearest_point(surface, start, tolerance, iterations)


def twin_directions(surface: Surface, landings: Sequence[Landing]) -> list[Floats]:
    """The mirror images of design points in the line of steepest descent from the origin.

    Forward differences slide off a saddle to one side without stopping, so the point on its other side is not seen.
    """
    model = Surface(LocalEvaluator(surface.space.evaluator).view(surface.space), surface.output)
    value, gradient = model.gradient(np.zeros(surface.dimension))
    if not is_usable(value, gradient):
        return []
    line = gradient / length(gradient)
    directions = [landing.u / landing.radius for landing in landings if landing.radius]
    return [2 * (each @ line) * line - each for each in directions if abs(each @ line) < ON_THE_LINE]


def _safe_step(surface: Surface, u: Floats, goal: Landing, value: float, gradient: Floats) -> Floats | None:
    """Towards the model's design point or, if that leads nowhere, towards that of the tangent plane."""
    slope = length(gradient)
    downhill = -gradient / slope
    aims = [goal.u] if goal.converged else []
    aims.append((u @ downhill + value / slope) * downhill)
    for aim in aims:
        if not np.array_equal(aim, u):
            trial = lower_merit(surface, u, aim - u, value, downhill, slope, TRIALS)
            if trial is not None:
                return trial
    return None
