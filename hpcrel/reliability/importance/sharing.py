"""Importance sampling for several limit states of one costly model, in which every run serves all of them.

The members of a series system are read off the system's own sample, whose failures include all of theirs. Limit states
that stand alone are sampled together, from the mixture of their proposals.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from hpcrel.base.notices import Notice
from hpcrel.evaluation.space import Space
from hpcrel.evaluation.spending import runs_so_far
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.importance.learning import FITTED, STANDARD, WIDE, WIDENED, Proposal, learn
from hpcrel.reliability.importance.method import FEW, TOO_FEW, ImportanceEstimate, weighted_estimate
from hpcrel.reliability.importance.mixture import Component, Mixture
from hpcrel.reliability.importance.rays import LONGEST, RUNS_ON_A_RAY, Ray, rays_of
from hpcrel.reliability.importance.weights import WeightedSample, sample_together

# Beyond this index a limit state is far on the safe side, and gets this part of another's samples.
REMOTE = 6.0
REMOTE_SHARE = 0.05
LEARNING_SHARE = 0.4
# A proposal is learnt if there are runs for so many gradients and so many samples. Else a ray must do.
LEAST_GRADIENTS = 5
LEAST_LEARNING = 60
# So many samples about a design point give 10 to 20 effective failures. The default budget grows to allow them.
SAMPLES_FOR_EACH = 100
# This share of the samples is held back for the limit states that the first ones leave without an interval.
RESERVE = 0.3
SAMPLES_FOR_THE_STARVED = 250
# A member that was seen in none of n failures has, with 95% confidence, less than this over n of their probability.
UNSEEN = 3


def followers(problem: Problem, events: Sequence[str]) -> dict[str, str]:
    """The members, without targets of their own, of the series systems among `events`; each with its outermost."""
    leaders: dict[str, str] = {}
    for system in reversed([name for name in problem.systems if name in events]):
        if system not in leaders:
            for member in _in_series(problem, system):
                if member in events and problem.required_beta(member) is None:
                    leaders.setdefault(member, system)
    return leaders


def _in_series(problem: Problem, system: str) -> list[str]:
    if system not in problem.systems or problem.systems[system].failures_needed > 1:
        return []
    return [inner for member in problem.systems[system].members for inner in (member, *_in_series(problem, member))]


def member_estimates(
    space: Space, system: ImportanceEstimate, proposal: Proposal, drawn: Mapping[str, WeightedSample]
) -> dict[str, Estimate]:
    """From the sample that gave the `system`'s estimate. Failed runs were judged there."""
    assert system.ci95 is not None
    assert system.pf is not None
    unseen = UNSEEN * system.pf / system.effective_failures if system.effective_failures else 1.0
    text = "it has too few of its system's failures for a precise Pf: rely on the interval, or give it its own target"
    estimates: dict[str, Estimate] = {}
    for member, sums in drawn.items():
        found = weighted_estimate(
            space, member, proposal.replace(first_order=None, importance=None), sums.replace(failed_at=None)
        )
        assert found.ci95 is not None
        if found.effective_failures < FEW:
            seen = found.ci95[1] if found.effective_failures else 0.0
            lowest = found.ci95[0] if found.effective_failures >= TOO_FEW else 0.0
            interval = lowest, min(seen + unseen, system.ci95[1])
            found = found.replace(status="converged", ci95=interval, notices=(Notice("minor-member", text),))
        estimates[member] = found.replace(evaluations=found.samples)
    return estimates


def estimate_together(space: Space, events: Sequence[str], budget: int, may_grow: bool) -> dict[str, Estimate]:
    """For limit states. `budget` is in runs of the model, and `may_grow` if it is only the default."""
    first = runs_so_far(space.run)
    for_learning = int(LEARNING_SHARE * budget)
    proposals, distances = space.run.step("proposals", lambda: _proposals(space, events, for_learning))
    near = [event for event in events if not REMOTE < abs(distances[event]) < math.inf]
    left = budget - (runs_so_far(space.run) - first)
    count = max(int((1 - RESERVE) * left), 1)
    reserve = left - count
    if may_grow:
        count = max(count, int((1 - RESERVE) * SAMPLES_FOR_EACH * len(near)))
    aimed = _aimed(proposals, {event: 1.0 if event in near else REMOTE_SHARE for event in events})
    drawn = sample_together(space, aimed, count)

    starved = [event for event in near if drawn[event].cautious.effective < TOO_FEW and distances[event] < math.inf]
    if may_grow:
        reserve = max(reserve, SAMPLES_FOR_THE_STARVED * len(starved))
    if starved and reserve >= SAMPLES_FOR_EACH * len(starved):
        again = _aimed(proposals, dict.fromkeys(starved, 1.0))
        aimed |= again
        drawn |= sample_together(space, again, reserve, stage=1)
    elif reserve > 0:
        more = sample_together(space, aimed, reserve, stage=1)
        drawn = {event: drawn[event] + more[event] for event in events}

    reason = f"the {len(events)} limit states of one model share a sample"
    estimates = {event: weighted_estimate(space, event, aimed[event], drawn[event]) for event in events}
    return {
        event: _judged(estimates[event], proposals[event], distances[event]).replace(reason=reason) for event in events
    }


