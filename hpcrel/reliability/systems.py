"""Systems as unions of cut sets, and the most likely point at which all members of a cut set fail together.

Hohenbichler, Gollwitzer, Kruse and Rackwitz (1987) linearise an intersection at that joint design point.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.design_points import SAME_POINT, Search
from hpcrel.reliability.estimate import Status
from hpcrel.reliability.polyhedra import Polyhedron, failure_region, union_probability
from hpcrel.reliability.surface import length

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


@dataclass
class SystemParts:
    """The searches of the members that fail the system `alone` and of those that do so `jointly`, in `corners`.

    If the system cannot be taken apart, `status` says so and `fault` why.
    """

    alone: dict[str, Search] = field(default_factory=dict)
    jointly: dict[str, Search] = field(default_factory=dict)
    corners: list[Polyhedron] = field(default_factory=list)
    status: Status = "converged"
    fault: str = ""


def take_apart(space: Space, system: str, search: Callable[[str], Search]) -> SystemParts:
    def refusal(fault: str) -> SystemParts:
        return SystemParts(status="not-converged", fault=f"{fault}: use a sampling method")

    if (cuts := cut_sets(space.problem, system)) is None:
        return refusal("the system has too many cut sets")
    searches = {member: search(member) for member in sorted({member for cut in cuts for member in cut})}
    for member, found in searches.items():
        if found.undefined is not None and length(found.undefined) < min(found.radius, found.crossing) - 1e-3:
            found.surface.refuse_undefined(found.undefined)
            return SystemParts(status="model-failed", fault=f"{member} has no value at a point nearer than any failure")
    sound = {m for m, found in searches.items() if found.side > 0 and not found.points and found.crossing == math.inf}
    if not (cuts := [cut for cut in cuts if sound.isdisjoint(cut)]):
        return SystemParts(status="no-failure-point", fault="no failure point found: the system was safe everywhere")
    if unsolved := sorted({member for cut in cuts for member in cut if not searches[member].converged}):
        return refusal(f"the design point search did not converge for {', '.join(unsolved)}")
    parts = SystemParts()
    for cut in cuts:
        (parts.alone if len(cut) == 1 else parts.jointly).update({member: searches[member] for member in cut})
        if len(cut) > 1:
            if not (corners := _corners(space, cut, [p.landing.u for m in cut for p in searches[m].points])):
                return refusal(f"no point was found at which {', '.join(cut)} all fail")
            parts.corners += corners
    return parts


def first_order_probability(parts: SystemParts) -> float:
    """With a tangent plane at every design point. NaN if the region is too thin to integrate."""
    regions = list(parts.corners)
    for search in parts.alone.values():
        normals = np.array([-found.landing.gradient / length(found.landing.gradient) for found in search.points])
        regions += failure_region(search.side, normals, np.array([found.landing.radius for found in search.points]))
    return union_probability(regions)


def _corners(space: Space, cut: CutSet, starts: Sequence[Floats]) -> list[Polyhedron]:
    """At the distinct joint design points that are reached from the starts."""
    found: list[tuple[Floats, Polyhedron]] = []
    for start in starts:
        corner = joint_failure(space, cut, start)
        if corner and corner.nearest is not None and all(length(corner.nearest - u) > SAME_POINT for u, _ in found):
            found.append((corner.nearest, corner))
    return [corner for _, corner in found]


def joint_failure(space: Space, members: CutSet, start: Floats) -> Polyhedron | None:
    """The members' tangent planes at the least |u| with g ≤ 0 for all of them. None if the search fails."""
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
    return Polyhedron(normals, normals @ found.x + values / slopes, found.x)


class _NoValue(Exception):
    pass
