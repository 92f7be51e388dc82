"""The cheapest design that meets given targets, by the optimiser that suits the method."""

from collections.abc import Mapping
from typing import Literal

from hpcrel.base.records import Record
from hpcrel.design.calibrated import calibrated
from hpcrel.design.nested import nested
from hpcrel.design.slsqp import Optimum, certain_events
from hpcrel.design.sora import deterministic_optimum, sora
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method

Optimiser = Literal["auto", "sora", "nested"]


class AssessedDesign(Record):
    """An optimum, and a full analysis of every limit state there."""

    optimum: Optimum
    estimates: dict[str, Estimate]


def assess(space: Space, method: Method, targets: Mapping[str, float], optimum: Optimum) -> AssessedDesign:
    """An optimum stays converged only if the forward analysis agrees that it meets its targets."""
    estimates = method.estimate(space.at(optimum.design), space.problem.events)
    missed = [event for event, target in targets.items() if estimates[event].misses(target)]
    if optimum.status == "converged" and missed:
        warning = f"the optimiser ended at a design that is not shown to meet the target of {', '.join(missed)}"
        optimum = optimum.replace(status="not-converged", warnings=(*optimum.warnings, warning))
    return AssessedDesign(optimum=optimum, estimates=estimates)


def reliable_design(
    space: Space, method: Method, targets: Mapping[str, float], start: Optimum, optimiser: Optimiser = "auto"
) -> AssessedDesign:
    """`start` is where SORA begins: the deterministic optimum, or that for other targets."""
    certain = certain_events(space)
    aims = {event: target for event, target in targets.items() if event not in certain}

    def by_nesting(design: Mapping[str, float]) -> AssessedDesign:
        return assess(space, method, targets, nested(space.at(design), method, aims))

    def solve() -> AssessedDesign:
        if not aims:
            return assess(space, method, targets, deterministic_optimum(space, ()))
        if method.optimiser == "nested" or optimiser == "nested":
            return by_nesting(space.design)
        # Inverse FORM holds only one point of a system at the target, where the forward analysis counts all members.
        plain_form = method.name == Form.name and space.problem.systems.keys().isdisjoint(aims)
        sequential = sora if method.optimiser == "sora" and (plain_form or method.name != Form.name) else calibrated
        first = assess(space, method, targets, sequential(space, method, aims, start))
        if first.optimum.status != "not-converged" or optimiser == "sora":
            return first
        # Nesting helps where the cycles swing. Where they stand still, as at the edge of failed runs, it only costs.
        designs = [cycle.design for cycle in first.optimum.cycles[-2:]]
        if space.evaluator.costly and len(designs) == 2 and designs[0] == designs[1]:
            return first
        if plain_form:
            second = by_nesting(first.optimum.design)
            return second if second.optimum.status != "not-converged" else first
        # Sampled cycles that name no cause have only failed to settle, and FORM can steer in their place.
        if sequential is sora and not first.optimum.warnings and not space.problem.names_of("uncertain"):
            second = assess(space, method, targets, calibrated(space, method, aims, start))
            return second if second.optimum.status == "converged" else first
        return first

    return space.run.step("design", solve)
