"""Expectations over the model error without any trajectory.

One number ξ decides the test, the calibration and the redesign, and what is left of the error at one point is
s1(z) η, with η standard normal. So, with z = (x(ξ), U),

    E[f] = ∫ φ(ξ) f(x(ξ)) dξ,    E[Pf] = ∫ φ(ξ) P[ḡ(z) + b(z) ξ + s1(z) η < 0] dξ.
"""

import itertools
import math

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers
from hpcrel.studies.redesign.lines import SETS, failure_probabilities, rule
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Plan, Process, Prototype
from hpcrel.studies.redesign.records import Outlook

LEVELS = 4
# Two rules agree if Pf differs by this share.
AGREEMENT = 0.01
# Gauss-Legendre nodes at level 0, for a range of ξ that is redesigned and for the one that passes.
REDESIGN_NODES, PASS_NODES = 10, 24
LINES_WORTH_SPREADING = 1000


def exact_outlook(process: Process, plan: Plan, level: int) -> Outlook:
    lower, upper = plan.thresholds
    # Rare values of ξ matter as far as their probability is not small beside Pf.
    reach = float(np.clip(process.footing.beta + 3, 6, 10))
    passing = itertools.pairwise([lower, *np.clip(_steep_range(process, plan.prototype), lower, upper), upper])
    ranges = [(-math.inf, lower, True), *((start, end, False) for start, end in passing), (upper, math.inf, True)]
    pieces = [
        _nodes(start, end, reach, round((REDESIGN_NODES if fails else PASS_NODES) * (1 + level / 2)))
        for start, end, fails in ranges
    ]
    surprises, weights = np.hstack(pieces)
    redesigned = np.repeat([fails for _, _, fails in ranges], [piece.shape[1] for piece in pieces])
    designs, short = process.final_designs(plan, surprises, redesigned)
    return Outlook(
        objective=float(weights @ process.objectives(designs)),
        pf=expected_pf(process, plan.prototype, designs, surprises, weights, level),
        for_safety=float(special.ndtr(lower)),
        for_performance=float(special.ndtr(-upper)),
        unattained=float(weights @ short),
    )


def refined_outlook(process: Process, plan: Plan) -> tuple[Outlook, int]:
    """By ever finer rules until two agree, and the level of the last."""
    outlook = exact_outlook(process, plan, 0)
    for level in range(1, LEVELS):
        coarse, outlook = outlook, exact_outlook(process, plan, level)
        if (error := abs(coarse.pf - outlook.pf) / max(outlook.pf, 1e-300)) <= AGREEMENT:
            break
    return outlook.replace(pf_error=error), level


def expected_pf(
    process: Process, prototype: Prototype, designs: Floats, surprises: Floats, weights: Floats, level: int
) -> float:
    """The weighted sum of the expected Pf of each design, given its value of ξ."""
    model, placement = process.model, Placement(process.model.space, designs)

    def part(first: int, count: int) -> tuple[float, float, Floats]:
        """Also how much of it borders on NaN, and where."""

        def margins(v: Floats, which: Integers) -> Floats:
            points = placement.points(v[:-1], first + which)
            influence = process.influence(prototype, points)
            left = np.sqrt(np.maximum(model.error.std(points[model.rows]) ** 2 - influence**2, 0))
            return np.asarray(model.mean(points) + influence * surprises[first + which] + left * v[-1])

        own = weights[first : first + count]
        found = failure_probabilities(margins, len(own), process.footing.joint_points, level)
        worst = np.argmax(own * found.undefined, keepdims=True)
        place = placement.points(found.undefined_at[:-1, worst], first + worst)
        return float(own @ found.pf), float(own @ found.undefined), place

    if len(rule(model.space.dimension, level)[1]) < LINES_WORTH_SPREADING:
        parts = [part(0, len(weights))]
    else:
        count = math.ceil(len(weights) / SETS)
        parts = model.space.run.map("lines", lambda unit: part(unit * SETS, SETS), count, divisible=False)
    pf, undefined = sum(each[0] for each in parts), sum(each[1] for each in parts)
    if undefined > 1e-3 * pf:
        model.cheap.refuse_undefined(max(parts, key=lambda each: each[1])[2])
    return min(pf, 1.0)


def _steep_range(process: Process, prototype: Prototype) -> list[float]:
    """If the error outweighs the scatter, Pf falls from 1 to 0 within a short range of ξ, which needs its own nodes."""
    if process.footing.error_share < 0.5:
        return []
    model, dimension = process.model, process.model.space.dimension
    u = np.hstack([np.zeros((dimension, 1)), np.eye(dimension), -np.eye(dimension)])
    points = Placement(model.space, prototype.design[:, None]).points(u, np.zeros(u.shape[1], np.int64))
    means, influence = model.mean(points), process.influence(prototype, points)
    if not (np.isfinite(means).all() and influence[0]):
        return []
    middle = float(np.clip(-means[0] / influence[0], -10, 10))
    margins, left = means + middle * influence, model.error.std(points[model.rows])[0] ** 2 - influence[0] ** 2
    width = math.sqrt(np.square(margins[1:] - margins[0]).sum() / 2 + max(left, 0)) / abs(influence[0])
    return [max(middle - 6 * width, -10.0), min(middle + 6 * width, 10.0)]


def _nodes(start: float, end: float, reach: float, count: int) -> Floats:
    """Nodes and weights (2, n) for the standard normal density between two limits."""
    mass = special.ndtr(-start) - special.ndtr(-end) if start > 0 else special.ndtr(end) - special.ndtr(start)
    if not mass > 1e-30:
        return np.empty((2, 0))
    limit = math.hypot(reach, min(max(0.0, start), end))
    start, end = max(start, -limit), min(end, limit)
    nodes, weights = special.roots_legendre(count)
    nodes = start + (end - start) * (nodes + 1) / 2
    weights = weights * np.exp(-0.5 * nodes**2)
    return np.array([nodes, weights * mass / weights.sum()])
