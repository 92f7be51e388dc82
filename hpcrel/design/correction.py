"""Correct a design until sampling confirms it.

Each round measures every limit state by sampling, on new random numbers. If a target is missed, or a cheaper design
would meet them all, the optimiser steps to the optimum of the sampled indices, which `sampled_surface` extends to
other designs. So the design that is accepted was confirmed by samples that played no part in finding it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice, codes
from hpcrel.design.calibrated import RESOLVED, given_up, no_estimate, not_resolved
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.sampled_surface import SampledSurface, sampled_surface
from hpcrel.design.slsqp import CONSTRAINT_BROKEN, Cycle, Optimum, least_cost
from hpcrel.design.sora import NO_SLOPE
from hpcrel.design.verification import Verification, is_far, judged
from hpcrel.epistemic.ranges.p_box import alike
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import in_brief
from hpcrel.reliability.check import Sampled, at_worst
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.intervals import Z95
from hpcrel.reliability.method import Method

MAX_ROUNDS = 12
# In standard errors: what noise alone brings about in one case of 2000.
BEYOND_DOUBT = 3.29
# In beta, about 5% of Pf. A larger shortfall is corrected even if it may be noise, unless the check is rougher still.
SHORTFALL = 0.015
# In beta. An excess below this is not worth a new design, and a limit state this near its target binds.
EXCESS = 0.01
# A step that leaves a target missed by this much in beta has run into a mode that its surface did not hold.
SURPRISE = 0.1
# Steps in a row that must find no feasible design before there is said to be none.
REFUSALS = 2

# The sampling of the limit states that have a target, given FORM's analysis at the same design.
Measure = Callable[[Space, Mapping[str, Estimate]], dict[str, Sampled]]


@dataclass(frozen=True)
class _Round:
    """A design, with FORM's `estimates` and the `measured` ones."""

    space: Space
    optimum: Optimum
    estimates: Mapping[str, Estimate]
    measured: Mapping[str, Estimate]
    targets: Mapping[str, float]

    def excess(self, event: str) -> float:
        return self.measured[event].index - self.targets[event]

    def error(self, event: str) -> float:
        """The standard error of the measured index."""
        indices = [beta_of(end) for end in self.measured[event].ci95 or ()]
        if len(indices) < 2 or indices[0] is None or indices[1] is None:
            return 0.0
        return (indices[0] - indices[1]) / (2 * Z95)

    def falls_short(self, event: str) -> bool:
        error = self.error(event)
        return -self.excess(event) > min(1e-3 + BEYOND_DOUBT * error, max(SHORTFALL, 1.5 * error))

    @property
    def meets_all(self) -> bool:
        certain = self.targets.keys() - self.measured.keys()
        return not (
            CONSTRAINT_BROKEN in codes(self.optimum.notices)
            or any(self.estimates[event].misses(self.targets[event]) for event in certain)
            or any(map(self.falls_short, self.measured))
        )

    def confirms_form(self) -> bool:
        binding = [event for event in self.measured if self.estimates[event].index < self.targets[event] + EXCESS]
        wasteful = any(self.excess(event) > EXCESS + BEYOND_DOUBT * self.error(event) for event in binding)
        if self.optimum.status != "converged" or wasteful or not self.meets_all:
            return False
        # FORM's design gives the members of a system equal shares of its target, whatever they cost.
        return self.space.problem.systems.keys().isdisjoint(binding) or self.is_least(self.surfaces(), EXCESS)

    def surfaces(self) -> dict[str, SampledSurface]:
        events = list(self.measured)

        def work(unit: int) -> SampledSurface | None:
            measured = self.measured[events[unit]]
            space = at_worst(self.space, measured if measured.worst_parameters else self.estimates[events[unit]])
            return sampled_surface(space, events[unit], measured, not is_far(measured, self.targets[events[unit]]))

        found = self.space.run.map("surfaces", work, len(events))
        return {event: surface for event, surface in zip(events, found, strict=True) if surface}

    def step(self, surfaces: Sequence[tuple[str, SampledSurface]], errors: float, margin: float = 0.0) -> Optimum:
        """The least cost with each index above its target by so many standard `errors`, and a `margin`."""
        aims = [(surface, self.targets[event] + errors * self.error(event) + margin) for event, surface in surfaces]
        solve = partial(least_cost, self.space, partial(_excesses, aims), tolerance=1e-8, restarts=2, nudge=False)
        return self.space.run.map("corrected design", lambda _: solve(), 1)[0]

    def is_least(self, surfaces: Mapping[str, SampledSurface], margin: float) -> bool:
        """Whether no design is cheaper that is safer by more than the noise."""
        assert self.space.problem.objective is not None
        safer = self.step(list(surfaces.items()), 2.0, margin)
        saving = self.space.problem.objective.sign * (self.optimum.objective - safer.objective)
        return safer.status != "converged" or saving <= 1e-6 * abs(self.optimum.objective)