def _proposals(space: Space, events: Sequence[str], budget: int) -> tuple[dict[str, Proposal], dict[str, float]]:
    """For each event: a proposal, and the distance to its failures. The nearest come first, while the runs last."""
    first = runs_so_far(space.run)

    def left() -> int:
        return budget - (runs_so_far(space.run) - first)

    rays = rays_of(space, events)
    distances = {ray.event: ray.crossing(space) if left() >= RUNS_ON_A_RAY else ray.index for ray in rays}
    proposals = {ray.event: _along(ray, distances[ray.event]) for ray in rays}
    # Those whose rays lead nowhere have nothing else to go by.
    near = [ray for ray in rays if math.isinf(distances[ray.event])]
    near += [ray for ray in rays if abs(distances[ray.event]) <= REMOTE]
    least = LEAST_GRADIENTS * (2 * space.dimension + 1) + LEAST_LEARNING
    for place, ray in enumerate(near):
        if left() >= least:
            side = -1.0 if ray.value < 0 else 1.0
            with space.run.independent(ray.event):
                learnt = learn(space, ray.event, side, max(least, left() // (len(near) - place)))
            if learnt.hits or learnt.centres:
                proposals[ray.event] = learnt
                distances[ray.event] = -side * float(special.ndtri_exp(min(learnt.log_scale, math.log(0.5))))
    return proposals, distances


def _along(ray: Ray, distance: float) -> Proposal:
    """It has no `hits`, since nothing was sampled for it."""
    origin = np.zeros_like(ray.direction)
    reach = float(np.clip(distance, -LONGEST, LONGEST))
    centre = Component(reach * ray.direction, FITTED)
    wide = Component(origin, WIDE, spread=math.sqrt(1 + min(abs(reach), REMOTE) ** 2 / len(origin)))
    return Proposal(
        mixture=Mixture.of([centre, replace(centre.widened(), share=WIDENED), wide, Component(origin, STANDARD)]),
        side=-1.0 if ray.value < 0 else 1.0,
        log_scale=float(special.log_ndtr(-abs(reach))),
        hits=0,
        centres=0,
        first_order=None,
        evaluations=0,
    )


def _aimed(proposals: Mapping[str, Proposal], shares: Mapping[str, float]) -> dict[str, Proposal]:
    """The proposals of the events that have `shares`, each with the mixture of all their mixtures."""
    total = sum(shares.values())
    mixtures = [proposals[event].mixture for event in shares]
    merged = Mixture(
        means=np.concatenate([each.means for each in mixtures]),
        spreads=np.concatenate([each.spreads for each in mixtures]),
        firsts=np.cumsum(np.concatenate([[0], *(np.diff(each.firsts) for each in mixtures)])),
        axes=np.concatenate([each.axes for each in mixtures]),
        scales=np.concatenate([each.scales for each in mixtures]),
        shares=np.concatenate(
            [mixture.shares * share / total for mixture, share in zip(mixtures, shares.values(), strict=True)]
        ),
    )
    return {event: proposals[event].replace(mixture=merged) for event in shares}


def _judged(found: ImportanceEstimate, proposal: Proposal, distance: float) -> Estimate:
    """Say what the shared runs could not do for this limit state."""
    more = "for more, raise max_model_runs"
    if found.effective_failures < TOO_FEW:
        if math.isinf(distance) and not found.effective_failures:
            return found
        if REMOTE < distance < math.inf and (found.pf or 0.0) < pf_of(REMOTE - 1):
            beta = min(distance, found.index)
            text = f"it is far on the safe side by its slope, and got few of the shared runs: Pf is rough; {more}"
            return Estimate(
                method="form",
                pf=pf_of(beta),
                beta=beta,
                evaluations=found.evaluations,
                checked="unchecked",
                notices=(Notice("shared-runs", text),),
            )
        text = f"too few of the shared runs fell near its failures; {more}"
        return found.replace(status="not-converged", notices=(Notice("shared-runs", text),))
    if found.effective_failures < FEW:
        others = [notice for notice in found.notices if notice.code != "uneven-weights"]
        text = f"few of the shared runs fell near its failures, so the interval is rough; {more}"
        found = found.replace(notices=(*others, Notice("shared-runs", text)))
    if not (proposal.hits or proposal.centres):
        text = f"its share of the runs was aimed by its slope at the medians, and may miss a second way to fail; {more}"
        return found.noting(Notice("shared-runs", text))
    return found
