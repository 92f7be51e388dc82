"""The second-order reliability method: a paraboloid at every design point.

Each paraboloid stands for the half-space of equal probability, and Pf is that of their union, so overlaps count once.
Where members of a system must fail together, they are linearised at their joint design point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from hpcrel.base.settings import Count, Positive
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.design_points import SAME_POINT
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.form import DesignPoint, Form, FormEstimate, form_estimate
from hpcrel.reliability.method import Method
from hpcrel.reliability.paraboloid import Paraboloid, fit_paraboloid
from hpcrel.reliability.polyhedra import Polyhedron, union_probability
from hpcrel.reliability.second_order import Formula, breitung, hohenbichler, tvedt
from hpcrel.reliability.surface import length
from hpcrel.reliability.systems import Corner, CutSet, cut_sets, joint_design_point

# In the order in which one stands in for another that is undefined.
FORMULAS: dict[str, Formula] = {"tvedt": tvedt, "hohenbichler": hohenbichler, "breitung": breitung}
NOTABLE_FACTOR = 1.2
# A design point whose first-order probability is below this share of the nearest's may do without its curvatures.
NEGLIGIBLE_SHARE = 0.01
USE_SAMPLING = 'use method = "auto"'


class CurvedPoint(DesignPoint):
    """A positive curvature shrinks the failure region. `approximations` are each formula's Pf for this point alone."""

    curvatures: tuple[float, ...]
    approximations: dict[str, float]


class SormEstimate(FormEstimate):
    """`approximations` holds Pf by each formula, and `pf` is that of the one named by `approximation`."""

    approximation: str | None = None
    approximations: dict[str, float] | None = None


@dataclass
class _Analysis:
    """One limit state. `side` is +1 if the origin is safe."""

    first_order: FormEstimate
    side: float
    paraboloids: list[Paraboloid] = field(default_factory=list)
    starts_used_up: bool = False

    def far_side(self, formula: Formula) -> list[Polyhedron]:
        planes = []
        for each in self.paraboloids:
            beyond = float(formula(each.radius, each.curvatures))
            if math.isnan(beyond) and not self.matters(each):
                beyond = pf_of(each.radius)
            planes.append(Polyhedron(each.normal[None], -special.ndtri([beyond])))
        return planes

    def matters(self, paraboloid: Paraboloid) -> bool:
        return pf_of(paraboloid.radius) >= NEGLIGIBLE_SHARE * pf_of(self.paraboloids[0].radius)

    def failing(self, formula: Formula) -> list[Polyhedron]:
        planes = self.far_side(formula)
        if self.side > 0:
            return planes
        return [Polyhedron(-np.concatenate([p.normals for p in planes]), -np.concatenate([p.offsets for p in planes]))]

    @property
    def warnings(self) -> list[str]:
        # FORM's remark that it counts only the nearest design point does not apply.
        warnings = [text for text in self.first_order.warnings if "FORM counts only" not in text]
        if any(each.misfit > math.log(NOTABLE_FACTOR) for each in self.paraboloids if self.matters(each)):
            warnings.append(
                "the surface does not follow its paraboloid, through its shape or through noise in the model, so Pf "
                f"may be well off: {USE_SAMPLING}"
            )
        if self.starts_used_up:
            warnings.append(f"there may be more design points than were found: raise search_starts, or {USE_SAMPLING}")
        return warnings


