"""Design with a method that has no inverse analysis: SORA with FORM, its targets corrected by that method.

The gap between the two indices changes slowly with the design, so few rounds are needed. The targets are met as the
method measures them; the cost is least only to first order.
"""

import math
from collections.abc import Mapping, Sequence

from hpcrel.base.notices import Notice
from hpcrel.design.branch_and_bound import OPTIMISM, is_discrete
from hpcrel.design.local_pma import local_pma, suits_local_pma
from hpcrel.design.nested import nested
from hpcrel.design.slsqp import Optimum
from hpcrel.design.sora import sora
from hpcrel.epistemic.ranges.p_box import alike
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method, TargetPoint

MAX_ROUNDS = 16
# An adaptive sampler's noise is new at every design, so after these rounds its whole interval counts as on target.
STRICT_ROUNDS = 4
LOWEST_TARGET, LONGEST_STEP, ACTIVE, EXACT = 0.01, 1.5, 1e-2, 5e-4
# A target counts as resolved if the interval ends below this many times its Pf.
RESOLVED = 2.0


class _Guide(Form):
    """Its points need only steer, since the targets are measured. At a kink, as of a parallel system, they err."""

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint] = ()
    ) -> list[TargetPoint]:
        return [point.replace(converged=True) for point in super().target_points(space, targets, previous)]


def calibrated(space: Space, method: Method, targets: Mapping[str, float], start: Optimum) -> Optimum:
    corrected, optimum, cycles = dict(targets), start, start.cycles[:0]
    # For each event, a FORM target that rules out the designs which have missed the true one.
    floors = dict.fromkeys(targets, LOWEST_TARGET)
    for round_number in range(MAX_ROUNDS):
        found = _first_order(space, alike(method, _Guide()), corrected, optimum, nest=optimum.nested)
        cycles += found.cycles
        optimum = found.replace(optimiser=f"calibrated {found.optimiser}", cycles=cycles)
        if optimum.status == "not-converged":
            return optimum
        here = space.at(optimum.design)
        measured, points = (
            method.estimate(here, list(targets)),
            alike(method, Form()).target_points(here, corrected, ()),
        )
        if failed := [event for event, estimate in measured.items() if math.isnan(estimate.index) or _void(estimate)]:
            return given_up(optimum, no_estimate(method, failed))
        before, rough = dict(corrected), []
        for event, target in targets.items():
            slack, estimate = min(point.slack for point in points if point.event == event), measured[event]
            excess = _excess(estimate, target)
            reached = corrected[event] + slack
            if excess < 0:
                floors[event] = max(floors[event], reached + ACTIVE)
            if slack > ACTIVE and excess >= 0:
                # A discrete design seldom binds, and FORM's caution may be all that rules out the next smaller size.
                hopeful = max(floors[event], reached - (1 + OPTIMISM) * excess)
                if is_discrete(space) and excess < LONGEST_STEP and hopeful < corrected[event] - ACTIVE:
                    corrected[event] = hopeful
                continue
            if _is_on_target(estimate, target, strict=round_number < STRICT_ROUNDS):
                rough += [event] if estimate.ci95 and estimate.ci95[1] > RESOLVED * pf_of(target) else []
                continue
            step = min(max(slack, -LONGEST_STEP), LONGEST_STEP) - min(max(excess, -LONGEST_STEP), LONGEST_STEP)
            corrected[event] = max(LOWEST_TARGET, corrected[event] + step)
        if optimum.status == "infeasible":
            # FORM may only have been too cautious.
            if any(measured[event].misses(target) for event, target in targets.items()):
                return optimum
        elif rough:
            return given_up(optimum, not_resolved(rough))
        if corrected == before:
            kinked = dict.fromkeys(point.event for point in points if not point.converged and point.slack <= ACTIVE)
            doubts = [
                Notice(
                    "not-smooth",
                    f"{event} is not smooth where it fails, so a cheaper design may meet its target",
                    about=event,
                )
                for event in kinked
            ]
            return optimum.noting(*doubts)
    return optimum.replace(status="not-converged")


def _first_order(space: Space, guide: Method, targets: Mapping[str, float], start: Optimum, nest: bool) -> Optimum:
    """SORA can swing between corners where spreads move with the design. Nested optimisation then takes over."""
    if not nest and suits_local_pma(space) and isinstance(guide, Form):
        quick, _ = local_pma(space, guide, targets, start)
        if quick.status == "converged":
            return quick
    if not nest and (start := sora(space, guide, targets, start)).status != "not-converged":
        return start
    found = nested(space.at(start.design), guide, targets)
    return found if nest or found.status == "converged" else start


def _void(estimate: Estimate) -> bool:
    return estimate.status not in ("converged", "no-failure-point")


def no_estimate(method: Method, events: Sequence[str]) -> Notice:
    names = ", ".join(events)
    return Notice("no-estimate", f'method "{method.name}" has no result for {names} at this design', about=names)


def not_resolved(events: Sequence[str]) -> Notice:
    names = ", ".join(events)
    return Notice("target-not-resolved", f"there are too few samples to resolve the target of {names}", about=names)


def given_up(optimum: Optimum, why: Notice) -> Optimum:
    status = "infeasible" if optimum.status == "infeasible" else "not-converged"
    return optimum.replace(status=status).noting(why)


def _excess(estimate: Estimate, target: float) -> float:
    """Of beta over the target. Where no failure was seen, only as much as the upper bound on Pf shows."""
    if estimate.pf == 0 and estimate.ci95:
        return max((beta_of(estimate.ci95[1]) or 0.0) - target, 0.0)
    return estimate.index - target


def _is_on_target(estimate: Estimate, target: float, strict: bool) -> bool:
    """Strictly, within half a standard error: to come closer would be to chase noise."""
    upper, lower = (beta_of(pf) for pf in estimate.ci95) if estimate.ci95 else (None, None)
    if upper is None or lower is None:
        return abs(_excess(estimate, target)) <= EXACT
    if strict:
        return abs(estimate.index - target) <= max(EXACT, (upper - lower) / 8)
    return lower - EXACT <= target <= upper + EXACT