def _excesses(aims: Sequence[tuple[SampledSurface, float]], space: Space) -> tuple[Floats, Floats]:
    found = [surface.index_at(space) for surface, _ in aims]
    excesses = np.array([index - aim for (index, _), (_, aim) in zip(found, aims, strict=True)])
    return excesses, np.reshape([gradient for _, gradient in found], (len(aims), len(space.design)))


class Correction:
    """`form` is the method that found the first design, for the worst case if there are ranges."""

    def __init__(self, space: Space, form: Method, measure: Measure, targets: Mapping[str, float]) -> None:
        self.space = space
        self.form = form
        self.measure = measure
        self.targets = targets
        self.cycles: list[Cycle] = []
        self.last_surfaces: dict[str, SampledSurface] = {}

    def of(self, first: AssessedDesign) -> tuple[AssessedDesign, dict[str, Sampled]]:
        """The corrected design with FORM's analysis of it, and the samples of the last round."""
        optimum = first.optimum
        estimates = first.estimates
        refusals = 0
        for number in range(MAX_ROUNDS):
            here = self.space.at(optimum.design)
            if number:
                estimates = self.form.estimate(here, here.problem.events)
            with here.run.independent("correction", number):
                found = self.measure(here, estimates)
                measured = {
                    event: each.estimate for event, each in found.items() if each.estimate and not each.obstacle
                }
                now = _Round(here, optimum, estimates, measured, self.targets)
                if not number and (len(measured) < len(found) or now.confirms_form()):
                    return first, found
                self._record(now)
                if len(measured) < len(found):
                    break
                surfaces = now.surfaces()
            # Noise can always promise a small saving, so the later rounds ask for a larger one.
            if number and now.meets_all and now.is_least(surfaces, EXCESS / 2 * max(1, number - 2)):
                return self._ended(first, now, optimum.replace(status="converged", notices=())), found
            if refusals == REFUSALS:
                return self._ended(first, now, optimum), found
            if flat := [event for event in measured if now.falls_short(event) and event not in self._known(surfaces)]:
                return self._without_slope(first, now, flat), found
            optimum = now.step(self._requirements(now, surfaces), errors=1.0)
            refusals = 0 if optimum.status == "converged" else refusals + 1
            self.last_surfaces |= surfaces
        return self._ended(first, now, now.optimum.replace(status="not-converged")), found

    def _known(self, surfaces: Mapping[str, SampledSurface]) -> dict[str, SampledSurface]:
        return self.last_surfaces | dict(surfaces)

    def _requirements(self, now: _Round, surfaces: Mapping[str, SampledSurface]) -> list[tuple[str, SampledSurface]]:
        """After a surprise the last surface stays too, or the design would swing between two modes."""
        surprising = [event for event in surfaces if event in self.last_surfaces and now.excess(event) < -SURPRISE]
        return [*self._known(surfaces).items(), *((event, self.last_surfaces[event]) for event in surprising)]

    def _record(self, now: _Round) -> None:
        slack = min(map(now.excess, now.measured), default=math.inf)
        self.cycles.append(Cycle(design=now.optimum.design, objective=now.optimum.objective, slack=slack))

    def _without_slope(self, first: AssessedDesign, now: _Round, events: Sequence[str]) -> AssessedDesign:
        """FORM's word that no design exists stands, if sampling can add nothing to it."""
        if now.optimum.status == "infeasible":
            return self._ended(first, now, now.optimum)
        names = ", ".join(events)
        text = (
            f"sampling shows that {names} misses its target, but g is flat or jumps there, and shows no way to mend it"
        )
        return self._ended(
            first, now, now.optimum.replace(status="not-converged").noting(Notice(NO_SLOPE, text, about=names))
        )

    def _ended(self, first: AssessedDesign, now: _Round, optimum: Optimum) -> AssessedDesign:
        optimum = optimum.replace(
            optimiser=f"corrected {first.optimum.optimiser}", cycles=(*first.optimum.cycles[:-1], *self.cycles)
        )
        return AssessedDesign(optimum=optimum, estimates=dict(now.estimates))


