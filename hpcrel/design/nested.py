"""Nested optimisation: a full reliability analysis at every design that the optimiser tries."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.design.branch_and_bound import branch_and_bound, is_discrete
from hpcrel.design.slsqp import Optimum, Requirements, least_cost
from hpcrel.epistemic.bayesian.method import Bayesian, BayesianEstimate
from hpcrel.epistemic.bayesian.observations import observations, trial_responses
from hpcrel.evaluation.space import Space
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method

# With a costly model the optimiser stops early, and aims this far above each target so that it still meets it.
COSTLY_TOLERANCE, COSTLY_EXCESS = 2e-5, 5e-3
MAX_ROUNDS = 10


def nested(space: Space, method: Method, targets: Mapping[str, float]) -> Optimum:
    """From the design of `space`."""
    if isinstance(method, Bayesian) and not method.has_gradients(space.problem, targets):
        return _corrected(space, method, targets)
    return _solve(space, lambda trial: method.margins(trial, targets))


def _solve(space: Space, margins: Requirements) -> Optimum:
    def with_excess(trial: Space) -> tuple[Floats, Floats]:
        values, gradients = margins(trial)
        return values - COSTLY_EXCESS, gradients

    solve = partial(least_cost, requirements=margins, tolerance=1e-8, restarts=4, nested=True)
    if space.evaluator.costly:
        solve = partial(least_cost, requirements=with_excess, tolerance=COSTLY_TOLERANCE, restarts=1, nested=True)
    optimum = branch_and_bound(space, solve) if is_discrete(space) else solve(space)
    return optimum.replace(optimiser="nested")


def _corrected(space: Space, method: Bayesian, targets: Mapping[str, float]) -> Optimum:
    """FORM steers, and its targets for the observations' mean Pf are corrected by what the inner method measures."""
    events = [event for event in targets if Columns(space).is_blurred(event)]
    allowed = method.allowed(space.problem, targets)
    wanted = {event: -float(special.ndtri(share)) for event, share in allowed.items()}
    optimum = Optimum(design=space.design, objective=np.nan, status="not-converged")
    for _ in range(MAX_ROUNDS):
        found = _solve(space.at(optimum.design), partial(method.mean_margins, allowed=dict(allowed)))
        optimum = found.replace(optimiser="calibrated nested", cycles=optimum.cycles + found.cycles)
        if optimum.status != "converged" or not events:
            return optimum
        here, settled = space.at(optimum.design), True
        first_order = trial_responses(Form(), observations(here), events).tails()[0].mean(axis=1)
        for (event, own), guided in zip(method.estimate(here, events).items(), first_order.tolist(), strict=True):
            assert isinstance(own, BayesianEstimate)
            gap = -float(special.ndtri(guided)) - float(special.ndtri(own.mean_reliability))
            binding = guided > 0.98 * allowed[event]
            if (binding or own.index < targets[event]) and np.isfinite(gap) and allowed[event] > 0:
                noise = (own.ci95[1] - own.ci95[0]) / 8 if own.ci95 else 0.0
                settled &= (
                    abs(own.index - targets[event]) < 5e-4 or abs(pf_of(own.index) - pf_of(targets[event])) < noise
                )
                allowed[event] = pf_of(wanted[event] + gap)
        if settled:
            return optimum
    return optimum.replace(status="not-converged")
