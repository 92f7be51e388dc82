"""`task = "confidence"`: the double loop. The outer loop draws the parameters that the measurements allow, and the
inner one is a reliability analysis for each such realisation."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator
from scipy import special

from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Whole
from hpcrel.epistemic.few_samples.assured_gain import worth_in_beta
from hpcrel.epistemic.few_samples.double_loop import DoubleLoop, Tallies, is_sampler
from hpcrel.epistemic.few_samples.draws import Drawing, Measurements
from hpcrel.epistemic.few_samples.further_tests import REALISATIONS, FurtherTests, Worth
from hpcrel.epistemic.few_samples.index_tally import IndexTally, common_level
from hpcrel.epistemic.few_samples.reweighting import BUDGETS
from hpcrel.epistemic.few_samples.sampling_rules import ITO_NOTICE, FewMeasurements
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.check import marked
from hpcrel.reliability.estimate import Estimate, Status, overall, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.monte_carlo.histogram import Histogram
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
# With a larger share of realisations that did not converge, the result is not one to trust.
MOST_UNKNOWN = 0.01
NOTABLE_DOUBT = 0.1
FEWEST_IN_TAIL = 10
# A reweighted sample that leaves a confidence in doubt by more than this, at 95%, is worth a warning.
NOTABLE_ERROR = 0.03
# The realisations from which the level of joint quantiles is found. They give the joint confidence to 0.002.
JOINT_REALISATIONS = 2**15


class IndexQuantile(Record):
    """A share `level` of the realisations has a beta below this one, and so a Pf above this one."""

    always_shown = ("beta", "pf")

    level: float
    beta: float
    pf: float


class ConfidenceEstimate(Estimate):
    """What `confidence` adds to an `Estimate`, whose `pf` and `beta` take the estimated parameters as true.

    Attributes
    ----------
    confidence, confidence_ci95 : float and (float, float), or None
        The share of realisations that meet the target, and its interval, which holds the error of a reweighted sample.
    assured : IndexQuantile
        The `beta` and `pf` that hold with the required confidence.
    quantiles : tuple
        The same at other levels.
    mean_pf : float
        The mean over the realisations.
    realisations, not_converged : int
        The counts. Those that did not converge count as missing the target, and widen `confidence_ci95` upwards.
    beta_histogram, pf_histogram : Histogram
        Over the realisations.
    """

    confidence: float | None
    confidence_ci95: tuple[float, float] | None
    assured: IndexQuantile
    quantiles: tuple[IndexQuantile, ...]
    mean_pf: float
    realisations: int
    not_converged: int
    beta_histogram: Histogram
    pf_histogram: Histogram


class ConfidenceResult(Result):
    """What `confidence` adds to a `Result`.

    Attributes
    ----------
    sampling_rule : str
        The rule that was used.
    confidence : float
        The confidence that was required.
    joint_confidence : bool or None
        Whether it was required of all limit states at once, so that their `assured` values hold together.
    joint, joint_ci95 : float and (float, float), or None
        With several targets: the share of realisations that meet them all, and its interval.
    worth_of_data : dict or None
        By variable, the best first: what doubling its sample would add, on average, to the least sure assured beta.
    further_tests : FurtherTests or None
        The `limit_state` of that beta, the 80% `ranges` of the gains, and the variables `left_out`, with the reasons.
    """

    sampling_rule: str
    confidence: float
    joint_confidence: bool | None = None
    joint: float | None = None
    joint_ci95: tuple[float, float] | None = None
    worth_of_data: dict[str, float] | None = None
    further_tests: FurtherTests | None = None


class OuterLoop(TargetedTask, FewMeasurements):
    """A task over many `realisations`. Where they cannot be batched, their default number is `few`."""

    few: ClassVar[int]
    realisations: Count

    @classmethod
    def batches(cls, method: object) -> bool:
        return isinstance(method, Form)

    @model_validator(mode="before")
    @classmethod
    def _few_for_other_methods(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values if cls.batches(values.get("method")) else {"realisations": cls.few} | values

    @property
    def divisible(self) -> bool:
        return True

    def count(self, problem: Problem) -> int:
        slow = problem.systems or problem.solvers or any(state.costly for state in problem.limit_states.values())
        return self.few if slow and "realisations" not in self.model_fields_set else self.realisations

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.require_samples(problem)
        for name, key in problem.ranges:
            raise InputError(
                f'task "{self.name}" cannot take a range; give a number, or sweep it', f"variables.{name}.{key}"
            )


class Confidence(OuterLoop):
    """The distribution of beta and Pf over the parameters that the measurements allow, at the starting design.

    `check_evaluations` is the most that a limit state's sample of failures may take; 0 draws none.
    """

    name = "confidence"
    default_method = "corrected-form"
    few = 1000
    sampling_rule: Drawing = "posterior"
    realisations: Count = 100_000
    check_evaluations: Whole | None = None

    @classmethod
    def batches(cls, method: object) -> bool:
        return super().batches(method) or is_sampler(method)

    def work(self, problem: Problem) -> str:
        if self.check_evaluations == 0 or not (self.method.corrected or is_sampler(self.method)):
            count = self.count(problem) if isinstance(self.method, Form) else self._few
            return f"{count:,} realisations; in each, {self.method.work(problem)}"
        size = f"about {BUDGETS[-1]:,} runs if the model is costly"
        if self.check_evaluations:
            size = f"at most {self.check_evaluations:,} evaluations for each limit state"
        return f"one sample of failures ({size}), reweighted for {self.realisations:,} realisations"

    @property
    def _few(self) -> int:
        """The count if a realisation costs a whole analysis."""
        return self.realisations if "realisations" in self.model_fields_set else self.few

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(region="start", targets=self.targets(problem))

    def solve(self, problem: Problem, run: Run) -> Result:
        space = Space(Evaluator(problem, run))
        loop = DoubleLoop(
            self.method,
            Measurements(space, self.sample_sizes(problem)),
            self.sampling_rule,
            self.targets(problem),
            1 - self.confidence,
            self.check_evaluations,
        )
        count = self.realisations
        if loop.is_nested:
            count = self._few
        elif loop.by_form:
            count = self.count(problem)
        before = run.tally.copy()
        tallies = loop.tallies(count, JOINT_REALISATIONS if self.joint_confidence else REALISATIONS)
        counts = run.tally - before
        level = 1 - self.confidence
        if self.joint_confidence:
            firsts = np.array([tallies.first[event] for event in loop.targets or problem.events])
            level = common_level(firsts, self.confidence, np.full(len(firsts), math.inf))
        estimates = {event: self._estimate(loop, event, tallies, level, counts) for event in problem.events}
        joint = tallies.joint
        notices = list(_shape_notices(loop.measurements))
        if self.sampling_rule == "ito":
            notices.append(ITO_NOTICE)
        worth = _worth(loop, estimates, tallies, level)
        return ConfidenceResult(
            task=self.name,
            status=overall(estimate.status for estimate in estimates.values()),
            notices=tuple(notices),
            design=space.design,
            limit_states=estimates,
            sampling_rule=self.sampling_rule,
            confidence=self.confidence,
            joint_confidence=self.joint_confidence or None,
            joint=joint.share if joint else None,
            joint_ci95=_interval(joint, 0.0, max(map(loop.doubt, loop.targets))) if joint else None,
            worth_of_data=worth.gains,
            further_tests=worth.tests,
        )

    def _estimate(self, loop: DoubleLoop, event: str, tallies: Tallies, level: float, counts: Counter[str]) -> Estimate:
        nominal = loop.nominal[event]
        tally = tallies.each[event]
        target = loop.targets.get(event)
        status: Status = "converged"
        if loop.missed(event) or tally.unknown > MOST_UNKNOWN * tally.count:
            status = "not-converged"
        # With the estimated parameters there may be no failure point, and yet one with others.
        if nominal.status != "converged" and not (nominal.status == "no-failure-point" and tally.mean_pf > 0):
            status = nominal.status
        histogram = tally.histogram()
        estimate = ConfidenceEstimate(
            method=nominal.method,
            status=status,
            pf=nominal.pf,
            beta=nominal.beta,
            ci95=nominal.ci95,
            evaluations=nominal.evaluations + counts[f"evaluations of {event}"],
            target_beta=target,
            reason=loop.reason(event),
            notices=(*nominal.notices, *self._notices(loop, event, tally, level, counts)),
            confidence=None if target is None else tally.share,
            confidence_ci95=None if target is None else _interval(tally, target, loop.doubt(event)),
            assured=_quantile(tally, level),
            quantiles=tuple(_quantile(tally, each) for each in LEVELS),
            mean_pf=tally.mean_pf,
            realisations=tally.count,
            not_converged=tally.unknown,
            beta_histogram=histogram,
            pf_histogram=Histogram(
                edges=special.ndtr(-histogram.edges[::-1]),
                counts=histogram.counts[::-1].copy(),
                below=histogram.above,
                above=histogram.below,
            ),
        )
        if not self.method.approximate:
            return estimate
        return marked(estimate, *loop.verdict(event, tallies.first[event]))

    def _notices(
        self, loop: DoubleLoop, event: str, tally: IndexTally, level: float, counts: Counter[str]
    ) -> Iterator[Notice]:
        if tally.unknown:
            yield Notice(
                "realisations-unresolved",
                f"{tally.unknown:,} of {tally.count:,} realisations did not converge or had too few samples; "
                "they are counted as missing the target",
            )
        if loop.missed(event):
            yield Notice(
                "more-design-points",
                "other parameters bring up more design points than FORM can follow: use a sampling method",
            )
        if (doubts := counts[f"doubts about {event}"]) > NOTABLE_DOUBT * tally.count:
            yield Notice(
                "inner-too-rough",
                f"in {doubts:,} of {tally.count:,} realisations the target lies within the sampling error of Pf, "
                "which blurs the distribution; give the inner method more samples",
            )
        if event in loop.reweighted:
            yield from loop.reweighted[event].notices
        if (
            event in loop.targets
            and (error := max(_swings(tally, loop.targets[event], loop.doubt(event)))) > NOTABLE_ERROR
        ):
            yield Notice(
                "inner-too-rough",
                f"the sample of failures leaves the confidence in doubt by {error:.1%}; raise check_evaluations",
            )
        if tally.count * min(level, 1 - level) < FEWEST_IN_TAIL:
            yield Notice(
                "few-realisations", f"{tally.count:,} realisations are too few to fix the quantiles; raise realisations"
            )
        if loop.nominal[event].ci95 and tally.quantile(level) == math.inf:
            yield Notice(
                "no-failure-seen",
                "most realisations saw no failure, so the assured Pf is not 0 but below what the inner method can "
                "resolve; give it more samples",
            )


def _worth(loop: DoubleLoop, estimates: Mapping[str, Estimate], tallies: Tallies, level: float) -> Worth:
    """For the limit state that is least sure of its target, or else least safe. None rests on indices in doubt."""

    def sureness(event: str) -> tuple[float, float]:
        tally = tallies.each[event]
        return tally.share if event in loop.targets else math.inf, tally.quantile(level)

    event = min(estimates, key=sureness)
    if estimates[event].status != "converged" or estimates[event].checked == "refuted":
        return Worth()
    return worth_in_beta(loop.measurements, loop.drawing, event, tallies.first[event], level)


def _quantile(tally: IndexTally, level: float) -> IndexQuantile:
    beta = tally.quantile(level)
    return IndexQuantile(level=round(level, 12), beta=beta, pf=pf_of(beta))


def _swings(tally: IndexTally, target: float, doubt: float) -> tuple[float, float]:
    """How far the confidence falls, and how far it rises, if all indices are off by `doubt`."""
    share = tally.share_above(target)
    return share - tally.share_above(target + doubt), tally.share_above(target - doubt) - share


def _interval(tally: IndexTally, target: float, doubt: float) -> tuple[float, float]:
    """On the confidence: the count's error, and that which all indices have in common."""
    low, high = tally.ci95
    if not doubt:
        return low, high
    fall, rise = _swings(tally, target, doubt)
    share = tally.share
    return max(share - math.hypot(share - low, fall), 0.0), min(share + math.hypot(high - share, rise), 1.0)


def _shape_notices(measurements: Measurements) -> Iterator[Notice]:
    """For laws whose likelihood was maximised over a shape, which no realisation changes."""
    for row in measurements.by_likelihood:
        if not measurements.families[row].exact:
            name = measurements.space.names[row]
            text = f"the law of {name} has a shape beside its mean and spread, and the confidence takes that as known"
            yield Notice("shape-taken-as-known", text, about=name)
