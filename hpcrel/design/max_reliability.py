"""The greatest reliability at a given cost: the common target whose cheapest design just uses up the limit.

The least cost never falls as the target rises, so this is a root in one variable, and any method's own optimiser
serves. Where the bounds of the design end the rise before the limit does, bisection finds that end.
"""

import math
from collections.abc import Callable

from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.tight import TightDesign

FIRST_TARGET, LOWEST_TARGET, HIGHEST_TARGET = 2.0, 0.01, 30.0
RESOLUTION, SAMPLED_RESOLUTION, EDGE_RESOLUTION = 1e-5, 1e-2, 1e-3
MAX_ROUNDS = 40
COST_LIMIT = "analysis.cost_limit"

# The cheapest design for a target, from a start; None for the first start. An InputError means out of reach.
DesignFor = Callable[[float, AssessedDesign | None], AssessedDesign]


def greatest_reliability(design_for: DesignFor, limit: float, sign: float) -> tuple[float, AssessedDesign]:
    """The target that is reached, and its design. `sign` turns the objective into a cost."""
    low, high, target = 0.0, math.inf, FIRST_TARGET
    excesses: list[tuple[float, float]] = []
    best: AssessedDesign | None = None
    beyond: AssessedDesign | InputError | None = None
    for _ in range(MAX_ROUNDS):
        found: AssessedDesign | InputError
        try:
            found = design_for(target, best)
        except InputError as error:
            found = error
        excess, resolution = math.inf, EDGE_RESOLUTION
        if isinstance(found, AssessedDesign) and found.optimum.status == "converged":
            excess = sign * (found.optimum.objective - limit)
            is_sampled = isinstance(found, TightDesign) or any(each.ci95 for each in found.estimates.values())
            resolution = SAMPLED_RESOLUTION if is_sampled else RESOLUTION
            excesses.append((target, excess))
        if excess <= 0 and isinstance(found, AssessedDesign):
            low, best = target, found
        else:
            high, beyond = target, found
        # Aiming a little short of the root lands on the affordable side.
        root = _secant(excesses)
        closed = high - low < (resolution if _is_converged(beyond) else max(resolution, EDGE_RESOLUTION))
        if closed or (best and abs(root - low) < resolution) or high <= LOWEST_TARGET or low >= HIGHEST_TARGET:
            return _outcome(low, best, beyond if closed or not best else None)
        root, widest = root - resolution / 2, min(high, low + (max(low, 1.0) if len(excesses) > 1 else 0.5))
        target = root if low < root < widest else widest if high == math.inf else (low + high) / 2
        target = LOWEST_TARGET if not best and root <= 0 else min(max(target, LOWEST_TARGET), HIGHEST_TARGET)
    low, last = _outcome(low, best, beyond)
    return low, last.replace(optimum=last.optimum.replace(status="not-converged"))


def _secant(excesses: list[tuple[float, float]]) -> float:
    if len(excesses) < 2 or excesses[-1][1] == excesses[-2][1]:
        return math.nan
    (before, earlier), (target, excess) = excesses[-2:]
    return target - excess * (target - before) / (excess - earlier)


def _is_converged(found: AssessedDesign | InputError | None) -> bool:
    return isinstance(found, AssessedDesign) and found.optimum.status == "converged"


def _outcome(
    target: float, best: AssessedDesign | None, beyond: AssessedDesign | InputError | None
) -> tuple[float, AssessedDesign]:
    """`beyond` is what a slightly higher target gave, if that is what ended the search."""
    if best is None:
        if not isinstance(beyond, AssessedDesign):
            raise beyond or InputError("no design was tried")
        status = "infeasible" if _is_converged(beyond) else beyond.optimum.status
        words = "no design within the cost limit was found to be safe more often than not, and to meet all else"
        notice = Notice("infeasible", words, about=COST_LIMIT)
        return LOWEST_TARGET, beyond.replace(optimum=beyond.optimum.replace(status=status, notices=(notice,)))
    if isinstance(beyond, InputError):
        words = f"the cost limit is not used up, because no higher target can be set: {beyond.cause}"
    elif target >= HIGHEST_TARGET:
        words = f"the cost limit is not used up: the search ends at a target of beta {HIGHEST_TARGET:g}"
    elif beyond is None or _is_converged(beyond):
        return target, best
    elif beyond.optimum.status == "infeasible":
        words = (
            "the cost limit is not used up: no design within the bounds and constraints was found to be more reliable"
        )
    else:
        words = (
            "the cost limit is not used up, and a more reliable design may exist: the optimiser did not converge there"
        )
    return target, best.replace(optimum=best.optimum.noting(Notice("cost-limit-unused", words, about=COST_LIMIT)))
