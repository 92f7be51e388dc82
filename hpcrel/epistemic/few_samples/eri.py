"""`task = "eri"`: how far few measurements raise each target, and whether the design reaches the raised one."""

import bisect

from hpcrel.epistemic.few_samples.direction_index import tolerance_factor
from hpcrel.epistemic.few_samples.sampling_rules import ITO_NOTICE, ConservativeIndex, SamplingRule
from hpcrel.epistemic.ranges.p_box import prepare
from hpcrel.model.problem import Problem
from hpcrel.reliability.check import SamplingCheck
from hpcrel.reliability.estimate import Estimate, overall
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run

MOST_MEASUREMENTS = 10**6


class EriResult(Result):
    """What `eri` adds to a `Result`.

    Attributes
    ----------
    sampling_rule : str
        The rule that was used.
    confidence : float
        The confidence that was required.
    measurements_needed : dict
        For each limit state, the least sample size at which the tolerance factor is within its beta, if the
        estimates stay as they are. None means that no number would do.
    """

    sampling_rule: str
    confidence: float
    measurements_needed: dict[str, int | None]


class Eri(TargetedTask, SamplingRule, SamplingCheck):
    """The conservative and the epistemic reliability index of every limit state, at the starting design."""

    name = "eri"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.require_targets(problem)
        self.require_samples(problem)

    def work(self, problem: Problem) -> str:
        draws = f" on {self.realisations:,} draws" if self.sampling_rule in ("posterior", "ito") else ""
        return f'the "{self.sampling_rule}" rule{draws}, and {self.method.work(problem)}'

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(region="start", targets=self.targets(problem), needs_target_points=True)

    def solve(self, problem: Problem, run: Run) -> Result:
        method, space = prepare(self.method, problem, run)
        targets = self.require_targets(problem)
        events = list(targets)

        def raised(unit: int) -> ConservativeIndex:
            return self.conservative_index(space, events[unit], targets[events[unit]])

        indices = dict(zip(events, run.map("indices", raised, len(events), divisible=True), strict=True))
        estimates = self.checked(space, method, method.estimate(space, problem.events))
        needed = {}
        for event, index in indices.items():
            estimates[event] = _with_index(estimates[event], targets[event], index)
            rule = self.direction_index(space, event, targets[event])
            # A sampler that saw no failure has not measured beta.
            if rule and rule.gaussian and estimates[event].status == "converged" and estimates[event].pf != 0:
                needed[event] = self._measurements_needed(targets[event], estimates[event].index)
        return EriResult(
            task=self.name,
            # The index of a limit state that cannot fail near this design is still of use.
            status=overall(each.status for each in estimates.values() if each.status != "no-failure-point"),
            notices=(ITO_NOTICE,) if self.sampling_rule == "ito" else (),
            design=space.design,
            limit_states=estimates,
            sampling_rule=self.sampling_rule,
            confidence=self.confidence,
            measurements_needed=needed,
        )

    def _measurements_needed(self, target: float, beta: float) -> int | None:
        sizes = range(2, MOST_MEASUREMENTS)
        place = bisect.bisect(
            sizes, False, key=lambda size: bool(tolerance_factor(target, size, self.confidence) <= beta)
        )
        return sizes[place] if place < len(sizes) else None


def _with_index(estimate: Estimate, target: float, index: ConservativeIndex) -> Estimate:
    return estimate.replace(
        status=estimate.status if index.converged else "not-converged",
        target_beta=target,
        cri=index.cri,
        eri=index.cri - target,
        notices=estimate.notices + index.notices,
    )
