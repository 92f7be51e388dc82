"""The worth of data in `optimize`: what doubling each sample would save, averaged over what the new values might be.

Each future lowers or raises the index that each binding limit state needs (`future_index`). Their mean, weighted by
the indices' prices, is turned into a saving by a `cost_curve`. Only formulas are evaluated for that; with any other
model, the curve is drawn through the designs that are already known.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, ModelError
from hpcrel.design.branch_and_bound import is_discrete
from hpcrel.design.cost_curve import HeldPoint, Hyperbola, ShiftedDesigns
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.further_tests import (
    FUTURES,
    PUBLISHED_RULE,
    REALISATIONS,
    Doubling,
    Worth,
    obstacle,
    realisations,
)
from hpcrel.epistemic.few_samples.future_index import FutureIndex
from hpcrel.epistemic.few_samples.sampling_rules import SamplingRule
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.form_sorm.form import DesignPoint, Form

# An index within this of its raised target binds. Sampled designs stop a few hundredths above it.
BINDING = 0.1
# A limit state that is this much safer than it need be binds in hardly any future.
FAR = 4.0
# One design point does not describe a limit state if another is this near, or if its own index is this far off.
RIVAL = 0.5
# Each takes an optimisation of its own.
MOST_BINDING = 12
NO_DESIGN = "no design was found for the indices that other data would ask for"


class _LeftOut(Exception):
    """Its text says why."""


def worth_in_objective(
    rule: SamplingRule,
    space: Space,
    targets: Mapping[str, float],
    raised: Mapping[str, float],
    designs: Mapping[str, AssessedDesign],
    cost_limit: float | None,
) -> Worth:
    """`designs` are those that the optimisation has found; the "conservative" one meets the `raised` targets."""
    if "conservative" not in designs or designs["conservative"].optimum.status != "converged":
        return Worth()
    space = space.at(designs["conservative"].optimum.design)
    sizes = rule.sample_sizes(space.problem)
    if reason := _unsuited(rule, space, cost_limit):
        return Worth.left_out(sizes, reason)

    def work() -> Worth:
        savings = _Savings(rule, space, targets, raised, designs)
        try:
            return Worth.of(sizes, savings.of_each(), together=savings.together())
        except _LeftOut as reason:
            return Worth.left_out(sizes, str(reason))
        except (InputError, ModelError):  # the design that was asked for does not depend on these
            return Worth.left_out(sizes, "the problem is not defined at the designs that other data would give")
        finally:
            # Only formulas were evaluated, and the counts of the result are those of its design.
            space.run.tally.clear()

    return space.run.step("worth of data", work)


def _unsuited(rule: SamplingRule, space: Space, cost_limit: float | None) -> str | None:
    problem = space.problem
    assert problem.objective is not None
    if rule.sampling_rule == "ito":
        return PUBLISHED_RULE
    if cost_limit is not None:
        return "the cost limit fixes the objective"
    if problem.objective.priced:
        return "an expected cost has no one index to lower"
    if is_discrete(space):
        return "whole numbers and catalogue sizes save in steps"
    if problem.ranges or problem.names_of("random") != tuple(problem.variables):
        return "some variable has no one law of probability"
    if not space.transform.is_nataf or space.transform.tied:
        return "the dependence of the variables is more than a correlation"
    if any(getattr(variable, "is_discrete", False) for variable in problem.variables.values()):
        return "a discrete law has no design point"
    return None


@dataclass(frozen=True)
class _Savings:
    rule: SamplingRule
    space: Space
    targets: Mapping[str, float]
    raised: Mapping[str, float]
    designs: Mapping[str, AssessedDesign]

    def of_each(self) -> dict[str, Floats | str]:
        """Each variable's saving in every future, or why there is none."""
        rows = self._measurements.rows.tolist()
        return {self.space.names[row]: self._obstacle(row) or self._of([row]) for row in rows}

    def together(self) -> float | None:
        """Weights on the realisations would degenerate with many variables, so a rule that draws has no such figure."""
        rows = self._measurements.rows.tolist()
        if len(rows) < 2 or any(map(self._obstacle, rows)):
            return None
        if any(index.rule.draws for index in self._indices.values()):
            return None
        savings = self._of(rows)
        return None if isinstance(savings, str) else float(savings.mean())

    def _obstacle(self, row: int) -> str | None:
        reason = obstacle(self._measurements, row)
        if not reason and row in self._measurements.by_likelihood and self.rule.sampling_rule != "posterior":
            return 'for a fit by likelihood it takes sampling_rule = "posterior"'
        return reason

    def _of(self, rows: Sequence[int]) -> Floats | str:
        names = {self.space.names[row] for row in rows}
        reads = self.space.evaluator.compiler.inputs_used
        binding = [event for event in self._indices if not names.isdisjoint(reads(event))]
        prices = [self._prices[event] for event in binding]
        if not sum(prices) > 0:
            return np.zeros(FUTURES)
        shifts, stretches = self._realisations
        doublings = [Doubling(self._measurements, row, shifts[row], stretches[row]) for row in rows]
        falls = {event: self._indices[event].fall(doublings) for event in binding}
        common = np.average(list(falls.values()), axis=0, weights=prices)
        if not self._is_formula:
            return self._hyperbola.at(common)
        deviations = common - common.mean()

        def moved(deviation: float) -> dict[str, Floats]:
            """A binding event takes its own share of the deviation. The others that read the variable just follow."""
            near = [event for event in self._points if not names.isdisjoint(reads(event))]
            points = {event: self._points[event].lowered(common.mean() + deviation) for event in near}
            for event, own in falls.items():
                share = float(np.mean(own * deviations) / (deviations.var() or 1.0))
                if len(rows) == 1:
                    points[event] = self._indices[event].point(own.mean(), share * deviation, rows[0])
                else:
                    points[event] = self._points[event].lowered(own.mean() + share * deviation)
            return points

        savings = self._shifted.savings(common, moved)
        return NO_DESIGN if savings is None else savings

    @cached_property
    def _measurements(self) -> Measurements:
        return Measurements(self.space, self.rule.sample_sizes(self.space.problem))

    @cached_property
    def _realisations(self) -> tuple[Floats, Floats]:
        return realisations(self._measurements, "further tests", REALISATIONS)

    @property
    def _is_formula(self) -> bool:
        return not self.space.evaluator.sources

    @property
    def _estimates(self) -> Mapping[str, Estimate]:
        return self.designs["conservative"].estimates

    @cached_property
    def _slacks(self) -> dict[str, float]:
        return {event: self._estimates[event].index - index for event, index in self.raised.items()}

    @cached_property
    def _binding(self) -> list[str]:
        binding = [event for event, slack in self._slacks.items() if slack < BINDING]
        if len(binding) > MOST_BINDING:
            raise _LeftOut(f"more than {MOST_BINDING} limit states bind")
        return binding

    @cached_property
    def _points(self) -> dict[str, HeldPoint]:
        points = {}
        for event in (event for event, slack in self._slacks.items() if slack < FAR):
            binds = event in self._binding
            found = self._design_points(event)
            is_alone = len(found) == 1 or (len(found) > 1 and found[1].beta > found[0].beta + RIVAL)
            if binds and not (is_alone and abs(found[0].beta - self._estimates[event].index) < RIVAL):
                raise _LeftOut(f'no one design point describes {event}; task "confidence" needs none')
            if found:
                output = Part("domain", event) if found[0].on_domain else event
                u = np.array(list(found[0].u.values()))
                points[event] = HeldPoint(output, u, 0.0 if binds else self._slacks[event])
        return points

    def _design_points(self, event: str) -> list[DesignPoint]:
        """The nearest first."""
        found = getattr(self._estimates[event], "design_points", ())
        if not found and self._is_formula and event not in self.space.problem.systems:
            found = getattr(Form().estimate(self.space, [event])[event], "design_points", ())
        return sorted((point for point in found if point.beta > 0), key=lambda point: point.beta)

    @cached_property
    def _indices(self) -> dict[str, FutureIndex]:
        """Of the binding events that read a measured variable."""
        rules = {event: self.rule.direction_index(self.space, event, self.targets[event]) for event in self._binding}
        return {
            event: FutureIndex(rule, self._points[event].u, *self._realisations, on_ray=self._is_formula)
            for event, rule in rules.items()
            if rule
        }

    @cached_property
    def _shifted(self) -> ShiftedDesigns:
        return ShiftedDesigns(self.space, self._points)

    @cached_property
    def _prices(self) -> dict[str, float]:
        """Only their ratios matter."""
        if len(self._binding) == 1:
            return dict.fromkeys(self._indices, 1.0)
        if not self._is_formula:
            raise _LeftOut("several limit states bind, and their shares of the cost would take runs of the model")
        prices = {event: max(self._shifted.price(event), 0.0) for event in self._indices}
        if not any(prices.values()):
            raise _LeftOut(NO_DESIGN)
        return prices

    @cached_property
    def _hyperbola(self) -> Hyperbola:
        """The aleatory and the deterministic design lie on the curve, if the same things hold all three."""
        (event,) = self._binding
        own, aleatory, plain = (self.designs[label] for label in ("conservative", "aleatory", "deterministic"))
        curve = None
        if all(each.optimum.status == "converged" and each.estimates for each in (aleatory, plain)):
            binding = [name for name, aim in self.targets.items() if aleatory.estimates[name].index < aim + BINDING]
            if binding == [event] and self._at_bounds(own) == self._at_bounds(aleatory) == self._at_bounds(plain):
                assert self.space.problem.objective is not None
                sign = self.space.problem.objective.sign
                near, far = (own.estimates[event].index - each.estimates[event].index for each in (aleatory, plain))
                less, least = (sign * (own.optimum.objective - each.optimum.objective) for each in (aleatory, plain))
                curve = Hyperbola((near, far), (less, least))
        if not (curve and curve.rises):
            raise _LeftOut("other limits hold the cheaper designs, and their cost would take runs of the model")
        return curve

    def _at_bounds(self, assessed: AssessedDesign) -> list[bool]:
        return [
            math.isclose(assessed.optimum.design[name], bound, abs_tol=1e-4 * variable.scale)
            for name, variable in self.space.problem.design.items()
            for bound in (variable.lower, variable.upper)
        ]
