"""A reliability analysis for each observation: FORM and EDR in batches, any other method one at a time."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.epistemic.bayesian.spot_check import contradictions
from hpcrel.evaluation.space import Space
from hpcrel.model.variables import Observed
from hpcrel.reliability.check import unchecked
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.edr.method import Edr, doubts
from hpcrel.reliability.estimate import Checked, Status, overall
from hpcrel.reliability.form_sorm.form import Form, form_estimate
from hpcrel.reliability.method import Method
from hpcrel.reliability.responses import CERTAIN, Responses
from hpcrel.reliability.search.batched_design_points import search_columns
from hpcrel.reliability.search.surface import FARTHEST

T = TypeVar("T")

# Observations in a unit of work, if the model is a formula and if it is not. A costly model gets them all at once.
FORMULA_BATCH, FUNCTION_BATCH = 256, 16
# An error of so many failures in all hardly moves the Bayesian reliability.
NEGLIGIBLE_FAILURES = 0.05


class Conditional(Record):
    """For one event: `pf` of each observation, the 95% sampling `error` of their mean, and its design `slopes`."""

    pf: Floats
    error: float | None = None
    slopes: Floats | None = None
    status: Status = "converged"
    checked: Checked | None = None
    notices: tuple[Notice, ...] = ()


def observations(space: Space) -> Columns:
    variables = space.problem.variables.items()
    return Columns(space, {name: np.array(each.data) for name, each in variables if isinstance(each, Observed)})


def conditionals(inner: Method, columns: Columns, events: Sequence[str]) -> dict[str, Conditional]:
    """Slopes are found where they need no costly runs."""
    slopes = bool(columns.space.design) and not columns.space.evaluator.costly
    found: dict[str, Conditional] = {}
    if isinstance(inner, Edr):
        found.update(zip(events, _by_edr(inner, columns, events, slopes), strict=True))
    elif isinstance(inner, Form):
        # A batch finds only the nearest point of a system, where FORM counts all its members.
        single = [event for event in events if event not in columns.space.problem.systems]
        found.update((event, _by_form(inner, columns, event, slopes)) for event in single)
    if rest := [event for event in events if event not in found]:
        found.update(zip(rest, _one_by_one(inner, columns, rest), strict=True))
    return _checked(inner, columns, found) if inner.approximate else found


def _checked(inner: Method, columns: Columns, found: dict[str, Conditional]) -> dict[str, Conditional]:
    claimed = {event: float(each.pf.mean()) for event, each in found.items() if each.status == "converged"}
    refuted = contradictions(columns, claimed, NEGLIGIBLE_FAILURES / columns.count)

    def outcome(event: str, each: Conditional) -> Conditional:
        advice = 'use a sampler, such as inner = "monte-carlo"'
        if event in refuted:
            text = (
                f'method "{inner.name}" does not suit this g: it gives the observations a mean Pf of '
                f"{claimed[event]:.2g}, where a quick sampling of the formula finds {refuted[event]:.2g}; {advice}"
            )
            return each.replace(checked="refuted", notices=(Notice("refuted", text), *each.notices))
        if event not in claimed:
            return each.replace(checked="unchecked")
        if columns.space.evaluator.is_formula(event):
            return each.replace(checked="confirmed")
        text = f'method "{inner.name}" was not checked by sampling, which would cost runs of the model; {advice}'
        return each.replace(checked="unchecked", notices=(*each.notices, unchecked(text)))

    return {event: outcome(event, each) for event, each in found.items()}


def trial_responses(inner: Edr | Form, columns: Columns, events: Sequence[str]) -> Responses:
    """With slopes, for an optimiser. An observation without a result counts as a failure."""

    def respond(part: Columns) -> Responses:
        if isinstance(inner, Edr):
            return inner.reduce(part, events, slopes=True, trial=True).responses
        return Responses.joined([_steering(inner, part, event) for event in events], axis=1)

    return Responses.joined(_in_batches(columns, respond), axis=2)


def _steering(form: Form, columns: Columns, event: str) -> Responses:
    """A system takes the index of its deciding member, because searches stall at the kinks of its own g."""
    if (system := columns.space.problem.systems.get(event)) is None:
        return _search(form, columns, event, slopes=True, trial=True)[0]
    members = Responses.joined([_steering(form, columns, member) for member in system.members], axis=1)
    assert members.slopes is not None
    deciding = np.argsort(members.shapes[0], axis=0, kind="stable")[system.failures_needed - 1]
    chosen = np.s_[:, deciding[None], np.arange(columns.count)]
    return Responses(shapes=members.shapes[chosen], slopes=members.slopes[chosen])


def _in_batches(columns: Columns, work: Callable[[Columns], T]) -> list[T]:
    evaluator = columns.space.evaluator
    size = columns.count if evaluator.costly else FUNCTION_BATCH if evaluator.sources else FORMULA_BATCH
    return evaluator.run.map(
        "observations",
        lambda unit: work(columns.part(slice(unit * size, (unit + 1) * size))),
        -(-columns.count // size),
    )


def _failed_notices(failed: int, count: int, cause: str) -> list[Notice]:
    if not failed:
        return []
    text = f"{failed:,} of {count:,} observations were counted as failures, because {cause}"
    return [Notice("observations-unresolved", text)]


def _by_edr(inner: Edr, columns: Columns, events: Sequence[str], slopes: bool) -> list[Conditional]:
    parts = _in_batches(columns, lambda part: inner.reduce(part, events, slopes))
    responses = Responses.joined([part.responses for part in parts], axis=2)
    pf, gradients = responses.tails()[0], responses.failure_slopes() if slopes else [None] * len(events)
    omitted, spreads = np.hstack([part.omitted for part in parts]), np.hstack([part.moments[1] for part in parts])
    found = []
    for row, event in enumerate(events):
        status, notices = doubts(columns.space, event, float(omitted[row].max()))
        cause = "g had no finite value, or did not vary, at EDR's points"
        notices += _failed_notices(int((~(spreads[row] > 0)).sum()), columns.count, cause)
        found.append(Conditional(pf=pf[row], slopes=gradients[row], status=status, notices=tuple(notices)))
    return found


def _by_form(inner: Form, columns: Columns, event: str, slopes: bool) -> Conditional:
    parts = _in_batches(columns, lambda part: _search(inner, part, event, slopes, trial=False))
    responses, lost = Responses.joined([part[0] for part in parts], axis=2), sum(part[1] for part in parts)
    notices = _failed_notices(lost, columns.count, "their design point searches did not converge; use sampling")
    if not lost and not columns.space.evaluator.costly:
        # The full search knows of further design points and of noise; they matter most where beta is near 0.
        estimate = inner.estimate(columns.one(int(np.abs(responses.shapes[0, 0]).argmin())), [event])[event]
        if estimate.status == "converged":
            notices += [notice.prefixed("at the most critical observation, ") for notice in estimate.notices]
    return Conditional(
        pf=responses.tails()[0, 0],
        slopes=responses.failure_slopes()[0] if slopes else None,
        status="not-converged" if lost else "converged",
        notices=tuple(notices),
    )


def _search(form: Form, columns: Columns, event: str, slopes: bool, trial: bool) -> tuple[Responses, int]:
    """FORM for every column, and the number of searches that failed."""
    space, lost = columns.space, 0
    tolerance = form.tolerance * (1e-4 if space.evaluator.is_formula(event) else 1.0)
    betas, u = search_columns(columns, event, tolerance, FARTHEST)
    derivatives = np.zeros((columns.count, len(space.design)))
    if slopes and (landed := np.flatnonzero(np.isfinite(betas))).size:
        batch, u = columns.batch(landed), u[:, landed]
        with space.evaluator.tolerating_failures(), np.errstate(all="ignore"):
            normals, partials = batch.gradients([event], u)[1][0], batch.design_gradients([event], u)[1][0]
            # At a pole, g falls away from the failure region.
            turned = np.where(betas[landed] * (u * normals).sum(axis=0) > 0, -1.0, 1.0)
            derivatives[landed] = (turned * partials / np.linalg.norm(normals, axis=0)).T
    if trial and (far := np.flatnonzero(np.isinf(betas))).size:
        betas[far], derivatives[far] = columns.part(far).far_margins(event, np.sign(betas[far]))
    for column in np.flatnonzero(np.isnan(betas)).tolist():
        alone = columns.one(column)
        if not trial:
            estimate = form_estimate(alone, form.search(alone, event))
            all_fail = not estimate.design_points and estimate.sign_change == -FARTHEST
            lost += estimate.status == "not-converged" and not all_fail
            betas[column] = -math.inf if math.isnan(estimate.index) else estimate.index
        if slopes:
            (beta,), (derivatives[column],) = form.margins(alone, {event: 0.0})
            betas[column] = beta if trial else betas[column]
    betas = np.clip(betas, -CERTAIN, CERTAIN)
    return Responses.normal(betas[None], np.nan_to_num(derivatives)[None] if slopes else None), lost


def _one_by_one(inner: Method, columns: Columns, events: Sequence[str]) -> list[Conditional]:
    run = columns.space.run

    def analyse(column: int) -> list[tuple[float, float | None, Status]]:
        with run.independent("observation", column):
            estimates = inner.estimate(columns.one(column), events)
        found: list[tuple[float, float | None, Status]] = []
        for each in map(estimates.__getitem__, events):
            safe = each.status == "no-failure-point"
            pf = each.pf if each.pf is not None else float(not safe)
            error = each.ci95 and max(pf - each.ci95[0], each.ci95[1] - pf)
            found.append((pf, error, "converged" if safe else each.status))
        return found

    found = []
    for outcomes in zip(
        *run.map("observations", analyse, columns.count, divisible=inner.divisible or None), strict=True
    ):
        pf, errors, statuses = zip(*outcomes, strict=True)
        known = [error for error in errors if error is not None]
        unsure = sum(status != "converged" for status in statuses)
        error = math.hypot(*known) / columns.count if known else None
        conditional = Conditional(pf=np.array(pf), error=error, status=overall(statuses))
        if unsure:
            text = f'method "{inner.name}" has no result to trust for {unsure:,} of {columns.count:,} observations'
            conditional = conditional.replace(notices=(Notice("observations-unresolved", text),))
        found.append(conditional)
    return found
