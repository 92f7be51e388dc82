"""Who measures the rounds of a correction: the check, if the method is FORM, or else the method itself."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from hpcrel.design.calibrated import RESOLVED, given_up, no_estimate, not_resolved
from hpcrel.design.correction import Correction, Measure
from hpcrel.design.expected_cost import ExpectedCost, Raise
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.verification import Verification, is_far, judged
from hpcrel.epistemic.ranges.p_box import alike
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import in_brief
from hpcrel.reliability.check import Sampled
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.importance.method import costs_no_runs
from hpcrel.reliability.method import Method

# The first design of least expected cost aims at this index where there is no target. Most optima lie near it.
FIRST_INDEX = 3.0
# A second search starts here, for a design that gives up on a rare load. It must save more than sampling noise could.
BOLD_INDEX, REAL_SAVING = 2.0, 0.005

# The cheapest design by a first-order method, for the given targets.
ByForm = Callable[[Method, Mapping[str, float]], AssessedDesign]


def corrected_design(
    space: Space, method: Method, targets: Mapping[str, float], by_form: ByForm, verification: Verification
) -> AssessedDesign:
    """The cheapest design that truly meets the targets."""
    if method.approximate:
        first = by_form(method, targets)
        final, found = Correction(space, method, partial(verification.sampled, targets=targets), targets).of(first)
        outcome = judged if final is first else _with_sampled_figures
        checked = {event: outcome(final.estimates[event], found[event], targets[event]) for event in found}
        return final.replace(estimates=final.estimates | checked)
    form = alike(method, Form())
    measure = partial(_by_method, method, targets, list(targets))
    return _with_own_figures(space, method, *Correction(space, form, measure, targets).of(by_form(form, targets)))


def least_expected_cost(
    space: Space,
    method: Method,
    targets: Mapping[str, float],
    by_form: ByForm,
    verification: Verification,
    raised: Raise | None,
) -> AssessedDesign:
    """The design with the best objective, Pf included, that meets the targets if there are any."""
    objective = space.problem.objective
    assert objective is not None
    search_from = partial(_expected_cost_from, space, method, targets, by_form, verification, raised)
    safe = search_from(FIRST_INDEX)
    # A target, or the price of runs, rules out a second search.
    is_free = all(event not in targets and costs_no_runs(space, event) for event in objective.priced)
    if not is_free or safe.optimum.status != "converged":
        return safe
    bold = search_from(BOLD_INDEX)
    saving = objective.sign * (safe.optimum.objective - bold.optimum.objective)
    return bold if bold.optimum.status == "converged" and saving > REAL_SAVING * abs(safe.optimum.objective) else safe


def _expected_cost_from(
    space: Space,
    method: Method,
    targets: Mapping[str, float],
    by_form: ByForm,
    verification: Verification,
    raised: Raise | None,
    index: float,
) -> AssessedDesign:
    """The local optimum near the design at which each priced limit state has this `index`."""
    assert space.problem.objective is not None
    priced = space.problem.objective.priced
    first_aims = {event: raised(space, event, index) if raised else index for event in priced}
    form = method if method.name == Form.name else alike(method, Form())
    first = by_form(form, first_aims | dict(targets))
    by_check = method.approximate and method.corrected and verification.can_sample(space, [*priced, *targets])
    measure: Measure = partial(_by_method, method, targets, [*dict.fromkeys((*priced, *targets))])
    if by_check:
        # A priced limit state is never far from mattering.
        measure = partial(verification.sampled, targets=dict(targets) | dict.fromkeys(priced, math.inf))
    search = ExpectedCost(space, form, measure, targets, raised)
    final, found = search.of(first)
    if by_check:
        figures = {
            event: _with_sampled_figures(final.estimates[event], each, targets.get(event), event in priced)
            for event, each in found.items()
        }
        final = _stopped_by_obstacles(final.replace(estimates=final.estimates | figures), found)
    else:
        final = _with_own_figures(space, method, final, found)
    return final.replace(priced=search.pfs)


def _by_method(
    method: Method, targets: Mapping[str, float], events: list[str], space: Space, by_form: Mapping[str, Estimate]
) -> dict[str, Sampled]:
    events = [event for event in events if Columns(space).is_blurred(event)]
    estimates = by_form if method.name == Form.name else method.estimate(space, events)
    found = {}
    for event in events:
        estimate = estimates[event]
        obstacle = None
        if math.isnan(estimate.index) or estimate.status not in ("converged", "no-failure-point"):
            obstacle = no_estimate(method, [event])
        elif event in targets and _is_unresolved(estimate, by_form[event], targets[event]):
            obstacle = not_resolved([event])
        found[event] = Sampled(estimate=estimate, obstacle=obstacle)
    return found


def _is_unresolved(sampled: Estimate, form: Estimate, target: float) -> bool:
    if sampled.ci95 is None or (not sampled.pf and is_far(form, target)):
        return False
    return sampled.ci95[0] < pf_of(target) < sampled.ci95[1] / RESOLVED


def _with_own_figures(
    space: Space, method: Method, final: AssessedDesign, found: Mapping[str, Sampled]
) -> AssessedDesign:
    estimates = {event: each.estimate for event, each in found.items() if each.estimate}
    if others := [event for event in space.problem.events if event not in estimates]:
        estimates |= method.estimate(space.at(final.optimum.design), others)
    final = final.replace(estimates={event: estimates[event] for event in space.problem.events})
    return _stopped_by_obstacles(final, found)


def _stopped_by_obstacles(final: AssessedDesign, found: Mapping[str, Sampled]) -> AssessedDesign:
    obstacles = [each.obstacle for each in found.values() if each.obstacle]
    return final.replace(optimum=given_up(final.optimum, obstacles[0])) if obstacles else final


def _with_sampled_figures(form: Estimate, found: Sampled, target: float | None, is_priced: bool = False) -> Estimate:
    """A limit state at a corrected design: FORM's design points, with the Pf that sampling has measured."""
    check = found.estimate
    if check is None or found.obstacle:
        return judged(form, found, target or 0.0)
    if target is not None and not is_priced and is_far(form, target) and is_far(check, target):
        return judged(form, found, target)
    sampled = form.replace(
        status="converged",
        pf=check.pf,
        beta=check.beta,
        ci95=check.ci95,
        pf_bounds=form.pf_bounds and (min(form.pf_bounds[0], check.pf or 0.0), check.pf),
        check=in_brief(check),
        cross_checks=(in_brief(form),),
        influence=check.influence,
        no_influence=check.no_influence,
        notices=check.notices,
    )
    if target is not None and (outcome := judged(sampled, found, target)).checked != "confirmed":
        return outcome
    return sampled.replace(checked="corrected")
