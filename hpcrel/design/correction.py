"""Correct a design until sampling confirms it.

Each round measures every limit state by sampling, on new random numbers. If a target is missed, or a cheaper design
would meet them all, the optimiser steps to the optimum of the sampled indices, which `sampled_surface` extends to
other designs. So the design that is accepted was confirmed by samples that played no part in finding it.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.design.branch_and_bound import OPTIMISM, is_discrete, least_admissible
from hpcrel.design.calibrated import given_up
from hpcrel.design.measured_design import EXCESS, MeasuredDesign
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.sampled_surface import SampledSurface, sampled_surface
from hpcrel.design.slsqp import Cost, Cycle, Optimum, least_cost
from hpcrel.design.sora import NO_SLOPE
from hpcrel.design.verification import FAR, is_far
from hpcrel.evaluation.space import Space
from hpcrel.reliability.check import Sampled
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.method import Method

MAX_ROUNDS = 12
# A step that leaves a target missed by this much in beta has run into a mode that its surface did not hold.
SURPRISE = 0.1
# Steps in a row that must find no feasible design before there is said to be none.
REFUSALS = 2

# The measurement of the limit states that count, given FORM's analysis at the same design.
Measure = Callable[[Space, Mapping[str, Estimate]], dict[str, Sampled]]
# An event, and a surface by which it must meet its target.
Requirement = tuple[str, SampledSurface]


class Correction:
    """`form` is the method that found the first design, for the worst case if there are ranges."""

    def __init__(self, space: Space, form: Method, measure: Measure, targets: Mapping[str, float]) -> None:
        self.space = space
        self.form = form
        self.measure = measure
        self.targets = targets
        self.cycles: list[Cycle] = []
        self.last_surfaces: dict[str, SampledSurface] = {}
        # Of the discrete designs that missed a target, which must not be proposed again.
        self.exclusions: list[Requirement] = []

    def of(self, first: AssessedDesign) -> tuple[AssessedDesign, dict[str, Sampled]]:
        """The corrected design with FORM's analysis of it, and the measurements of the last round."""
        optimum = first.optimum
        estimates = first.estimates
        refusals = int(optimum.status == "infeasible")
        for number in range(MAX_ROUNDS):
            here = self.space.at(optimum.design)
            if number:
                estimates = self.form.estimate(here, here.problem.events)
            with here.run.independent("correction", number):
                found = self.measure(here, estimates)
                measured = {key: each.estimate for key, each in found.items() if each.estimate and not each.obstacle}
                now = MeasuredDesign(here, optimum, estimates, measured, self.targets)
                if len(measured) < len(found):
                    return (self._unfinished(first, now) if number else first), found
                now = self.valued(now)
                if not number and self.confirms_first(now):
                    return first, found
                self._record(now)
                surfaces = self._surfaces(now)
            if number and now.meets_all and self._is_least(now, surfaces, number):
                return self._accepted(first, now), found
            if refusals == REFUSALS:
                return self._ended(first, now, now.optimum), found
            if flat := [event for event in now.short if event not in self.last_surfaces | surfaces]:
                return self._without_slope(first, now, flat), found
            optimum = self._step(now, self._requirements(now, surfaces), errors=1.0)
            refusals = 0 if optimum.status == "converged" else refusals + 1
        return self._unfinished(first, now), found

    def valued(self, now: MeasuredDesign) -> MeasuredDesign:
        """With the objective that follows from the measurements."""
        return now

    def cost(self, now: MeasuredDesign, requirements: list[Requirement]) -> Cost | None:
        """None for the problem's own objective."""
        return None

    def within_reach(self, now: MeasuredDesign) -> Space:
        """The designs to which a step may go."""
        return now.space

    def negligible_saving(self, now: MeasuredDesign, number: int) -> float:
        return 1e-6 * abs(now.optimum.objective)

    def confirms_first(self, now: MeasuredDesign) -> bool:
        if now.optimum.status != "converged" or now.is_wasteful or not now.meets_all:
            return False
        # FORM gives the members of a system equal shares of its target, and may have passed over a smaller size.
        if is_discrete(now.space) or not now.space.problem.systems.keys().isdisjoint(now.binding_by_form):
            return self._is_least(now, self._surfaces(now), 0)
        return True

    def matters(self, now: MeasuredDesign, event: str) -> bool:
        return not is_far(now.measured[event], self.targets[event])

    def surface(self, now: MeasuredDesign, event: str) -> SampledSurface | None:
        return sampled_surface(now.worst_space(event), event, now.measured[event], self.matters(now, event))

    def _surfaces(self, now: MeasuredDesign) -> dict[str, SampledSurface]:
        events = list(now.measured)
        found = now.space.run.map("surfaces", lambda unit: self.surface(now, events[unit]), len(events))
        return {event: surface for event, surface in zip(events, found, strict=True) if surface}

    def _requirements(self, now: MeasuredDesign, surfaces: Mapping[str, SampledSurface]) -> list[Requirement]:
        """After a surprise the last surface stays too, or the design would swing between two modes."""
        before = self.last_surfaces
        self.last_surfaces = before | dict(surfaces)
        requirements = [*self.last_surfaces.items(), *self.exclusions]
        if is_discrete(now.space):
            self.exclusions += [(event, surfaces[event]) for event in now.short if event in surfaces]
        surprising = [event for event in now.short if event in before and now.excess(event) < -SURPRISE]
        return requirements + [(event, before[event]) for event in surprising]

    def _step(self, now: MeasuredDesign, requirements: list[Requirement], errors: float, margin: float = 0) -> Optimum:
        """The least cost with each index above its target by so many standard `errors`, and a `margin`."""
        aims = []
        for event, surface in requirements:
            if event in self.targets:
                aim = self.targets[event] + errors * now.error(event) + margin
                if is_discrete(now.space):
                    aim -= OPTIMISM * min(max(surface.index - aim, 0.0), FAR)
                aims.append((surface, aim))
        solve = partial(
            least_cost,
            requirements=partial(_excesses, aims),
            cost=self.cost(now, requirements),
            tolerance=1e-8,
            # A surface holds near its own design, so a search from elsewhere shows nothing.
            restarts=0,
            nudge=False,
        )
        return least_admissible(self.within_reach(now), "corrected design", solve)

    def _is_least(self, now: MeasuredDesign, surfaces: Mapping[str, SampledSurface], number: int) -> bool:
        """Whether no design is cheaper that is safer by more than the noise."""
        assert now.space.problem.objective is not None
        # Noise can always promise a small saving, so the later rounds ask for a larger one.
        margin = EXCESS / 2 * max(1, number - 2) if any(map(now.error, now.required)) else 0.0
        safer = self._step(now, [*surfaces.items(), *self.exclusions], errors=2.0, margin=margin)
        saving = now.space.problem.objective.sign * (now.optimum.objective - safer.objective)
        return safer.status != "converged" or saving <= self.negligible_saving(now, number)

    def _record(self, now: MeasuredDesign) -> None:
        slack = min(map(now.excess, now.required), default=None)
        self.cycles.append(Cycle(design=now.optimum.design, objective=now.optimum.objective, slack=slack))

    def _accepted(self, first: AssessedDesign, now: MeasuredDesign) -> AssessedDesign:
        return self._ended(first, now, now.optimum.replace(status="converged"))

    def _unfinished(self, first: AssessedDesign, now: MeasuredDesign) -> AssessedDesign:
        return self._ended(first, now, now.optimum.replace(status="not-converged"))

    def _without_slope(self, first: AssessedDesign, now: MeasuredDesign, events: Sequence[str]) -> AssessedDesign:
        """FORM's word that no design exists stands, if sampling can add nothing to it."""
        if now.optimum.status == "infeasible":
            return self._ended(first, now, now.optimum)
        names = ", ".join(events)
        text = f"sampling shows that {names} misses its target, but g is flat there, and shows no way to mend it"
        return self._ended(first, now, given_up(now.optimum, Notice(NO_SLOPE, text, about=names)))

    def _ended(self, first: AssessedDesign, now: MeasuredDesign, optimum: Optimum) -> AssessedDesign:
        optimum = optimum.replace(
            optimiser=f"corrected {first.optimum.optimiser}", cycles=(*first.optimum.cycles[:-1], *self.cycles)
        )
        return AssessedDesign(optimum=optimum, estimates=dict(now.estimates))


def _excesses(aims: Sequence[tuple[SampledSurface, float]], space: Space) -> tuple[Floats, Floats]:
    found = [surface.index_at(space) for surface, _ in aims]
    excesses = np.array([index - aim for (index, _), (_, aim) in zip(found, aims, strict=True)])
    return excesses, np.reshape([gradient for _, gradient in found], (len(aims), len(space.design)))
