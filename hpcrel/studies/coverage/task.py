"""`task = "coverage"`: how often a design from few measurements truly meets its target, for each sampling rule.

The job's laws are the true population. Each data set gives a designer other estimates, from which the rule raises the
targets and the optimiser finds a design; that design is then analysed with the true laws.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.base.settings import Count
from hpcrel.epistemic.few_samples.confidence import MOST_UNKNOWN, OuterLoop
from hpcrel.epistemic.few_samples.direction_index import Rule
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.index_tally import IndexTally, add_each
from hpcrel.epistemic.few_samples.realised import Layout
from hpcrel.epistemic.few_samples.sampling_rules import ITO_NOTICE, SamplingRule
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.features import Refusals
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, Status, overall, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.monte_carlo.histogram import Histogram
from hpcrel.reliability.result import Result
from hpcrel.runtime.run import Run
from hpcrel.studies.coverage.moving_laws import MovingLaws
from hpcrel.studies.coverage.repeated_design import DesignPlan, Outcomes, RepeatedDesign

Compared = Literal["aleatory", "ito", "satterthwaite", "posterior", "tolerance"]

NOMINAL_DRAWS = 2**17
# A design meets its target only to the optimiser's tolerance, even where the parameters are known.
OPTIMISER_ERROR = 2e-4
NOTABLE_FIT_ERROR = 0.1
MANY_IN_FULL = 500


class CoverageEstimate(Estimate):
    """What `coverage` adds to an `Estimate`.

    `beta` and `pf` are the true ones of the median design. `cri` and `eri` are means over the data sets.

    Attributes
    ----------
    coverage, coverage_ci95 : float and (float, float)
        The share of data sets whose design truly meets the target, and its interval.
    beta_histogram : Histogram
        Of the designs' true beta.
    """

    coverage: float
    coverage_ci95: tuple[float, float]
    beta_histogram: Histogram


class RuleCoverage(Record):
    """`joint` is the share that meets all targets at once.

    `infeasible` data sets allow no design. Both they and those that did not converge count as missing the targets,
    and widen the intervals upwards.
    """

    limit_states: dict[str, CoverageEstimate]
    joint: float
    joint_ci95: tuple[float, float]
    mean_objective: float
    infeasible: int
    not_converged: int


class CoverageResult(Result):
    """What `coverage` adds to a `Result`, whose `limit_states` are those of the `sampling_rule`.

    Attributes
    ----------
    sampling_rule : str
        The rule that was used.
    confidence : float
        The confidence that was required.
    realisations : int
        The number of data sets.
    rules : dict
        The outcome of each rule that was compared.
    """

    sampling_rule: str
    confidence: float
    realisations: int
    rules: dict[str, RuleCoverage]


class CoverageTally(Record):
    """`indices` has a tally for each event and a last for their least excess. `sums` are over the `designs` found: of
    each event's raised target, then of the objective."""

    indices: list[IndexTally]
    designs: int
    infeasible: int
    sums: Floats

    def __add__(self, other: "CoverageTally") -> "CoverageTally":
        return CoverageTally(
            indices=add_each(self.indices, other.indices),
            designs=self.designs + other.designs,
            infeasible=self.infeasible + other.infeasible,
            sums=self.sums + other.sums,
        )


