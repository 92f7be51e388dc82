"""Inverse FORM, or the performance measure approach (Tu, Choi and Park 1999): the least g on the sphere |u| = β."""

import math
from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.design_points import SAME_POINT
from hpcrel.reliability.search.local_search import NOISY_TOLERANCE, Landing, lowest_point
from hpcrel.reliability.search.surface import Surface, length

KEPT_POINTS = 8


def find_target_points(
    space: Space,
    event: str,
    beta: float,
    previous: Sequence[TargetPoint],
    tolerance: float,
    iterations: int,
    starts: int,
) -> list[TargetPoint]:
    """The lowest point of g first, then other points of the sphere that a design must respect, and those of the domain.

    Points of earlier cycles are kept: each is a valid constraint, and without them SORA can swing between two modes.
    """
    tolerance = max(tolerance, NOISY_TOLERANCE * space.evaluator.noisy)
    has_domain = event in space.problem.limit_states and space.problem.limit_states[event].domain
    points: list[TargetPoint] = []
    for on_domain in (False, True) if has_domain else (False,):
        surface = Surface(space, Part("domain", event) if on_domain else event)
        earlier = [
            point.u * (beta / length(point.u))
            for point in previous
            if (point.event, point.on_domain) == (event, on_domain)
        ]
        landings = _lowest_points(surface, beta, earlier[:1], tolerance, iterations, starts)
        if surface.nearest_undefined is not None and landings[0].value >= 0:
            surface.refuse_undefined(surface.nearest_undefined)
        for u in earlier:
            if all(length(u - landing.u) > 2 * SAME_POINT for landing in landings):
                landings.append(Landing(u, *surface.gradient(u), converged=True))
        usable = [landing for landing in landings if math.isfinite(landing.value)] or landings[:1]
        points += [
            TargetPoint(
                event=event,
                on_domain=on_domain,
                u=landing.u,
                value=landing.value,
                slack=landing.slack,
                converged=place > 0 or (landing.converged and surface.nearest_undefined is None),
            )
            for place, landing in enumerate(usable[:KEPT_POINTS])
        ]
    return points


def _lowest_points(
    surface: Surface, beta: float, known: list[Floats], tolerance: float, iterations: int, starts: int
) -> list[Landing]:
    """Distinct local minima on the sphere, lowest first."""
    landings: list[Landing] = []

    def descend(start: Floats) -> bool:
        landing = lowest_point(surface, beta, start, tolerance, iterations)
        new = all(length(landing.u - other.u) > SAME_POINT for other in landings)
        landings.extend([landing] if new else [])
        landings.sort(key=lambda each: each.value if math.isfinite(each.value) else math.inf)
        return new and landings[0] is landing

    if not known:
        gradient = surface.gradient(np.zeros(surface.dimension))[1]
        known = [-gradient] if 0 < length(gradient) < math.inf else []
    for start in known:
        descend(start)
    probes = beta * surface.probe_directions()
    values = surface.values(probes)
    ranked = [ray for ray in np.argsort(values, kind="stable") if math.isfinite(values[ray])]
    for ray in ranked[: 0 if surface.costly and landings and landings[0].value <= values.min() else starts]:
        lower = not landings or not -math.inf < landings[0].value <= values[ray]
        if lower or all(probes[:, ray] @ landing.u < 0.5 * beta**2 for landing in landings):
            descend(probes[:, ray])
    if not landings:
        descend(probes[:, 0])
    for _ in range(3):
        escapes = surface.escapes(landings[0].u, landings[0].gradient)[0] if landings[0].converged else []
        if not any([descend(escape) for escape in escapes]):  # noqa: C419  (both sides of a saddle are wanted)
            break
    return landings
