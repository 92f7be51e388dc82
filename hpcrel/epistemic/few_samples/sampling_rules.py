"""The conservative reliability index (CRI): the target, raised to pay for parameters estimated from few samples.

Its excess over the target is the epistemic reliability index (ERI) of Ito, Kim and Kogiso (2018). The index and the
direction of the worst point on the sphere of that radius are updated in turn; `direction_index` has the rules.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Probability, Settings
from hpcrel.epistemic.few_samples.direction_index import DirectionIndex, Rule
from hpcrel.epistemic.few_samples.draws import Measurements, without_constants
from hpcrel.epistemic.few_samples.refusals import refuse_as_measured, refuse_for_rule
from hpcrel.epistemic.ranges.p_box import WorstCase
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.cut_sets import series_members
from hpcrel.reliability.search.surface import FARTHEST, length

ITO_NOTICE = Notice(
    "biased-option",
    'sampling_rule "ito" is the rule as published: in repeated sampling it achieves about 79% confidence where it '
    'claims 90%, and less with many variables; "tolerance" achieves what it claims',
    about="analysis.sampling_rule",
)
MAX_ROUNDS = 30
INDEX_TOLERANCE, DIRECTION_TOLERANCE = 5e-4, 1e-3
NOTABLE_DRIFT = 0.05
# From this many measurements on, Satterthwaite's rule is within about two points of its confidence in any mix.
AMPLE = 50


class ConservativeIndex(Record):
    cri: float
    converged: bool = True
    notices: tuple[Notice, ...] = ()


class FewMeasurements(Settings):
    """`sample_size` replaces that of every variable that has one; if none has, it applies to all random variables.

    With `joint_confidence`, the `confidence` is that of all limit states at once.
    """

    confidence: Probability = 0.9
    joint_confidence: StrictBool = False
    sample_size: Annotated[Count, Field(ge=2)] | None = None

    def sample_sizes(self, problem: Problem) -> dict[str, int]:
        sizes = problem.sample_sizes
        if self.sample_size is not None:
            sizes = dict.fromkeys(sizes or problem.names_of("random"), self.sample_size)
        refuse_as_measured(problem, sizes.keys())
        return sizes

    def require_samples(self, problem: Problem) -> None:
        if not self.sample_sizes(problem):
            raise InputError(
                "none rests on measurements; give sample_size or data there, or sample_size in [analysis]", "variables"
            )


class SamplingRule(FewMeasurements):
    """How few samples raise a target. `realisations` is the number of draws for the rules that draw."""

    sampling_rule: Rule = "tolerance"
    realisations: Count = 1_000_000

    def sample_sizes(self, problem: Problem) -> dict[str, int]:
        sizes = super().sample_sizes(problem)
        refuse_for_rule(problem, sizes.keys(), self.sampling_rule)
        return sizes

    def conservative_index(self, space: Space, event: str, target: float) -> ConservativeIndex:
        """For one event at the design of `space`: the higher of those at the middle and at the worst of any ranges."""
        if (rule := self.direction_index(space, event, target)) is None:
            return ConservativeIndex(cri=target)
        index = self.index_by(rule, event)
        if space.problem.ranges and not rule.constant:
            worst = self.direction_index(_at_worst(rule.measurements.space, event, index.cri), event, target)
            assert worst is not None
            return max(index, self.index_by(worst, event), key=lambda each: each.cri)
        return index

    def index_by(self, rule: DirectionIndex, event: str) -> ConservativeIndex:
        space = rule.measurements.space
        if rule.constant:
            return ConservativeIndex(cri=self._checked(rule, event, rule.at(np.zeros(space.dimension), rule.target)))
        return space.run.step("conservative index", lambda: self._iterated(rule, event))

    def direction_index(self, space: Space, event: str, target: float, use_data: bool = True) -> DirectionIndex | None:
        """None if the event reads no sampled variable. Variables that are not random are held at their means."""
        sizes = without_constants(space, self.sample_sizes(space.problem))
        used = space.evaluator.compiler.inputs_used(event)
        rows = [row for row, name in enumerate(space.names) if name in sizes and name in used]
        if not rows:
            return None
        others = [name for name in space.problem.variables if name not in space.names and name not in space.fixed]
        space = space.at(fixed={name: space.moments[name][0] for name in others}) if others else space
        # Variables that the event does not read matter to the published rule alone.
        sizes = {name: size for name, size in sizes.items() if name in used or self.sampling_rule == "ito"}
        measurements = Measurements(space, sizes, use_data=use_data)
        alone = len((set(used) - space.constants) & space.problem.variables.keys()) == 1
        return DirectionIndex(
            measurements, np.array(rows), alone, self.sampling_rule, target, self._each(space), self.realisations
        )

    def _each(self, space: Space) -> float:
        """The confidence of one event. For a joint one, the events in doubt share the risk equally (Bonferroni)."""
        if not self.joint_confidence:
            return self.confidence
        problem = space.problem
        members = {member for system in problem.systems.values() for member in system.members}
        required = [event for event in problem.events if event not in members or problem.required_beta(event)]
        sampled = self.sample_sizes(problem).keys()
        in_doubt = sum(not sampled.isdisjoint(space.evaluator.compiler.inputs_used(event)) for event in required)
        return 1 - (1 - self.confidence) / max(in_doubt, 1)

    def drift_notices(
        self, space: Space, targets: Mapping[str, float], indices: Mapping[str, ConservativeIndex]
    ) -> list[Notice]:
        """For `indices` that were found at another design, and are too low for an event that matters at this one."""
        notices = []
        for event, target in targets.items():
            try:
                here = self.conservative_index(space, event, target).cri
            except InputError as error:
                notices.append(Notice("index-drift", f"at this design, {error.cause}", about=event))
                continue
            risen = here > indices[event].cri + NOTABLE_DRIFT
            if risen and worst_point(_at_worst(space, event, here), event, here).slack < 0:
                notices.append(
                    Notice(
                        "index-drift",
                        f"{event}: the conservative index was {indices[event].cri:.3f} at the start, but is {here:.3f} "
                        "at this design, which does not reach it; run again with this design as the start",
                        about=event,
                    )
                )
        return notices

    def _iterated(self, rule: DirectionIndex, event: str) -> ConservativeIndex:
        space, index, settled = rule.measurements.space, rule.target, False
        points: list[TargetPoint] = []
        last: Floats | None = None
        seen: list[float] = []
        for _ in range(MAX_ROUNDS):
            points = _lowest_points(space, event, index, points[:1])
            direction = points[0].u / length(points[0].u)
            if settled := rule.gaussian and last is not None and length(direction - last) < DIRECTION_TOLERANCE:
                break
            seen.append(index)
            index, last = self._checked(rule, event, rule.at(direction, index)), direction
            # Two failure modes can take turns at being the worst. The larger of their indices covers both.
            if repeated := [place for place, old in enumerate(seen) if abs(index - old) < INDEX_TOLERANCE]:
                index, settled = max([index, *seen[repeated[-1] + 1 :]]), True
                break
        converged = settled and points[0].converged
        if self.sampling_rule != "ito":
            index = self._for_other_ways(rule, event, index, points)
        notices = []
        if not converged:
            notices.append(
                Notice(
                    "search-not-converged",
                    f"the conservative index of {index:.4g} is uncertain: its search did not converge",
                )
            )
        if rule.draws and self.realisations * min(self.confidence, 1 - self.confidence) < 50:
            notices.append(
                Notice(
                    "few-realisations",
                    f"{self.realisations:,} realisations are too few to fix the conservative index well",
                )
            )
        if self.sampling_rule == "satterthwaite" and not rule.draws and _is_uneven(rule, event):
            notices.append(
                Notice(
                    "rule-falls-short",
                    'sampling_rule "satterthwaite" falls short where few measurements stand beside variables that are '
                    'better known, to about 83% for a claimed 90% with 10 measurements; use "posterior"',
                )
            )
        families = rule.measurements.families
        if others := [space.names[row] for row in rule.used if not families[row].exact or families[row].cut]:
            notices.append(
                Notice(
                    "shape-taken-as-known",
                    f"the law of {', '.join(others)} has a shape or a truncation beside its mean and spread, and the "
                    "conservative index takes that as known",
                    about=", ".join(others),
                )
            )
        return ConservativeIndex(cri=index, converged=converged, notices=tuple(notices))

    def _for_other_ways(self, rule: DirectionIndex, event: str, index: float, points: list[TargetPoint]) -> float:
        """`index` is that of the first of `points`. A way to fail that rests more on the measurements needs a higher
        one, which then stands for the event unless that way reaches it anyhow."""
        space, first = rule.measurements.space, points[0].u / length(points[0].u)
        if (members := series_members(space.problem, event)) != [event]:
            points = Form().target_points(space, dict.fromkeys(members, index))
        for point in points:
            direction, beta = point.u / length(point.u), length(point.u) + point.slack
            apart = point.converged and direction @ first < 0.9
            # A way that is farther out than any index needs no draws.
            if apart and beta < 1 + max(index, rule.ceiling) and rule.leads_to_failure(point):
                own = rule.at(direction, index)
                index = self._checked(rule, event, own) if own > max(beta, index + NOTABLE_DRIFT) else index
        return index

    def _checked(self, rule: DirectionIndex, event: str, index: float) -> float:
        if 0 < index < FARTHEST:
            return index
        laws = [rule.measurements.space.laws[rule.measurements.space.names[row]] for row in rule.used]
        bounded = not rule.gaussian and any(np.isfinite(law.support).any() for law in laws)
        advice = (
            'the true law may pass a bound of the estimated one, which no index can express: use task = "confidence"'
            if bounded
            else "measure more parts, or change the confidence or the sampling_rule"
        )
        raise InputError(
            f"{rule.measurements.sizes[rule.used].min():.0f} measurements at confidence {self.confidence:g} turn the "
            f"target of {event} into an index of {index:.3g}, which cannot be designed for; {advice}"
        )


def worst_point(space: Space, event: str, index: float) -> TargetPoint:
    """The lowest point of g on the sphere, or that of its domain's margin if that is nearer to failure."""
    return _lowest_points(space, event, index, ())[0]


def _at_worst(space: Space, event: str, index: float) -> Space:
    """With any ranges at the values that are worst for the event."""
    if not space.problem.ranges:
        return space
    return space.at(parameters=WorstCase(inner=Form()).target_points(space, {event: index}, ())[0].parameters)


def _lowest_points(space: Space, event: str, index: float, previous: Sequence[TargetPoint]) -> list[TargetPoint]:
    """The worst point, and then the other local minima."""
    points = Form().target_points(space, {event: index}, previous)
    worst = min({point.on_domain: point for point in reversed(points)}.values(), key=lambda point: point.slack)
    return [worst, *(point for point in points if point is not worst)]


def _is_uneven(rule: DirectionIndex, event: str) -> bool:
    """A spread that was measured too low also lowers its variable's share, and with it the index."""
    space = rule.measurements.space
    read = space.evaluator.compiler.inputs_used(event)
    sizes = [size for name, size in zip(space.names, rule.measurements.sizes, strict=True) if name in read]
    return bool(min(sizes) < AMPLE and max(sizes) > 2 * min(sizes))