def corrected_design(
    space: Space,
    method: Method,
    targets: Mapping[str, float],
    by_form: Callable[[Method], AssessedDesign],
    verification: Verification,
) -> AssessedDesign:
    """`by_form` finds the first design. A sampler judges the designs itself; for FORM, the check does."""
    if method.approximate:
        first = by_form(method)
        correction = Correction(space, method, partial(verification.sampled, targets=targets), targets)
        final, found = correction.of(first)
        outcome = judged if final is first else _with_sampled_figures
        checked = {event: outcome(final.estimates[event], found[event], targets[event]) for event in found}
        return final.replace(estimates=final.estimates | checked)

    form = alike(method, Form())
    final, found = Correction(space, form, partial(_by_sampler, method, targets), targets).of(by_form(form))
    estimates = {event: each.estimate for event, each in found.items() if each.estimate}
    if others := [event for event in space.problem.events if event not in estimates]:
        estimates |= method.estimate(space.at(final.optimum.design), others)
    optimum = final.optimum
    if obstacles := [each.obstacle for each in found.values() if each.obstacle]:
        optimum = given_up(optimum, obstacles[0])
    return AssessedDesign(optimum=optimum, estimates={event: estimates[event] for event in space.problem.events})


def _by_sampler(
    method: Method, targets: Mapping[str, float], space: Space, by_form: Mapping[str, Estimate]
) -> dict[str, Sampled]:
    events = [event for event in targets if Columns(space).is_blurred(event)]
    found = {}
    for event, estimate in method.estimate(space, events).items():
        obstacle = None
        if estimate.status != "converged" or estimate.ci95 is None:
            obstacle = no_estimate(method, [event])
        elif _is_unresolved(estimate, by_form[event], targets[event]):
            obstacle = not_resolved([event])
        found[event] = Sampled(estimate=estimate, obstacle=obstacle)
    return found


def _is_unresolved(sampled: Estimate, form: Estimate, target: float) -> bool:
    assert sampled.ci95 is not None
    if not sampled.pf and is_far(form, target):
        return False
    return sampled.ci95[0] < pf_of(target) < sampled.ci95[1] / RESOLVED


def _with_sampled_figures(form: Estimate, found: Sampled, target: float) -> Estimate:
    """A limit state at a corrected design: FORM's design points, with the Pf that sampling has measured."""
    check = found.estimate
    if check is None or found.obstacle or (is_far(form, target) and is_far(check, target)):
        return judged(form, found, target)
    sampled = form.replace(
        status="converged",
        pf=check.pf,
        beta=check.beta,
        ci95=check.ci95,
        pf_bounds=form.pf_bounds and (min(form.pf_bounds[0], check.pf or 0.0), check.pf),
        cross_checks=(in_brief(form),),
        notices=check.notices,
    )
    outcome = judged(sampled, found, target)
    return outcome.replace(checked="corrected") if outcome.checked == "confirmed" else outcome
