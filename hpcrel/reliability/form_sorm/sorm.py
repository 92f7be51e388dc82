"""The second-order reliability method: a paraboloid at every design point.

Each paraboloid stands for the half-space of equal probability, and Pf is that of their union, so overlaps count once.
Where members of a system must fail together, they are linearised at their joint design point.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

import numpy as np
from pydantic import Field
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.base.settings import Count, Positive
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.form_sorm.form import (
    CURVED_MEMBERS,
    SEVERAL_DESIGN_POINTS,
    DesignPoint,
    Form,
    FormEstimate,
    form_estimate,
    thinness_notices,
)
from hpcrel.reliability.form_sorm.importance_factors import importance_of_union
from hpcrel.reliability.form_sorm.paraboloid import Paraboloid, fit_paraboloid
from hpcrel.reliability.form_sorm.polyhedra import Polyhedron, failure_region, union_probability
from hpcrel.reliability.form_sorm.second_order import Formula, breitung, hohenbichler, tvedt
from hpcrel.reliability.influence.planes import with_planar_influence
from hpcrel.reliability.influence.scope import is_wanted, without
from hpcrel.reliability.keywords import SormKeys
from hpcrel.reliability.method import Method
from hpcrel.reliability.search.cut_sets import take_apart
from hpcrel.reliability.search.design_points import Search, find_design_points

# In the order in which one stands in for another that is undefined.
FORMULAS: dict[str, Formula] = {"tvedt": tvedt, "hohenbichler": hohenbichler, "breitung": breitung}
NOTABLE_FACTOR = 1.2
# A design point whose first-order probability is below this share of the nearest's may do without its curvatures.
NEGLIGIBLE_SHARE = 0.01
# Tangent planes stand for the paraboloids in the influence, unless Σ |κ| times the distance is above this.
TOO_CURVED = 0.5
USE_SAMPLING = 'use method = "auto"'


class CurvedPoint(DesignPoint):
    """A positive curvature shrinks the failure region. `approximations` are each formula's Pf for this point alone."""

    curvatures: tuple[float, ...]
    approximations: dict[str, float]


class SormEstimate(FormEstimate):
    """What `Sorm` adds to a `FormEstimate`.

    Attributes
    ----------
    approximation : str or None
        The formula that gave `pf`.
    approximations : dict or None
        Pf by each formula.
    """

    approximation: str | None = None
    approximations: dict[str, float] | None = None


class _Curved:
    """The paraboloids of one limit state."""

    def __init__(self, search: Search, starts: int) -> None:
        self.side, self.paraboloids = search.side, [fit_paraboloid(found) for found in search.points]
        self.notices = []
        if any(each.misfit > math.log(NOTABLE_FACTOR) for each in self.paraboloids if self._matters(each)):
            self.notices.append(
                Notice(
                    "paraboloid-misfit",
                    "the surface does not follow its paraboloid, through its shape or through noise in the model, so "
                    f"Pf may be well off: {USE_SAMPLING}",
                )
            )
        if len(search.points) >= max(2, starts - 1):
            self.notices.append(
                Notice("more-design-points", f"there may be more design points than were found: {USE_SAMPLING}")
            )

    def _matters(self, paraboloid: Paraboloid) -> bool:
        return pf_of(paraboloid.radius) >= NEGLIGIBLE_SHARE * pf_of(self.paraboloids[0].radius)

    def region(self, formula: Formula, side: float) -> list[Polyhedron]:
        """With `side` +1, what lies beyond the paraboloids; with the limit state's own side, where it fails."""
        beyond = [float(formula(each.radius, each.curvatures)) for each in self.paraboloids]
        beyond = [
            pf_of(each.radius) if math.isnan(value) and not self._matters(each) else value
            for each, value in zip(self.paraboloids, beyond, strict=True)
        ]
        return failure_region(side, np.array([each.normal for each in self.paraboloids]), -special.ndtri(beyond))

    @property
    def is_nearly_planar(self) -> bool:
        bends = [each.radius * np.abs(each.curvatures).sum() for each in self.paraboloids if self._matters(each)]
        return all(bend <= TOO_CURVED for bend in bends)

    @property
    def is_flat(self) -> bool:
        return all(each.misfit + (1 + each.radius) * np.abs(each.curvatures).sum() < 0.1 for each in self.paraboloids)


