"""The rounds that lead to the tight design: measure what a design assures, move the targets, and optimise again.

An event that has a reweighted sample is measured by it. Any other takes the first-order rule, at the design reached.
"""

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass

from hpcrel.design.branch_and_bound import is_discrete
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.slsqp import Optimum
from hpcrel.epistemic.few_samples.assurance import Assurance, Assured, Assurer
from hpcrel.epistemic.few_samples.sampling_rules import ConservativeIndex, SamplingRule
from hpcrel.evaluation.space import Space
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.method import Method
from hpcrel.reliability.search.surface import FARTHEST

MAX_ROUNDS = 12
# After these rounds the tolerance grows with each one, for noise alone can keep a design from settling.
STRICT_ROUNDS = 5
# In beta: how near an optimum comes to its target by FORM, and if sampling has a part in it.
EXACT = 1e-3
NOISY = 0.02
# The first-order rule has settled if its index changes by less.
SETTLED = 5e-3
# This share of the distance from the median index to the assured one is worth about 0.002 of confidence.
SPREAD_SHARE = 0.01
# The assured index gains between these for each unit of the nominal one.
LEAST_RATE = 0.1
GREATEST_RATE = 2.0
LONGEST_STEP = 4.0
LOWEST_TARGET = 0.01
# For an event that assures so much more than its target, the index that would just do is too far off to extrapolate.
IDLE = 0.1

# The optimum of a method for some targets, from a start.
Designer = Callable[[Space, Method, Mapping[str, float], Optimum], AssessedDesign]


@dataclass(frozen=True)
class Need:
    """What one event asks for: the nominal index `wanted`, since the design has an `excess` over its target."""

    wanted: ConservativeIndex
    excess: float
    tolerance: float


@dataclass(frozen=True)
class Round:
    """A design that was found for the `raised` targets, with the estimates of the method that found it."""

    found: AssessedDesign
    raised: Mapping[str, float]
    assurance: Assurance
    needs: Mapping[str, Need]
    is_settled: bool


@dataclass(frozen=True)
class TightSearch:
    """`method` designs. If it `is_guide` it is FORM, without noise, and the search ends where a sample is lacking.

    Without an `assurer` nothing is sampled. An assured index may always miss its target by the `tolerance`.
    """

    rule: SamplingRule
    targets: Mapping[str, float]
    designer: Designer
    method: Method
    is_guide: bool
    assurer: Assurer | None
    tolerance: float = 0.0

    def run(self, space: Space, found: AssessedDesign, raised: Mapping[str, float]) -> Round:
        """From a design that was `found` for the `raised` targets, perhaps by another method."""
        last: Round | None = None
        cycles = found.optimum.cycles[:0]
        for number in range(MAX_ROUNDS):
            here = space.at(found.optimum.design)
            last = self._judged(here, found, raised, last, leeway=max(1, 2 + number - STRICT_ROUNDS))
            raised = {event: need.wanted.cri for event, need in last.needs.items()}
            if last.is_settled or not last.needs or not all(index < FARTHEST for index in raised.values()):
                break
            found = self.designer(here, self.method, raised, found.optimum.replace(cycles=(), notices=()))
            cycles += found.optimum.cycles
            found = found.replace(optimum=found.optimum.replace(cycles=cycles))
            if found.optimum.status == "not-converged":
                return Round(found, raised, Assurance(events={}, obstacles={}), last.needs, is_settled=False)
        assert last is not None
        return last

    def _judged(
        self, space: Space, found: AssessedDesign, raised: Mapping[str, float], last: Round | None, leeway: int
    ) -> Round:
        reach = EXACT if self.is_guide and last else NOISY
        indices = {event: found.estimates[event].index for event in self.targets}
        binding = {event for event, index in indices.items() if index < raised[event] + reach}
        assurance = self._assurance(space, binding)
        if self.is_guide and assurance.obstacles:
            return Round(found, raised, assurance, {}, is_settled=False)
        needs = {}
        is_overshot = False
        for event, target in self.targets.items():
            unchanged = ConservativeIndex(cri=raised[event])
            if event in assurance.obstacles:
                wanted = self.rule.conservative_index(space, event, target)
                reached = raised[event] if event in binding and found.optimum.status == "converged" else indices[event]
                needs[event] = Need(wanted, reached - wanted.cri, SETTLED)
            elif event not in assurance.events:
                needs[event] = Need(unchanged, 0.0 if event in binding else math.inf, EXACT)
            else:
                need = self._measured(event, indices[event], assurance.events[event], last)
                may_be_lower = _has_jumped(space, event, last) and need.wanted.cri < raised[event] - need.tolerance
                is_overshot |= may_be_lower
                is_idle = event not in binding and need.excess > IDLE and not may_be_lower
                needs[event] = Need(unchanged, need.excess, need.tolerance) if is_idle else need
        is_short = any(need.excess < -leeway * need.tolerance for need in needs.values())
        is_wasteful = is_overshot or any(needs[event].excess > leeway * needs[event].tolerance for event in binding)
        is_settled = not (is_short or is_wasteful)
        if found.optimum.status == "infeasible":
            # Unless the design that came nearest is more than enough, and the last step has only asked for too much.
            is_settled = is_short or not is_wasteful
        return Round(found, raised, assurance, needs, is_settled)

    def _assurance(self, space: Space, binding: Set[str]) -> Assurance:
        blurred = {event: target for event, target in self.targets.items() if Columns(space).is_blurred(event)}
        if self.assurer is None:
            return Assurance(events={}, obstacles=dict.fromkeys(blurred, "no sample was drawn"))
        return self.assurer.at(space, blurred, binding)

    def _measured(self, event: str, index: float, assured: Assured, last: Round | None) -> Need:
        """`index` is the nominal one."""
        excess = assured.index - self.targets[event]
        finest = min(max(SPREAD_SHARE * assured.spread, EXACT / 10), EXACT) if self.is_guide else NOISY
        step = min(max(-excess / _rate(event, index, assured, last), -LONGEST_STEP), LONGEST_STEP)
        wanted = ConservativeIndex(cri=max(index + step, LOWEST_TARGET))
        return Need(wanted, excess, max(finest, 2 * assured.error, self.tolerance))


def _has_jumped(space: Space, event: str, last: Round | None) -> bool:
    """Whether the event's shortfall has just led to other discrete sizes, which may be too large though none binds."""
    if last is None or not is_discrete(space):
        return False
    return last.needs[event].excess < 0 and last.found.optimum.design != space.design


def _rate(event: str, index: float, assured: Assured, last: Round | None) -> float:
    """How the assured index grows with the nominal one: by the secant if that is long enough, else in proportion."""
    rate = assured.index / index if index > 0 else 1.0
    if last and (before := last.assurance.events.get(event)):
        change = index - last.found.estimates[event].index
        if abs(change) > max(5 * EXACT, 10 * assured.error):
            rate = (assured.index - before.index) / change
    return min(max(rate, LEAST_RATE), GREATEST_RATE) if math.isfinite(rate) else 1.0
