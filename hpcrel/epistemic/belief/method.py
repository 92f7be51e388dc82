"""`method = "belief"`: the belief reliability R = M{g ≥ 0} of uncertain variables (Chen and others 2023).

Let r be the half-width of the largest cube |u_i| ≤ r on which g is not negative. If g is monotone, R = Φ(r) exactly,
with Φ the logistic distribution. Otherwise the distributions alone do not fix R. The box rule takes Φ(r) all the same,
which is exact if an unlikely set weighs as much as its most plausible point; 2 Φ(r) - 1 is a lower bound in any case.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.epistemic.belief.fobra import first_order, index_slopes
from hpcrel.epistemic.belief.worst_case import WIDEST, Cube
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.model.uncertain import belief_of, index_of
from hpcrel.reliability.columns import HOPELESS, Columns
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.keywords import BeliefKeys
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.reliability.search.design_points import domains_of

# FOBRA is worth a warning if the belief in failure is this many times what it finds.
NOTABLE_RATIO = 1.02
KEPT_POINTS = 12

BOX_NOTICE = Notice(
    "not-monotone",
    "g is not monotone, so the reliability is that of the box rule, which weighs an unlikely set as its most plausible "
    'point; under another convention the belief in failure can be twice as large (belief_rule = "guaranteed")',
)


class BeliefEstimate(Estimate):
    """What `Belief` adds to an `Estimate`. `pf` is 1 - `reliability`, and `beta` the Gaussian index of that number.

    Attributes
    ----------
    reliability, gamma : float or None
        The belief, and its index: reliability = Φ(gamma), with the logistic Φ.
    rule : {"exact", "box", "guaranteed", "fobra"}
        The rule that gave it.
    monotone : bool
        Whether g was found to be monotone, which makes the box rule exact.
    box_reliability, fobra_reliability : float or None
        By those two rules, for comparison.
    worst_point : dict or None
        Where the rule meets g = 0.
    """

    reliability: float | None
    rule: str
    gamma: float | None
    monotone: bool
    box_reliability: float | None
    fobra_reliability: float | None
    worst_point: dict[str, float] | None


@dataclass(frozen=True)
class _Box:
    index: float
    u: Floats | None
    monotone: bool


class Belief(Method):
    """Belief reliability, for uncertain variables: the degree of belief that g is not negative.

    Parameters
    ----------
    belief_rule : {"auto", "guaranteed", "fobra"}, default "auto"
        "auto" is exact where g is found to be monotone, and takes the box rule elsewhere. "guaranteed" is a lower
        bound, and "fobra" is the published first-order rule.

    References
    ----------
    Y. Chen, M. Wen, Q. Zhang and R. Kang (2023), "Belief reliability-based design optimization method with
    quantile index under epistemic uncertainty", Eksploracja i Niezawodność 25(2).

    Examples
    --------
    >>> method = hr.Belief(belief_rule="guaranteed")
    """

    name = "belief"
    kinds = ("uncertain",)
    belief_rule: Literal["auto", "guaranteed", "fobra"] = "auto"

    if TYPE_CHECKING:

        def __init__(self, **keys: Unpack[BeliefKeys]) -> None: ...

    @property
    def optimiser(self) -> str:  # type: ignore[override]
        """The worst points of a cube serve SORA as those of a sphere do."""
        return "nested" if self.belief_rule == "fobra" else "sora"

    def work(self, problem: Problem) -> str:
        return f"a search for the worst case of {len(problem.variables)} variables for each limit state"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        found = space.run.map("belief", lambda unit: self._estimate(space, events[unit]), len(events))
        return dict(zip(events, found, strict=True))

    def _estimate(self, space: Space, event: str) -> Estimate:
        box = _box(space, event)
        fobra = math.nan
        notices = []
        rule, index, u = "exact" if box.monotone else "box", box.index, box.u
        if self.belief_rule == "fobra":
            fobra, u, _ = first_order(space, event, thorough=True)
            rule, index = "fobra", fobra
            if belief_of(-box.index) > NOTABLE_RATIO * belief_of(-fobra) and box.index < 10:
                notices.append(
                    Notice(
                        "fobra-unsafe",
                        f"FOBRA errs on the unsafe side: it gives a reliability of {belief_of(fobra):.6g}, where the "
                        f"{'exact value is' if box.monotone else 'box rule gives'} {belief_of(box.index):.6g}",
                    )
                )
        elif not space.evaluator.costly:
            fobra = first_order(space, event, thorough=False)[0]
        if self.belief_rule == "guaranteed":
            rule, index = "guaranteed", -index_of(min(1.0, 2 * belief_of(-box.index)))
        known = not math.isnan(index)
        if not known:
            notices.append(
                Notice(
                    "search-not-converged",
                    "the search for the worst point did not converge; g may have a step or noise",
                )
            )
        elif rule == "box":
            notices.append(BOX_NOTICE)
        return BeliefEstimate(
            method=self.name,
            status="converged" if known else "not-converged",
            pf=_reliability(-index),
            beta=None if (beta := beta_of(belief_of(-abs(index)))) is None else math.copysign(beta, index),
            evaluations=space.evaluator.evaluations,
            notices=tuple(notices),
            reliability=_reliability(index),
            rule=rule,
            gamma=index if math.isfinite(index) else None,
            monotone=box.monotone,
            box_reliability=_reliability(box.index),
            fobra_reliability=_reliability(fobra),
            worst_point=space.named_point(u) if u is not None and math.isfinite(index) else None,
        )

    def required_index(self, target: float) -> float:
        """The half-width, or FOBRA's γ, that meets a target given as a Gaussian index."""
        return -index_of(pf_of(target) / (2 if self.belief_rule == "guaranteed" else 1))

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint] = ()
    ) -> list[TargetPoint]:
        events = list(targets)

        def analyse(unit: int) -> list[TargetPoint]:
            return _worst_points(space, events[unit], self.required_index(targets[events[unit]]), previous)

        return [point for points in space.run.map("belief", analyse, len(events)) for point in points]

    def margins(self, space: Space, targets: Mapping[str, float]) -> tuple[Floats, Floats]:
        events = list(targets)

        def analyse(unit: int) -> tuple[float, Floats]:
            index, u, output = first_order(space, events[unit], thorough=False)
            if index < -HOPELESS:
                (index,), (slopes,) = Columns(space).far_margins(events[unit], np.array([-1.0]))
            else:
                slopes = index_slopes(space, u, output) if math.isfinite(index) else np.zeros(len(space.design))
            return float(np.minimum(index, WIDEST)) - self.required_index(targets[events[unit]]), slopes

        values, gradients = zip(*space.run.map("fobra", analyse, len(events)), strict=True)
        return np.array(values), np.array(gradients)