class Sorm(Method):
    """The second-order reliability method (SORM): FORM, corrected for the curvatures at the design points.

    Close for a smooth g and a large β. It gives no interval, and sees nothing far from the design points.

    Parameters
    ----------
    approximation : {"tvedt", "hohenbichler", "breitung"}, default "tvedt"
        The formula that gives `pf`.
    tolerance : float, default 1e-6
        Of a design point, as a distance in standard normal space u.
    max_iterations : int, default 100
        For each local search.
    search_starts : int, default 12
        Local searches for each limit state, which guard against missed design points.

    References
    ----------
    K. Breitung (1984), "Asymptotic approximations for multinormal integrals", Journal of Engineering
    Mechanics 110(3).

    Examples
    --------
    >>> method = hr.Sorm(approximation="breitung")
    """

    name = "sorm"
    refuses = Form.refuses
    approximate = True
    approximation: Literal["tvedt", "hohenbichler", "breitung"] = "tvedt"
    tolerance: Annotated[Positive, Field(le=1e-2)] = Form().tolerance
    max_iterations: Count = Form().max_iterations
    search_starts: Count = Form().search_starts

    if TYPE_CHECKING:

        def __init__(self, **keys: Unpack[SormKeys]) -> None: ...

    def work(self, problem: Problem) -> str:
        return f"{Form().work(problem)}, and the curvatures at each design point"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        def analyse(unit: int) -> Estimate:
            treat = self._system if events[unit] in space.problem.systems else self._limit_state
            return treat(space, events[unit]).replace(evaluations=space.evaluator.evaluations)

        return dict(zip(events, space.run.map("sorm", analyse, len(events)), strict=True))

    def _search(self, space: Space, name: str) -> Search:
        return find_design_points(space, name, self.tolerance, self.max_iterations, self.search_starts)

    def _limit_state(self, space: Space, name: str) -> Estimate:
        search = self._search(space, name)
        first_order, side = form_estimate(space, search), search.side
        if first_order.status != "converged":
            return first_order.replace(method=self.name)
        curved = _Curved(search, self.search_starts)
        points = tuple(
            CurvedPoint(
                **point.fields(),
                curvatures=tuple((side * each.curvatures).tolist()),
                approximations={key: float(f(point.beta, side * each.curvatures)) for key, f in FORMULAS.items()},
            )
            for point, each in zip(first_order.design_points, curved.paraboloids, strict=True)
        )
        regions = {key: curved.region(formula, 1.0) for key, formula in FORMULAS.items()}
        # FORM's remark that it counts only the nearest design point does not apply.
        notices = [notice for notice in first_order.notices if notice.code != SEVERAL_DESIGN_POINTS]
        estimate = self._chosen(space, regions, side, notices + curved.notices + thinness_notices(search))
        estimate = estimate.replace(importance=estimate.importance or first_order.importance, design_points=points)
        return _explained(space, name, estimate, regions, [curved], side, search.points[0].landing.u)

    def _system(self, space: Space, name: str) -> Estimate:
        parts = take_apart(space, name, partial(self._search, space))
        if parts.fault:
            return self._undefined([parts.fault]).replace(status=parts.status)
        alone = {member: _Curved(search, self.search_starts) for member, search in parts.alone.items()}
        notices = [notice.prefixed(f"for {member}, ") for member, curved in alone.items() for notice in curved.notices]
        if not all(_Curved(search, self.search_starts).is_flat for search in parts.jointly.values()):
            notices.append(CURVED_MEMBERS)
        regions = {
            key: [*parts.corners, *(region for each in alone.values() for region in each.region(formula, each.side))]
            for key, formula in FORMULAS.items()
        }
        estimate = self._chosen(space, regions, 1.0, parts.notices + notices)
        return _explained(space, name, estimate, regions, list(alone.values()))

    def _chosen(
        self, space: Space, regions: dict[str, list[Polyhedron]], side: float, notices: list[Notice]
    ) -> SormEstimate:
        """`regions` are, for each formula, the side away from the origin."""
        beyond = {key: union_probability(region) for key, region in regions.items()}
        defined = {key: value for key, value in beyond.items() if value > 0}
        if not defined:
            return self._undefined(
                [
                    Notice(
                        "sorm-undefined",
                        "SORM is undefined here: the surface has no curvature at a design point, bends around the "
                        f"origin as fast as a sphere, or bounds too thin a region; {USE_SAMPLING}",
                    )
                ]
            )
        chosen = self.approximation if self.approximation in defined else next(iter(defined))
        if undefined := [key for key in beyond if key not in defined]:
            notices.append(
                Notice(
                    "sorm-formula-undefined",
                    f"the surface bends so fast around the origin that {' and '.join(undefined)} gave no value, and "
                    f"{chosen} may be far off: {USE_SAMPLING}",
                )
            )
        elif (factor := max(defined.values()) / min(defined.values())) > NOTABLE_FACTOR:
            notices.append(
                Notice("sorm-formulas-differ", f"the three formulas differ by a factor of {factor:.3g}: {USE_SAMPLING}")
            )
        values = {key: value if side > 0 else 1 - value for key, value in beyond.items()}
        beta = beta_of(beyond[chosen])
        return SormEstimate(
            method=self.name,
            pf=values[chosen],
            beta=None if beta is None else side * beta + 0.0,
            evaluations=0,
            notices=tuple(notices),
            importance=importance_of_union(space, regions[chosen]),
            approximation=chosen,
            approximations=values,
        )

    def _undefined(self, notices: list[Notice]) -> SormEstimate:
        return SormEstimate(
            method=self.name, status="not-converged", pf=None, beta=None, evaluations=0, notices=tuple(notices)
        )


def _explained(
    space: Space,
    event: str,
    estimate: SormEstimate,
    regions: dict[str, list[Polyhedron]],
    surfaces: Sequence[_Curved],
    side: float = 1.0,
    design_point: Floats | None = None,
) -> SormEstimate:
    if estimate.approximation is None or not is_wanted(space, event):
        return estimate
    if not all(each.is_nearly_planar for each in surfaces):
        return without(estimate, f"g is too curved for its design points alone to show it; {USE_SAMPLING}")
    return with_planar_influence(space, event, estimate, regions[estimate.approximation], side, design_point)
