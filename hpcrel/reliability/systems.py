"""Systems as unions of cut sets, and the most likely point at which all members of a cut set fail together.

Hohenbichler, Gollwitzer, Kruse and Rackwitz (1987) linearise an intersection at that joint design point.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem

MOST_CUT_SETS = 256
CutSet = tuple[str, ...]


def cut_sets(problem: Problem, event: str) -> list[CutSet] | None:
    """The least sets of limit states whose joint failure fails the event; None if there are too many to list."""
    if event not in problem.systems:
        return [(event,)]
    system = problem.systems[event]
    own = [sets for member in system.members if (sets := cut_sets(problem, member))]
    if len(own) < len(system.members):
        return None
    unions = (
        frozenset(itertools.chain(*choice))
        for members in itertools.combinations(own, system.failures_needed)
        for choice in itertools.product(*members)
    )
    found = list(itertools.islice(unions, MOST_CUT_SETS + 1))
    if len(found) > MOST_CUT_SETS:
        return None
    return sorted({tuple(sorted(cut)) for cut in found if not any(other < cut for other in found)})


@dataclass(frozen=True)
class Corner:
    """A joint design point. Near `u` the members fail where normals @ u > offsets."""

    u: Floats
    normals: Floats
    offsets: Floats


def joint_design_point(space: Space, members: CutSet, start: Floats) -> Corner | None:
    """Minimise |u| subject to g ≤ 0 for every member. None if the search fails."""
    from scipy.optimize import minimize

    known: dict[bytes, tuple[Floats, Floats]] = {}

    def linearised(u: Floats) -> tuple[Floats, Floats]:
        if u.tobytes() not in known:
            with space.evaluator.tolerating_failures():
                values, gradients = space.gradients(members, u[:, None])
            if not np.isfinite(values).all() or not np.isfinite(gradients).all():
                raise _NoValue
            known[u.tobytes()] = values[:, 0], gradients[:, :, 0]
        return known[u.tobytes()]

    try:
        slopes = np.linalg.norm(linearised(start)[1], axis=1)
        scales = -1 / np.where(slopes > 0, slopes, 1.0)
        failing = {
            "type": "ineq",
            "fun": lambda u: scales * linearised(u)[0],
            "jac": lambda u: scales[:, None] * linearised(u)[1],
        }
        found = minimize(
            lambda u: (u @ u / 2, u), start, jac=True, method="SLSQP", constraints=failing, options={"ftol": 1e-9}
        )
        values, gradients = linearised(found.x)
    except _NoValue:
        return None
    slopes = np.linalg.norm(gradients, axis=1)
    if not found.success or not 0 < slopes.min() < math.inf or (values / slopes).max() > 1e-4:
        return None
    normals = -gradients / slopes[:, None]
    return Corner(found.x, normals, normals @ found.x + values / slopes)


class _NoValue(Exception):
    pass
