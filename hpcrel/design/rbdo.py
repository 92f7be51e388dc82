"""Reliability-based design optimisation (RBDO): the cheapest design that meets given targets.

`STRATEGIES` lists the optimisers in the order in which they are tried.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from hpcrel.base.notices import Notice, codes
from hpcrel.base.records import Record
from hpcrel.design.calibrated import calibrated
from hpcrel.design.local_pma import local_pma, suits_local_pma
from hpcrel.design.nested import nested
from hpcrel.design.slsqp import CONSTRAINT_BROKEN, Optimum, certain_events
from hpcrel.design.sora import NO_SLOPE, deterministic_optimum, sora
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate, Status
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method

Optimiser = Literal["auto", "sora", "nested"]


class AssessedDesign(Record):
    """An optimum, and a full analysis of every limit state there. `priced` is each Pf that entered its objective."""

    optimum: Optimum
    estimates: dict[str, Estimate]
    priced: dict[str, float] | None = None


def assess(space: Space, method: Method, targets: Mapping[str, float], optimum: Optimum) -> AssessedDesign:
    """An optimum stays converged only if the forward analysis agrees that it meets its targets."""
    estimates = method.estimate(space.at(optimum.design), space.problem.events)
    missed = [event for event, target in targets.items() if estimates[event].misses(target)]
    if optimum.status == "converged" and missed:
        names = ", ".join(missed)
        text = f"the optimiser ended at a design that is not shown to meet the target of {names}"
        optimum = optimum.replace(status="not-converged").noting(Notice("optimiser-not-converged", text, about=names))
    return AssessedDesign(optimum=optimum, estimates=estimates)


@dataclass(frozen=True)
class Request:
    """What a strategy is asked for. `aims` are the targets of the events on which a variable acts."""

    space: Space
    method: Method
    aims: Mapping[str, float]
    start: Optimum
    optimiser: Optimiser

    @property
    def by_inverse_form(self) -> bool:
        """Inverse FORM holds only one point of a system at the target, where the forward analysis counts all."""
        return self.method.name == Form.name and self.space.problem.systems.keys().isdisjoint(self.aims)

    @property
    def by_local_models(self) -> bool:
        is_plain_form = isinstance(self.method, Form) and self.by_inverse_form and bool(self.aims)
        return is_plain_form and self.optimiser == "auto" and suits_local_pma(self.space)

    @property
    def by_own_target_points(self) -> bool:
        return self.method.optimiser == "sora" and self.method.name != Form.name

    def may_go_on_from(self, failed: Optimum) -> bool:
        """Another optimiser helps where the cycles swing. Where they stand still, it only costs runs."""
        designs = [cycle.design for cycle in failed.cycles[-2:]]
        stands_still = len(designs) == 2 and designs[0] == designs[1]
        return self.optimiser == "auto" and not (stands_still and self.space.evaluator.costly)


@dataclass(frozen=True)
class Strategy:
    """The first strategy that `suits` a request is used."""

    suits: Callable[[Request], bool]
    solve: Callable[[Request], Optimum]
    fallback: "Fallback | None" = None


@dataclass(frozen=True)
class Fallback:
    """Follows a strategy that did not converge, if it `suits`. Its optimum stands if it has an `accepted` status."""

    suits: Callable[[Request, Optimum], bool]
    solve: Callable[[Request, Optimum], Optimum]
    accepted: tuple[Status, ...]


def _by_sora(request: Request) -> Optimum:
    return sora(request.space, request.method, request.aims, request.start)


def _by_calibration(request: Request) -> Optimum:
    return calibrated(request.space, request.method, request.aims, request.start)


def _by_nesting(request: Request, design: Mapping[str, float]) -> Optimum:
    return nested(request.space.at(design), request.method, request.aims)


def _form_can_steer(request: Request, failed: Optimum) -> bool:
    """Sampled cycles that had a slope to follow have only failed to settle. A biased option is the user's choice."""
    return codes(failed.notices).isdisjoint(BEYOND_FORM) and not request.space.problem.names_of("uncertain")


BEYOND_FORM = NO_SLOPE, "biased-option", CONSTRAINT_BROKEN, "optimiser-not-converged"

STRATEGIES = (
    # Nothing is uncertain.
    Strategy(
        suits=lambda request: not request.aims,
        solve=lambda request: deterministic_optimum(request.space, ()),
    ),
    # The double loop, where the user or the method asks for it.
    Strategy(
        suits=lambda request: "nested" in (request.optimiser, request.method.optimiser),
        solve=lambda request: _by_nesting(request, request.space.design),
    ),
    # SORA with PMA, and then the double loop with RIA from where that ended.
    Strategy(
        suits=lambda request: request.by_inverse_form,
        solve=_by_sora,
        fallback=Fallback(
            suits=lambda request, failed: True,
            solve=lambda request, failed: _by_nesting(request, failed.design),
            accepted=("converged", "infeasible"),
        ),
    ),
    # SORA with the method's own target points, and then with FORM's.
    Strategy(
        suits=lambda request: request.by_own_target_points,
        solve=_by_sora,
        fallback=Fallback(
            suits=_form_can_steer,
            solve=lambda request, failed: _by_calibration(request),
            accepted=("converged",),
        ),
    ),
    # SORA with FORM, its targets corrected by what the method measures.
    Strategy(suits=lambda request: True, solve=_by_calibration),
)


def _on_local_models(request: Request, targets: Mapping[str, float]) -> AssessedDesign | None:
    """The way of fewest runs, for smooth models. Only a design that the forward analysis accepts is of use."""
    assert isinstance(request.method, Form)
    events = request.space.problem.events
    optimum, estimates = local_pma(request.space, request.method, request.aims, request.start, events)
    if optimum.status != "converged" or any(estimates[event].misses(beta) for event, beta in targets.items()):
        return None
    return AssessedDesign(optimum=optimum, estimates=estimates)


def reliable_design(
    space: Space, method: Method, targets: Mapping[str, float], start: Optimum, optimiser: Optimiser = "auto"
) -> AssessedDesign:
    """`start` is where SORA begins: the deterministic optimum, or that for other targets."""
    certain = certain_events(space)
    aims = {event: target for event, target in targets.items() if event not in certain}
    request = Request(space, method, aims, start, optimiser)
    strategy = next(strategy for strategy in STRATEGIES if strategy.suits(request))

    def solve() -> AssessedDesign:
        if request.by_local_models and (quick := _on_local_models(request, targets)):
            return quick
        first = assess(space, method, targets, strategy.solve(request))
        fallback = strategy.fallback
        if fallback is None or first.optimum.status != "not-converged":
            return first
        if not (request.may_go_on_from(first.optimum) and fallback.suits(request, first.optimum)):
            return first
        second = assess(space, method, targets, fallback.solve(request, first.optimum))
        return second if second.optimum.status in fallback.accepted else first

    return space.run.step("design", solve)
