"""Design with a method that has no inverse analysis: SORA with FORM, its targets corrected by that method.

The gap between the two indices changes slowly with the design, so few rounds are needed. The targets are met as the
method measures them; the cost is least only to first order.
"""

import math
from collections.abc import Mapping

from hpcrel.design.programming import Optimum
from hpcrel.design.sora import sora
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate, beta_of
from hpcrel.reliability.form import Form
from hpcrel.reliability.method import Method

MAX_ROUNDS = 12


def calibrated(space: Space, method: Method, targets: Mapping[str, float], start: Optimum) -> Optimum:
    corrected, optimum, events = dict(targets), start, list(targets)
    for _ in range(MAX_ROUNDS):
        found = sora(space, Form(), corrected, optimum)
        optimum = found.replace(optimiser="calibrated sora", cycles=optimum.cycles + found.cycles)
        if optimum.status != "converged":
            return optimum
        here = space.at(optimum.design)
        first_order, measured = Form().estimate(here, events), method.estimate(here, events)
        settled = True
        for event in events:
            gap = first_order[event].index - measured[event].index
            is_active = first_order[event].index < corrected[event] + 1e-2
            if math.isfinite(gap) and (is_active or measured[event].index < targets[event]):
                settled &= abs(measured[event].index - targets[event]) <= _resolution(measured[event])
                corrected[event] = max(0.01, targets[event] + gap)
        if settled:
            return optimum
    return optimum.replace(status="not-converged")


def _resolution(estimate: Estimate) -> float:
    """Half a standard error of beta: to come closer would be to chase noise."""
    ends = [beta_of(pf) for pf in estimate.ci95 or ()]
    return max(5e-4, (ends[0] - ends[1]) / 8) if ends and ends[0] is not None and ends[1] is not None else 5e-4
