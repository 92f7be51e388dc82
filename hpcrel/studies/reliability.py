"""`task = "reliability"`: the probability of failure at the starting design."""

from hpcrel.epistemic.ranges.p_box import prepare
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import overall, pf_of
from hpcrel.reliability.result import Result
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run


class Reliability(TargetedTask):
    """The probability of failure of every limit state and system, compared with its target if it has one."""

    name = "reliability"
    default_method = "auto"

    def solve(self, problem: Problem, run: Run) -> Result:
        method, space = prepare(self.method, problem, run)
        estimates, warnings = method.estimate(space, problem.events), []
        for event, target in self.targets(problem).items():
            estimate = estimates[event] = estimates[event].replace(target_beta=target)
            if estimate.status == "converged" and estimate.index < target - 1e-3:
                doubt = "" if estimate.misses(target) else ", though by less than the sampling error"
                warnings.append(f"{event}: the target of beta {target:.4g} is missed{doubt}")
            elif estimate.status == "converged" and estimate.ci95 and estimate.ci95[1] > pf_of(target - 1e-3):
                warnings.append(
                    f"{event}: the target of beta {target:.4g} may be missed, as the interval reaches past it"
                )
        if sizes := problem.sample_sizes:
            warnings.append(
                f"the parameters of {', '.join(sizes)} rest on few measurements, and are taken here as exact; "
                'task = "confidence" shows how sure the result is'
            )
        return Result(
            task=self.name,
            status=overall(estimate.status for estimate in estimates.values()),
            warnings=tuple(warnings),
            design=space.design,
            limit_states=estimates,
        )