class Coverage(OuterLoop):
    """Design from each of `realisations` data sets, by `sampling_rule` and by the rules to `compare` it with.

    "aleatory" takes the estimates as true. With `known_means` only the spreads are estimated wrongly.
    """

    name = "coverage"
    refuses: ClassVar[Refusals] = {
        "discrete-design": 'it moves the design by small steps; study the continuous design, or use task = "optimize"',
        "priced": 'use task = "optimize"',
    }
    few = 200
    sampling_rule: Rule = "tolerance"
    compare: tuple[Compared, ...] = ("aleatory", "ito", "satterthwaite", "posterior", "tolerance")
    realisations: Count = 20_000
    known_means: StrictBool = False

    @property
    def rules(self) -> list[Compared]:
        return list(dict.fromkeys([*self.compare, self.sampling_rule]))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        Form().check(problem)
        if problem.objective is None or not problem.design:
            raise InputError("a coverage study designs, so it needs design variables and an objective", "objective")
        self.method.check_targets(problem, self.require_targets(problem))

    def work(self, problem: Problem) -> str:
        return f"{len(self.rules)} optimisations for each of {self.count(problem):,} data sets"

    def solve(self, problem: Problem, run: Run) -> Result:
        space = Space(Evaluator(problem, run))
        measurements = Measurements(space, self.sample_sizes(problem), use_data=False)
        laws = MovingLaws(Layout(space, measurements.families))
        study = RepeatedDesign(self.method, measurements, laws, self.require_targets(problem))
        plans = run.map("rules", lambda unit: self._plan(study, self.rules[unit]), len(self.rules), divisible=False)
        rules = {}
        notices = [ITO_NOTICE] if self.sampling_rule == "ito" else []
        for rule, plan in zip(self.rules, plans, strict=True):
            if isinstance(plan, str):
                notices.append(Notice("rule-left-out", f'rule "{rule}" is left out: {plan}', about="analysis.rules"))
                continue
            rules[rule] = self._summary(study, self._tally(study, rule, plan))
            notices += [each.prefixed(f'rule "{rule}": ') for each in _notices(plan, rules[rule], self.count(problem))]
        return CoverageResult(
            task=self.name,
            status=overall(estimate.status for estimate in rules[self.sampling_rule].limit_states.values()),
            notices=tuple(notices),
            limit_states=dict(rules[self.sampling_rule].limit_states),
            sampling_rule=self.sampling_rule,
            confidence=self.confidence,
            realisations=self.count(problem),
            rules={str(rule): summary for rule, summary in rules.items()},
        )

    def _data_sets(self, study: RepeatedDesign, purpose: str, first: int, count: int) -> tuple[Floats, Floats]:
        [(shifts, stretches)] = study.measurements.blocks(purpose, "ito", first, first + count)
        return 0 * shifts if self.known_means else shifts, stretches

    def _plan(self, study: RepeatedDesign, name: Compared) -> DesignPlan | str:
        """Or why a rule that is only compared cannot be followed."""
        settings: dict[str, Any] = {
            "confidence": self.confidence,
            "sample_size": self.sample_size,
            "realisations": NOMINAL_DRAWS,
        }
        rule = None if name == "aleatory" else SamplingRule(sampling_rule=name, **settings)
        try:
            return study.plan(rule, self._data_sets(study, "pilot data sets", 0, study.measurements.block))
        except InputError as error:
            if name == self.sampling_rule:
                raise
            return error.cause

    def _tally(self, study: RepeatedDesign, rule: str, plan: DesignPlan) -> CoverageTally:
        space, targets = study.measurements.space, np.array(list(study.targets.values()))
        unit_size = study.measurements.block if plan.batched and not space.evaluator.costly else 4

        if not plan.batched and self.count(space.problem) > MANY_IN_FULL:
            space.run.frame.progress.note(f'rule "{rule}" needs a full optimisation for each data set, which is slow')

        def work(unit: int, size: int) -> CoverageTally:
            first = unit * unit_size
            return _counted(study.outcomes(plan, *self._data_sets(study, "data sets", first, size), first), targets)

        return space.run.fold(
            f"data sets, {rule}",
            work,
            CoverageTally.__add__,
            self.count(space.problem),
            unit_size,
            basis=[self.method, plan.indices],
            divisible=None if space.evaluator.costly else False,
            status=lambda tally: f"least coverage {min(each.share for each in tally.indices[:-1]):.4f}",
        )

    def _summary(self, study: RepeatedDesign, tally: CoverageTally) -> RuleCoverage:
        *raised, objective = (tally.sums / tally.designs if tally.designs else tally.sums * math.nan).tolist()
        estimates, joint = {}, tally.indices[-1]
        for (event, target), own, cri in zip(study.targets.items(), tally.indices, raised, strict=False):
            median = own.quantile(0.5)
            status: Status = "converged" if tally.designs else "infeasible"
            estimates[event] = CoverageEstimate(
                method=self.method.name,
                status="not-converged" if own.unknown - tally.infeasible > MOST_UNKNOWN * own.count else status,
                pf=None if math.isnan(median) else pf_of(median),
                beta=median if math.isfinite(median) else None,
                evaluations=0,
                target_beta=target,
                cri=cri,
                eri=cri - target,
                coverage=own.share,
                coverage_ci95=own.ci95,
                beta_histogram=own.histogram(),
            )
        return RuleCoverage(
            limit_states=estimates,
            joint=joint.share,
            joint_ci95=joint.ci95,
            mean_objective=objective,
            infeasible=tally.infeasible,
            not_converged=joint.unknown - tally.infeasible,
        )


def _notices(plan: DesignPlan, summary: RuleCoverage, total: int) -> list[Notice]:
    notices = [
        Notice(
            "index-fit-rough",
            f"the index of {event} is fitted to the data sets only within {fit.error:.2g}, which blurs its coverage",
            about=event,
        )
        for event, fit in plan.fits.items()
        if fit.error > NOTABLE_FIT_ERROR
    ]
    for count, fate in ((summary.infeasible, "allow no design"), (summary.not_converged, "did not converge")):
        if count:
            notices.append(
                Notice(
                    "data-sets-unresolved", f"{count:,} of {total:,} data sets {fate}, and count as missing the target"
                )
            )
    return notices


def _counted(found: Outcomes, targets: Floats) -> CoverageTally:
    indices = [
        IndexTally.of(row, target, target - OPTIMISER_ERROR)
        for row, target in zip(found.achieved, targets.tolist(), strict=True)
    ]
    indices.append(IndexTally.of((found.achieved - targets[:, None]).min(axis=0), 0.0, -OPTIMISER_ERROR))
    designed = ~np.isnan(found.objectives)
    sums = np.vstack([found.raised, found.objectives])[:, designed].sum(axis=1)
    return CoverageTally(
        indices=indices, designs=int(designed.sum()), infeasible=int(found.infeasible.sum()), sums=sums
    )
