"""The tight design: that at which each target holds with just the required confidence (`sampling_rule = "posterior"`).

The confidence is measured at the design itself, by the double loop on a reweighted sample. So it depends neither on the
start nor on FORM's error. The cost is least among the designs that have the same nominal indices.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.notices import Notice
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.slsqp import Optimum
from hpcrel.design.tight_search import IDLE, Designer, Round, TightSearch
from hpcrel.epistemic.few_samples.assurance import Assurance, Assured, Assurer
from hpcrel.epistemic.few_samples.inner_loops import is_cheap
from hpcrel.epistemic.few_samples.sampling_rules import ConservativeIndex, SamplingRule
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import in_brief
from hpcrel.reliability.check import marked, unchecked
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.influence.scope import without
from hpcrel.reliability.method import Method
from hpcrel.reliability.search.surface import FARTHEST

# They give a confidence of 0.9 to 0.001.
REALISATIONS = 2**17
# For each round and limit state, of a function of one point.
SLOW_EVALUATIONS = 10_000
# A design that is only shown for comparison is good to about 0.02 in beta with these.
QUICK_REALISATIONS = 4096
QUICK_PILOT = 512
QUICK_EVALUATIONS = 8000
QUICK_TOLERANCE = 0.01
# It is shown if it differs by more than this share, in the objective or in a design variable.
NOTABLE_SHARE = 0.02
# FORM is no guide where its index is off by more, as it is if it misses a way to fail.
MISLED = 0.5
# A nominal index that differs from FORM's by more takes its place.
NOTABLE_INDEX = 0.01
# A larger standard error of the assured index confirms nothing.
ROUGH_ERROR = 0.05


class TightDesign(AssessedDesign):
    """`indices` are those at which the confidence would just be met. `assurance` is what sampling has measured."""

    indices: dict[str, ConservativeIndex]
    assurance: Assurance


@dataclass(frozen=True)
class TightRule:
    """For the `targets` of the problem in `space`. `evaluations` is a sample's budget, if it is stated."""

    rule: SamplingRule
    space: Space
    targets: Mapping[str, float]
    method: Method
    designer: Designer
    evaluations: int | None

    @property
    def applies(self) -> bool:
        """Whether a target rests on measurements. With a price on Pf there is no one index to assure."""
        if not self.rule.joint_confidence and all(map(self._has_one_variable, self.targets)):
            return False  # the index of a single variable is tight as it is, and has no sampling noise
        problem = self.space.problem
        sampled = self.rule.sample_sizes(problem).keys()
        reads = self.space.evaluator.compiler.inputs_used
        is_priced = problem.objective is not None and bool(problem.objective.priced)
        return not is_priced and any(not sampled.isdisjoint(reads(event)) for event in self.targets)

    @property
    def _assurer(self) -> Assurer | None:
        problem = self.space.problem
        rule = self.rule
        is_random = not problem.ranges and len(problem.names_of("random")) == len(problem.variables)
        if not is_random or self.evaluations == 0 or (self.space.evaluator.costly and not self.evaluations):
            return None
        evaluations = self.evaluations or (None if is_cheap(self.space) else SLOW_EVALUATIONS)
        realisations = rule.realisations if "realisations" in rule.model_fields_set else REALISATIONS
        return Assurer(rule.sample_sizes(problem), rule.confidence, rule.joint_confidence, realisations, evaluations)

    def design(self, first: AssessedDesign) -> TightDesign:
        """From the `first` design, which the method has found for the targets as they are."""

        def solve() -> TightDesign:
            if guided := self._guided(first, self._assurer):
                return self._finished(guided, self._estimates(guided))
            search = TightSearch(self.rule, self.targets, self.designer, self.method, False, self._assurer)
            last = search.run(self.space, first, self.targets)
            return self._finished(last, last.found.estimates)

        return self.space.run.step("tight design", solve)

    def beside(self, aleatory: AssessedDesign, conservative: Optimum) -> AssessedDesign | None:
        """A quick one to compare with another rule's design: if the model is cheap, and the two differ notably."""
        assurer = self._assurer
        is_true_model = all(source.is_model for source in self.space.evaluator.sources.values())
        if not (self.applies and assurer and is_cheap(self.space) and is_true_model):
            return None
        if aleatory.optimum.status != "converged" or not _differ(aleatory.optimum, conservative):
            return None
        quick = replace(assurer, realisations=QUICK_REALISATIONS, evaluations=QUICK_EVALUATIONS, pilot=QUICK_PILOT)

        def solve() -> AssessedDesign | None:
            try:
                last = self._guided(aleatory, quick, QUICK_TOLERANCE)
            except (InputError, ModelError):  # the design that was asked for does not depend on this one
                return None
            if not (last and last.found.optimum.status == "converged" and _differ(last.found.optimum, conservative)):
                return None
            return last.found.replace(estimates=self._form_estimates(last))

        return self.space.run.step("tight design", solve)

    def _has_one_variable(self, event: str) -> bool:
        return len(self.space.problem.variables.keys() & self.space.evaluator.compiler.inputs_used(event)) <= 1

    def _guided(self, first: AssessedDesign, assurer: Assurer | None, tolerance: float = 0.0) -> Round | None:
        """With FORM as the guide, which has no noise, the design settles to the precision of the sample."""
        if assurer is None:
            return None
        guide = Form(**dict(self.method)) if isinstance(self.method, Form) else Form()
        estimates = guide.estimate(self.space.at(first.optimum.design), self.space.problem.events)
        raised = {}
        for event, target in self.targets.items():
            own, theirs = (min(each[event].index, target + 2 * MISLED) for each in (estimates, first.estimates))
            if not abs(own - theirs) <= MISLED:
                return None
            raised[event] = target + own - theirs
        search = TightSearch(self.rule, self.targets, self.designer, guide, True, assurer, tolerance)
        last = search.run(self.space, first.replace(estimates=estimates), raised)
        return last if last.is_settled else None

    def _estimates(self, guided: Round) -> dict[str, Estimate]:
        if isinstance(self.method, Form):
            return self._form_estimates(guided)
        return self.method.estimate(self.space.at(guided.found.optimum.design), self.space.problem.events)

    def _form_estimates(self, guided: Round) -> dict[str, Estimate]:
        """With the sampled Pf where that differs, unless plain FORM was asked for."""
        estimates = dict(guided.found.estimates)
        for event, assured in guided.assurance.events.items():
            form = estimates[event]
            own = assured.nominal
            if self.method.corrected and own and abs(own.index - form.index) > NOTABLE_INDEX + 3 * assured.error:
                figures = form.replace(pf=own.pf, beta=own.beta, ci95=own.ci95, cross_checks=(in_brief(form),))
                figures = without(figures, "it would rest on FORM, which sampling has corrected")
                # FORM's doubts were about the figures that are gone.
                estimates[event] = marked(figures.replace(notices=()), "corrected")
        return estimates

    def _finished(self, last: Round, shown: Mapping[str, Estimate]) -> TightDesign:
        optimum = last.found.optimum
        if optimum.status == "converged" and not last.is_settled:
            optimum = optimum.replace(status="not-converged").noting(_unsettled(last))
        estimates = dict(shown)
        for event, assured in last.assurance.events.items() if optimum.status == "converged" else ():
            estimates[event] = _checked(estimates[event].noting(*assured.notices), assured)
        indices = {event: self._index(event, last, estimates[event]) for event in self.targets}
        return TightDesign(optimum=optimum, estimates=estimates, indices=indices, assurance=last.assurance)

    def _index(self, event: str, last: Round, shown: Estimate) -> ConservativeIndex:
        """The conservative index, on the scale of the estimate that is `shown`."""
        need = last.needs[event]
        optimum = last.found.optimum
        is_met = last.is_settled and optimum.status == "converged"
        if event in last.assurance.obstacles:
            # Within the tolerance, this is the index that the design has, and that its check holds it to.
            return (
                need.wanted.replace(cri=min(need.wanted.cri, last.raised[event]))
                if is_met and need.excess < 0
                else need.wanted
            )
        index = need.wanted.cri + shown.index - last.found.estimates[event].index
        if need.excess > IDLE:
            try:
                index = self.rule.conservative_index(self.space.at(optimum.design), event, self.targets[event]).cri
            except InputError:  # the sample has shown that the target is met all the same
                index = self.targets[event]
        if not math.isfinite(index):
            index = last.raised[event]
        return ConservativeIndex(cri=min(index, shown.index) if is_met else index)


def _differ(one: Optimum, other: Optimum) -> bool:
    pairs = [(one.objective, other.objective), *zip(one.design.values(), other.design.values(), strict=True)]
    return not all(math.isclose(*pair, rel_tol=NOTABLE_SHARE, abs_tol=1e-9) for pair in pairs)


def _checked(estimate: Estimate, assured: Assured) -> Estimate:
    if assured.error > ROUGH_ERROR:
        text = f"sampling gives the assured beta to {2 * assured.error:.2g} only: raise check_evaluations"
        return marked(estimate, "unchecked", [unchecked(text)])
    return marked(estimate, "corrected" if estimate.checked == "corrected" else "confirmed")


def _unsettled(last: Round) -> Notice:
    names = ", ".join(event for event, need in last.needs.items() if abs(need.excess) > need.tolerance)
    text = f"no raised target was found that gives {names} just the required confidence"
    if not all(need.wanted.cri < FARTHEST for need in last.needs.values()):
        text += (
            '; the true law may pass a bound of the estimated one, which no index can express: use task "confidence"'
        )
    return Notice("optimiser-not-converged", text, about=names)