def _reliability(index: float) -> float | None:
    return None if math.isnan(index) else belief_of(index)


def _box(space: Space, event: str) -> _Box:
    """If the centre fails, the cube is the largest that fails throughout, and by duality its index is negative."""
    side = 1.0 if space.values([event], np.zeros((space.dimension, 1)), exact=True)[0, 0] >= 0 else -1.0
    cubes = [Cube(space, output, side) for output in (event, *(domains_of(space, event) if side > 0 else ()))]
    if len(cubes) > 1 and event in space.problem.systems and not space.problem.systems[event].series:
        del cubes[1:]  # one member outside its domain need not fail the system
    found = [cube.largest() for cube in cubes]
    radius, u = min(found, key=lambda each: -1.0 if math.isnan(each[0]) else each[0])
    limiting = [cube for cube, (own, _) in zip(cubes, found, strict=True) if own < radius + 1e-4]
    if u is not None:
        space.values([event], u[:, None], exact=True)  # a cube that ends where the model fails falls under its policy
    monotone = not math.isnan(radius) and cubes[0].is_monotone(min(radius * (1 - 1e-4), WIDEST), limiting)
    return _Box(side * radius, u, monotone)


def _worst_points(space: Space, event: str, radius: float, previous: Sequence[TargetPoint]) -> list[TargetPoint]:
    """Points of earlier cycles stay as constraints, because the worst corner can change with the design."""
    points: list[TargetPoint] = []
    for output in (event, *(domains_of(space, event) if event in space.problem.limit_states else ())):
        cube = Cube(space, output)
        earlier = [np.clip(point.u, -radius, radius) for point in previous if point.output == output]
        lowest = cube.lowest(radius, earlier)
        if (undefined := cube.surface.nearest_undefined) is not None and lowest.value >= 0:
            cube.surface.refuse_undefined(undefined)
        kept = [lowest.u, *(u for u in earlier if np.abs(u - lowest.u).max() > 0.01)][:KEPT_POINTS]
        values, gradients = cube.surface.gradients(np.column_stack(kept))
        for place, (u, value, spread) in enumerate(
            zip(kept, values.tolist(), np.abs(gradients).sum(axis=0).tolist(), strict=True)
        ):
            if place == 0 or math.isfinite(value):
                slack = value / spread if 0 < spread < math.inf else math.inf if value >= 0 else -math.inf
                converged = lowest.converged and undefined is None
                points.append(
                    TargetPoint(
                        event=event, on_domain=output != event, u=u, value=value, slack=slack, converged=converged
                    )
                )
    return points
