"""The first-order reliability method: β is the distance from the origin to g = 0 in u, and Pf ≈ Φ(-β)."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Unpack

import numpy as np
from pydantic import Field

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Positive
from hpcrel.evaluation.evaluator import model_runs
from hpcrel.evaluation.space import Space
from hpcrel.model.features import Refusals
from hpcrel.model.problem import Problem
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import Estimate, Status, beta_of, pf_of
from hpcrel.reliability.form_sorm.importance_factors import importance_of_union
from hpcrel.reliability.form_sorm.polyhedra import failure_region, union_probability
from hpcrel.reliability.form_sorm.second_order import breitung, hazard
from hpcrel.reliability.influence.planes import with_planar_influence
from hpcrel.reliability.keywords import FormKeys
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.reliability.search.cut_sets import first_order_regions, take_apart
from hpcrel.reliability.search.design_points import Search, find_design_points
from hpcrel.reliability.search.pma import find_target_points
from hpcrel.reliability.search.surface import FARTHEST, PoleSurface, length

# Further design points are worth a warning if they add this share to Pf.
NOTABLE_SHARE = 0.02
# So is a second-order correction of this size, unless beta is so large that no decision turns on it.
NOTABLE_FACTOR, FAR_OUT = 1.5, 7.0
SEVERAL_DESIGN_POINTS = "several-design-points"
CURVED_MEMBERS = Notice(
    "curved-members", 'joint failures are taken to first order, and the members are curved: use method = "auto"'
)


class DesignPoint(Record):
    """The most likely way to fail, in physical (`x`) and in standard normal (`u`) coordinates."""

    beta: float
    x: dict[str, float]
    u: dict[str, float]
    on_domain: bool | None = None


class FormEstimate(Estimate):
    """What `Form` adds to an `Estimate`.

    Attributes
    ----------
    importance : dict or None
        Each variable's share of β², averaged over the ways to fail by their probabilities.
    design_points : tuple
        The most probable failure points, nearest first, each with `beta`, `x` and `u`.
    sign_change : float or None
        If the search did not converge, the signed distance of the nearest crossing of g = 0 that it saw.
    design_point_runs, guard_runs : int or None
        For a limit state of a costly model: the runs of the first local search, and those that the search for saddles
        and other ways to fail added.
    """

    importance: dict[str, float] | None = None
    design_points: tuple[DesignPoint, ...] = ()
    sign_change: float | None = None
    design_point_runs: int | None = None
    guard_runs: int | None = None

    @property
    def design_point(self) -> DesignPoint | None:
        """The nearest of the `design_points`, if any was found."""
        return min(self.design_points, key=lambda point: abs(point.beta), default=None)

    def misses(self, target_beta: float, tolerance: float = 1e-3) -> bool:
        if self.sign_change is not None:
            return self.sign_change < target_beta - tolerance
        return super().misses(target_beta, tolerance)


class Form(Method):
    """The first-order reliability method (FORM): β is the distance to the nearest failure point, and Pf = Φ(-β).

    Exact for a g that is linear in u. Curvature and further design points make it err, to either side.

    Parameters
    ----------
    tolerance : float, default 1e-6
        Of a design point, as a distance in standard normal space u.
    max_iterations : int, default 100
        For each local search.
    search_starts : int, default 12
        Local searches for each limit state, which guard against missed design points.

    References
    ----------
    A. M. Hasofer and N. C. Lind (1974), "Exact and invariant second-moment code format", Journal of the
    Engineering Mechanics Division 100(1).

    Examples
    --------
    >>> method = hr.Form(search_starts=20)
    """

    name = "form"
    approximate = True
    optimiser = "sora"
    refuses: ClassVar[Refusals] = {"discrete": 'its steps have no slope for a search to follow; use method = "auto"'}
    tolerance: Annotated[Positive, Field(le=1e-2)] = 1e-6
    max_iterations: Count = 100
    search_starts: Count = 12

    if TYPE_CHECKING:

        def __init__(self, **keys: Unpack[FormKeys]) -> None: ...

    def work(self, problem: Problem) -> str:
        return f"a design point search in {len(problem.variables)} variables for each limit state"

    def search(self, space: Space, event: str) -> Search:
        return find_design_points(space, event, self.tolerance, self.max_iterations, self.search_starts)

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        def analyse(unit: int) -> Estimate:
            if events[unit] in space.problem.systems:
                return self._of_system(space, events[unit]).replace(evaluations=space.evaluator.evaluations)
            search = self.search(space, events[unit])
            estimate = form_estimate(space, search)
            if search.converged:
                estimate = estimate.noting(*_curvature_notices(_curvature_factor(search)), *thinness_notices(search))
                beyond = failure_region(1.0, *search.tangent_planes)
                nearest = search.points[0].landing.u
                estimate = with_planar_influence(space, events[unit], estimate, beyond, search.side, nearest)
            if search.first_runs is not None:
                guard_runs = model_runs(space.run.tally) - search.first_runs
                estimate = estimate.replace(design_point_runs=search.first_runs, guard_runs=guard_runs)
            return estimate.replace(evaluations=space.evaluator.evaluations)

        return dict(zip(events, space.run.map("form", analyse, len(events)), strict=True))

    def _of_system(self, space: Space, system: str) -> FormEstimate:
        """The first-order probability of the whole system, not that of its nearest point."""
        parts = take_apart(space, system, lambda member: self.search(space, member))
        regions = first_order_regions(parts)
        pf = math.nan if parts.fault else union_probability(regions)
        if not math.isnan(pf):
            # Members that are each too flat for a warning can earn one together.
            factors = [math.prod(_curvature_factor(parts.jointly[m]) for m in cut) for cut in parts.joint_cuts]
            notices = list(parts.notices)
            if any(map(_curvature_notices, factors)):
                notices.append(CURVED_MEMBERS)
            estimate = FormEstimate(
                method=self.name,
                pf=pf,
                beta=beta_of(pf),
                evaluations=0,
                notices=tuple(notices),
                importance=importance_of_union(space, regions),
            )
            return with_planar_influence(space, system, estimate, regions)
        fault = parts.fault or Notice("thin-region", "the system fails in too thin a region: use a sampling method")
        status = parts.status if parts.fault else "not-converged"
        return FormEstimate(method=self.name, status=status, pf=None, beta=None, evaluations=0, notices=(fault,))

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint] = ()
    ) -> list[TargetPoint]:
        events, settings = list(targets), (self.tolerance, self.max_iterations, self.search_starts)
        found = space.run.map(
            "inverse form",
            lambda unit: find_target_points(space, events[unit], targets[events[unit]], previous, *settings),
            len(events),
        )
        return [point for points in found for point in points]

    def margins(self, space: Space, targets: Mapping[str, float]) -> tuple[Floats, Floats]:
        events = list(targets)

        def analyse(unit: int) -> tuple[float, Floats]:
            search = self.search(space, events[unit])
            if not search.points and search.crossing < FARTHEST:
                return search.side * search.crossing, np.zeros(len(space.design))
            if not search.points:
                (beta,), (gradient,) = Columns(space).far_margins(events[unit], np.array([search.side]))
                return float(beta), gradient
            surface, landing = search.points[0].surface, search.points[0].landing
            values, gradients = space.design_gradients([surface.output], landing.u[:, None] * (1 - 1e-9))
            partials = gradients[0, :, 0] * (-1 / values[0, 0] ** 2 if isinstance(surface, PoleSurface) else 1)
            return search.side * search.radius, partials / length(landing.gradient)

        betas, gradients = zip(*space.run.map("form", analyse, len(events)), strict=True)
        return np.array(betas) - list(targets.values()), np.array(gradients)


def form_estimate(space: Space, search: Search) -> FormEstimate:
    """The estimate that a search supports, with `evaluations` left at 0."""
    status, notices = _verdict(space, search)
    beta = search.side * search.radius + 0.0 if status == "converged" else None
    return FormEstimate(
        method=Form.name,
        status=status,
        pf=None if beta is None else pf_of(beta),
        beta=beta,
        evaluations=0,
        notices=tuple(notices),
        importance=None if beta is None else importance_of_union(space, failure_region(1.0, *search.tangent_planes)),
        sign_change=search.side * min(search.crossing, FARTHEST) if status == "not-converged" else None,
        design_points=tuple(
            DesignPoint(
                beta=search.side * found.landing.radius + 0.0,
                x=space.named_point(found.landing.u),
                u=dict(zip(space.names, found.landing.u.tolist(), strict=True)),
                on_domain=not isinstance(found.surface.output, str) or None,
            )
            for found in search.points
        ),
    )


def _verdict(space: Space, search: Search) -> tuple[Status, list[Notice]]:
    notices = []
    if search.undefined is not None:
        distance = length(search.undefined)
        if distance < min(search.radius, search.crossing) - 1e-3:
            search.surface.refuse_undefined(search.undefined)
            return "model-failed", [
                Notice(
                    "model-undefined",
                    f"the model has no value at a distance of {distance:.3g}, nearer than any failure",
                )
            ]
        place = ", ".join(
            f"{name} = {value:.6g}" for name, value in list(space.named_point(search.undefined).items())[:8]
        )
        notices.append(
            Notice(
                "region-left-out",
                f"the model has no value at {place} (distance {distance:.3g}); FORM leaves that region out",
            )
        )
    if not search.points and search.crossing == math.inf:
        if search.side > 0:
            return "no-failure-point", [
                Notice("no-failure-point", "no failure point found: g was not negative anywhere that the search went")
            ]
        return "not-converged", [
            Notice("no-safe-point", "no safe point found: g was negative everywhere that the search went")
        ]
    if not search.converged:
        return "not-converged", [
            *notices,
            Notice(
                "search-not-converged",
                f"the design point search did not converge; g changes sign within a distance of {search.crossing:.4g}; "
                "it may have a kink, a step or noise there: use a sampling method",
            ),
        ]
    nearest, *others = (pf_of(found.landing.radius) for found in search.points)
    if sum(others) > NOTABLE_SHARE * nearest:
        notices.append(
            Notice(
                SEVERAL_DESIGN_POINTS,
                f"{len(search.points)} design points were found, and FORM counts only the nearest; together they give "
                f"about {1 + sum(others) / nearest:.3g} times its probability: use a sampling method",
            )
        )
    if search.points[0].landing.noisy:
        notices.append(
            Notice(
                "noisy-model",
                "noise in the model limits the accuracy of the design point; a larger finite-difference step may help",
            )
        )
    return "converged", notices


def thinness_notices(search: Search) -> list[Notice]:
    """FORM and SORM count all that lies beyond a design point. Half and four fifths of that lie before those tried."""
    if search.surface.costly or search.radius > FAR_OUT:
        return []
    landing = search.points[0].landing
    depths = np.array([0.7, 1.6]) / hazard(np.array(landing.radius))
    beyond = landing.u[:, None] - np.outer(landing.gradient / length(landing.gradient), depths)
    if not (search.surface.values(beyond) > 0).any():
        return []
    effect = "lower" if search.side > 0 else "higher"
    return [
        Notice(
            "thin-region",
            f"g changes sign again just beyond the design point, so Pf may be much {effect}: use a sampling method",
        )
    ]


def _curvature_factor(search: Search) -> float:
    """Breitung's Pf over FORM's; 1 if the curvatures are unknown."""
    curvatures, beta = search.points[0].curvatures, search.side * search.radius
    if curvatures is None or not np.isfinite(curvatures).all() or beta > FAR_OUT:
        return 1.0
    return float(breitung(beta, search.side * curvatures)) / pf_of(beta)


def _curvature_notices(factor: float) -> list[Notice]:
    if 1 / NOTABLE_FACTOR < factor < NOTABLE_FACTOR:
        return []
    effect = f"Pf may be {factor:.2g} times that of FORM" if math.isfinite(factor) else "FORM can be far out"
    return [Notice("curved-surface", f"g is strongly curved at the design point, so {effect}: use a sampling method")]