class Sorm(Method):
    """Close for a smooth g and a large β. It gives no interval, and sees nothing far from the design points."""

    name = "sorm"
    approximation: Literal["tvedt", "hohenbichler", "breitung"] = "tvedt"
    tolerance: Annotated[Positive, Field(le=1e-2)] = Form().tolerance
    max_iterations: Count = Form().max_iterations
    search_starts: Count = Form().search_starts

    def work(self, problem: Problem) -> str:
        return f"{Form().work(problem)}, and the curvatures at each design point"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        def analyse(unit: int) -> Estimate:
            treat = self._system if events[unit] in space.problem.systems else self._limit_state
            return treat(space, events[unit]).replace(evaluations=space.evaluator.evaluations)

        return dict(zip(events, space.run.map("sorm", analyse, len(events)), strict=True))

    def _analyse(self, space: Space, name: str) -> _Analysis:
        form = Form(tolerance=self.tolerance, max_iterations=self.max_iterations, search_starts=self.search_starts)
        search = form.search(space, name)
        analysis = _Analysis(form_estimate(space, search), search.side)
        if analysis.first_order.status == "converged":
            analysis.paraboloids = [fit_paraboloid(found) for found in search.points]
            analysis.starts_used_up = len(search.points) >= max(2, self.search_starts - 1)
        return analysis

    def _limit_state(self, space: Space, name: str) -> Estimate:
        analysis = self._analyse(space, name)
        first_order, side = analysis.first_order, analysis.side
        if first_order.status != "converged":
            return first_order.replace(method=self.name)
        points = tuple(
            CurvedPoint(
                **point.fields(),
                curvatures=tuple((side * each.curvatures).tolist()),
                approximations={key: float(f(point.beta, side * each.curvatures)) for key, f in FORMULAS.items()},
            )
            for point, each in zip(first_order.design_points, analysis.paraboloids, strict=True)
        )
        beyond = {key: union_probability(analysis.far_side(formula)) for key, formula in FORMULAS.items()}
        estimate = self._chosen(beyond, side, analysis.warnings)
        return estimate.replace(importance=first_order.importance, design_points=points)

    def _system(self, space: Space, name: str) -> Estimate:
        cuts = cut_sets(space.problem, name)
        if cuts is None:
            return self._undefined([f"the system has too many cut sets for SORM: {USE_SAMPLING}"])
        members = {member: self._analyse(space, member) for member in sorted({m for cut in cuts for m in cut})}
        cuts = [cut for cut in cuts if all(members[m].first_order.status != "no-failure-point" for m in cut)]
        if not cuts:
            return self._undefined(["no failure point found"]).replace(status="no-failure-point")
        if unsolved := sorted({m for cut in cuts for m in cut if members[m].first_order.status != "converged"}):
            return self._undefined([f"SORM has no result for {', '.join(unsolved)}: {USE_SAMPLING}"])
        alone = {cut[0]: members[cut[0]] for cut in cuts if len(cut) == 1}
        warnings = [f"for {member}, {text}" for member, analysis in alone.items() for text in analysis.warnings]
        corners: list[Polyhedron] = []
        for cut in (cut for cut in cuts if len(cut) > 1):
            if not (found := _corners(space, cut, [members[member] for member in cut])):
                return self._undefined([f"no point was found at which {', '.join(cut)} all fail: {USE_SAMPLING}"])
            corners += [Polyhedron(corner.normals, corner.offsets, corner.u) for corner in found]
            if any(_is_curved(members[member]) for member in cut):
                warnings.append(f"joint failures are taken to first order, and the members are curved: {USE_SAMPLING}")
        values = {
            key: union_probability([*corners, *(part for each in alone.values() for part in each.failing(formula))])
            for key, formula in FORMULAS.items()
        }
        return self._chosen(values, 1.0, list(dict.fromkeys(warnings)))

    def _chosen(self, beyond: dict[str, float], side: float, warnings: list[str]) -> SormEstimate:
        """`beyond` is each formula's probability of the side away from the origin."""
        defined = {key: value for key, value in beyond.items() if value > 0}
        if not defined:
            return self._undefined(
                [
                    "SORM is undefined here: the surface has no curvature at a design point, bends around the origin "
                    f"as fast as a sphere, or bounds too thin a region; {USE_SAMPLING}"
                ]
            )
        chosen = self.approximation if self.approximation in defined else next(iter(defined))
        if undefined := [key for key in beyond if key not in defined]:
            warnings.append(
                f"the surface bends so fast around the origin that {' and '.join(undefined)} gave no value, and "
                f"{chosen} may be far off: {USE_SAMPLING}"
            )
        elif (factor := max(defined.values()) / min(defined.values())) > NOTABLE_FACTOR:
            warnings.append(f"the three formulas differ by a factor of {factor:.3g}: {USE_SAMPLING}")
        values = {key: value if side > 0 else 1 - value for key, value in beyond.items()}
        beta = beta_of(beyond[chosen])
        return SormEstimate(
            method=self.name,
            pf=values[chosen],
            beta=None if beta is None else side * beta + 0.0,
            evaluations=0,
            warnings=tuple(warnings),
            approximation=chosen,
            approximations=values,
        )

    def _undefined(self, warnings: list[str]) -> SormEstimate:
        return SormEstimate(
            method=self.name, status="not-converged", pf=None, beta=None, evaluations=0, warnings=tuple(warnings)
        )


def _corners(space: Space, cut: CutSet, members: Sequence[_Analysis]) -> list[Corner]:
    """The distinct joint design points that are reached from the members' own."""
    corners: list[Corner] = []
    for start in (each.radius * each.normal for member in members for each in member.paraboloids):
        corner = joint_design_point(space, cut, start)
        if corner and all(length(corner.u - known.u) > SAME_POINT for known in corners):
            corners.append(corner)
    return corners


def _is_curved(member: _Analysis) -> bool:
    return not all(each.misfit + (1 + each.radius) * np.abs(each.curvatures).sum() < 0.1 for each in member.paraboloids)
