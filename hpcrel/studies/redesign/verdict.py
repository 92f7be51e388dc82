"""Whether the result of a redesign study can be trusted, and what its user should know."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.reliability.estimate import Status, pf_of
from hpcrel.reliability.form_sorm.form import NOTABLE_SHARE
from hpcrel.reliability.search.surface import length
from hpcrel.studies.redesign.exact import AGREEMENT
from hpcrel.studies.redesign.model import ErringModel
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Plan, Process
from hpcrel.studies.redesign.records import FittedError, Outlook, Route, SimulatedOutlook
from hpcrel.studies.redesign.stand_in import stand_in_error

# Shares of Pf: a difference between the routes that is worth a warning, and an error that leaves no result.
NOTABLE, GROSS = 0.03, 0.25


@dataclass(frozen=True)
class Doubt:
    """A notice, and the status that it leaves the result with."""

    code: str
    text: str
    status: Status = "converged"

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.text)


def about_plan(process: Process, plan: Plan, error: FittedError, pf: float) -> Iterator[Doubt]:
    model, prototype = process.model, plan.prototype
    if not process.meets_constraints(prototype.design):
        yield Doubt("infeasible", "no design was found within the bounds that meets the constraints", "infeasible")
    elif not process.reaches(prototype.predicted, plan.margins.initial):
        text = f"no design was found that has the initial margin; the one shown has {prototype.predicted:.4g}"
        yield Doubt("infeasible", text, "infeasible")
    elif not process.reaches(plan.margins.initial, prototype.predicted):
        yield Doubt(
            "margin-idle", f"the initial margin does not bind: the cheapest design has {prototype.predicted:.4g}"
        )

    yield from _about_design_points(process, plan, pf)
    process = process.moved_to(prototype.design)
    for label, point in (("test", prototype.point), ("design", process.design_point)):
        values = dict(zip(error.ranges, point[model.rows, 0], strict=True))
        limits = {
            name: (low - 0.05 * (high - low), high + 0.05 * (high - low)) for name, (low, high) in error.ranges.items()
        }
        if outside := [name for name, value in values.items() if not limits[name][0] <= value <= limits[name][1]]:
            yield Doubt(
                "extrapolation",
                f"the error model extrapolates: the {label} point is outside the range of {', '.join(outside)}",
            )

    if model.cheap.stand_in:
        miss = stand_in_error(process, prototype)
        # A shift of beta by d changes Pf by a share of about beta × d.
        share = miss / process.footing.slope * max(1.0, process.footing.beta)
        if share > NOTABLE:
            yield Doubt(
                "surrogate-uncertain",
                f"Kriging stands in for the costly low-fidelity model and misses it by {miss:.2g}, which may change Pf "
                f"by {share:.0%}; raise low_fidelity_runs",
                "not-converged" if share > GROSS else "converged",
            )


def _about_design_points(process: Process, plan: Plan, pf: float) -> Iterator[Doubt]:
    """Search afresh at the initial design and at two redesigns, for ways of failing that the routes did not follow."""
    model, known = process.model, process.footing.points
    bearings = known / np.maximum(np.linalg.norm(known, axis=0), 1e-300)
    surprises = np.array(
        [limit + side / 2 for limit, side in zip(plan.thresholds, (-1, 1), strict=True) if abs(limit) < 3]
    )
    redesigns = process.final_designs(plan, surprises, np.ones(len(surprises), bool))[0]
    for design in (plan.prototype.design, *redesigns.T):
        search = model.search(model.error.predict_with_gradient, design)
        if design is plan.prototype.design and search.undefined is not None:
            yield from _about_undefined(model, design, search.undefined, bearings, pf)
        if search.crossing < math.inf and not search.converged:
            yield Doubt("not-smooth", "a design has no smooth design point, which both routes need", "not-converged")
            return
        if search.side < 0 or not search.points:
            continue
        # Each known direction accounts for the design point that lies most nearly along it.
        points = np.array([found.landing.u / max(found.landing.radius, 1e-300) for found in search.points])
        beyond = np.array([pf_of(found.landing.radius) for found in search.points])
        cosines = points @ bearings
        followed = np.unique(cosines.argmax(axis=0)[(cosines.max(axis=0) > 0.5) | ~bearings.any(axis=0)])
        if beyond[followed].sum() < (1 - NOTABLE_SHARE) * beyond.sum():
            yield Doubt(
                "missed-mode",
                "a design has a way of failing that the first one tried had not, and both routes miss it; narrow the "
                "design bounds, or study each way of failing on its own",
                "not-converged",
            )
            return


def _about_undefined(model: ErringModel, design: Floats, u: Floats, bearings: Floats, pf: float) -> Iterator[Doubt]:
    """`u` has no value. The routes meet such points only along the `bearings` (dimension, n) of the design points."""
    ray = u[:, None] * np.linspace(0, 1, 513)
    points = Placement(model.space, design[:, None]).points(ray, np.zeros(ray.shape[1], np.int64))
    values = model.mean(points)
    edge = int(np.argmin(values >= 0))
    share = pf_of(length(ray[:, edge]))
    # Without a design point the routes go downhill, and their Pf shows whether they met these points.
    followed = (u @ bearings).max() > 0.8 * length(u) if bearings.any() else share < 1.1 * pf
    if np.isnan(values[edge]) and share > NOTABLE * pf and not followed:
        model.cheap.refuse_undefined(points[:, [edge]])
        yield Doubt(
            "region-left-out",
            f"the model has no value with a probability of about {share:.2g}, which both routes leave out; state that "
            "region as a domain",
            "not-converged" if share > GROSS * pf else "converged",
        )


def about_quadrature(outlook: Outlook, case: str, decisive: bool = True) -> Iterator[Doubt]:
    if (error := outlook.pf_error or 0.0) > AGREEMENT:
        status: Status = "not-converged" if error > GROSS and decisive else "converged"
        yield Doubt(
            "quadrature-rough", f"the quadrature of the expected Pf{case} is good to about {error:.1%} only", status
        )


def about_routes(route: Route, exact: Outlook, futures: SimulatedOutlook, method: str) -> Iterator[Doubt]:
    error = exact.pf_error or 0.0
    yield from about_quadrature(exact, "", decisive=route == "exact")
    noise = 3.5 * futures.cov * futures.pf + error * exact.pf
    if abs(futures.pf - exact.pf) > noise + NOTABLE * exact.pf:
        stated, other = (exact.pf, futures.pf) if route == "exact" else (futures.pf, exact.pf)
        # FORM's bias says nothing against the quadrature.
        refuted = other - noise > (1 + GROSS) * stated and (route, method) != ("exact", "form")
        cause = 'FORM leaves out the curvature: use method = "sorm"'
        if method != "form":
            cause = "the surface is far from a paraboloid, or rare futures decide Pf: raise realisations"
        yield Doubt(
            "routes-differ",
            f"the expected Pf is {exact.pf:.4g} by quadrature and {futures.pf:.4g} over the futures; {cause}",
            "not-converged" if refuted else "converged",
        )
    elif route == "futures" and futures.cov > 0.1:
        status: Status = "not-converged" if exact.pf > 2 * futures.pf else "converged"
        yield Doubt(
            "few-realisations", f"the futures give Pf to {futures.cov:.0%} only (quadrature: {exact.pf:.4g})", status
        )
    if futures.unsolved:
        yield Doubt(
            "realisations-unresolved",
            f"no design point was found in {futures.unsolved:,} futures, which count with the nearest failure seen",
            "not-converged" if route == "futures" and futures.unsolved > 0.01 * futures.realisations else "converged",
        )
    if futures.first_order_only:
        yield Doubt(
            "sorm-undefined", f"SORM is undefined in {futures.first_order_only:,} futures, which count with FORM's Pf"
        )
    if exact.unattained > 1e-3:
        yield Doubt(
            "margin-unattained",
            f"with a probability of about {exact.unattained:.1%}, no redesign reaches its margin; the design that "
            "comes nearest is then taken, and counts with its own Pf",
        )
