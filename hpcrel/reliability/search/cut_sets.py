"""Systems as unions of cut sets, and the most likely point at which all members of a cut set fail together.

Hohenbichler, Gollwitzer, Kruse and Rackwitz (1987) linearise an intersection at that joint design point.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Status
from hpcrel.reliability.form_sorm.polyhedra import Polyhedron, failure_region
from hpcrel.reliability.search.design_points import SAME_POINT, Search, domains_of
from hpcrel.reliability.search.surface import length

MOST_CUT_SETS = 256
CutSet = tuple[str, ...]
# One way for a member to fail: its g or the margin of its domain, and a design point of that if one is known.
Way = tuple[Output, Floats | None]


def series_members(problem: Problem, event: str) -> list[str]:
    """The events of which any one fails this one: itself, unless it is a series system."""
    system = problem.systems.get(event)
    if system is None or system.failures_needed > 1:
        return [event]
    return list(dict.fromkeys(leaf for member in system.members for leaf in series_members(problem, member)))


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

    `joint_cuts` are the cut sets of the latter. If the system cannot be taken apart, `status` says so and `fault` why.
    """

    alone: dict[str, Search] = field(default_factory=dict)
    jointly: dict[str, Search] = field(default_factory=dict)
    joint_cuts: list[CutSet] = field(default_factory=list)
    corners: list[Polyhedron] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    status: Status = "converged"
    fault: Notice | None = None


def take_apart(space: Space, system: str, search: Callable[[str], Search]) -> SystemParts:
    def refusal(fault: str) -> SystemParts:
        return SystemParts(
            status="not-converged", fault=Notice("system-not-resolved", f"{fault}: use a sampling method")
        )

    if (cuts := cut_sets(space.problem, system)) is None:
        return refusal("the system has too many cut sets")
    searches = {member: search(member) for member in sorted({member for cut in cuts for member in cut})}
    for member, found in searches.items():
        if found.undefined is not None and length(found.undefined) < min(found.radius, found.crossing) - 1e-3:
            found.surface.refuse_undefined(found.undefined)
            return SystemParts(
                status="model-failed",
                fault=Notice("model-undefined", f"{member} has no value at a point nearer than any failure"),
            )
    sound = {m for m, found in searches.items() if found.side > 0 and not found.points and found.crossing == math.inf}
    if not (cuts := [cut for cut in cuts if sound.isdisjoint(cut)]):
        return SystemParts(
            status="no-failure-point",
            fault=Notice("no-failure-point", "no failure point found: the system was safe everywhere"),
        )
    if unsolved := sorted({member for cut in cuts for member in cut if not searches[member].converged}):
        return refusal(f"the design point search did not converge for {', '.join(unsolved)}")
    parts = SystemParts()
    for cut in cuts:
        (parts.alone if len(cut) == 1 else parts.jointly).update({member: searches[member] for member in cut})
        if len(cut) > 1:
            ways = [_ways(space, member, searches[member]) for member in cut]
            if len(parts.corners) + math.prod(map(len, ways)) > MOST_CUT_SETS:
                return refusal("the members have too many ways to fail together")
            corners, complete = _corners(space, ways)
            if not corners:
                return refusal(f"no point was found at which {', '.join(cut)} all fail")
            if not complete:
                parts.notices.append(
                    Notice(
                        "more-design-points",
                        f"{', '.join(cut)} may fail together in ways that were not found: use a sampling method",
                    )
                )
            parts.joint_cuts.append(cut)
            parts.corners += corners
    return parts


def first_order_regions(parts: SystemParts) -> list[Polyhedron]:
    """Where the system fails, with a tangent plane at every design point."""
    regions = list(parts.corners)
    for search in parts.alone.values():
        regions += failure_region(search.side, *search.tangent_planes)
    return regions


def _ways(space: Space, member: str, search: Search) -> list[Way]:
    """A surface that is too far to matter to the member alone can be the near one where the others fail."""
    ways: list[Way] = [(found.surface.output, found.landing.u) for found in search.points]
    known = [output for output, _ in ways]
    return ways + [(output, None) for output in (member, *domains_of(space, member)) if output not in known]


def _corners(space: Space, ways: Sequence[Sequence[Way]]) -> tuple[list[Polyhedron], bool]:
    """The distinct joint design points of every choice of one way for each member.

    Also whether each choice of known design points led to one.
    """
    found: list[tuple[tuple[Output, ...], Floats, Polyhedron]] = []
    choices, complete = list(itertools.product(*ways)), True
    tried: set[tuple[tuple[Output, ...], bytes]] = set()
    for choice in choices:
        outputs, points = tuple(output for output, _ in choice), [u for _, u in choice if u is not None]
        # Between its design points, a search is on the chosen side of every member.
        between = [sum(points, np.zeros(space.dimension)) / len(choice)] if len(choices) > 1 else []
        for start in between + points:
            if (outputs, start.tobytes()) in tried:
                continue
            tried.add((outputs, start.tobytes()))
            corner = joint_failure(space, outputs, start)
            if corner is None or (u := corner.nearest) is None:
                continue
            if all(own != outputs or length(u - other) > SAME_POINT for own, other, _ in found):
                found.append((outputs, u, corner))
        complete &= len(points) < len(choice) or any(own == outputs for own, _, _ in found)
    return [corner for _, _, corner in found], complete


def joint_failure(space: Space, members: Sequence[Output], start: Floats) -> Polyhedron | None:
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
