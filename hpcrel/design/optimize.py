"""`task = "optimize"`: the cheapest design that meets the targets, and what uncertainty and few data cost."""

from collections.abc import Mapping

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.records import Record
from hpcrel.design.programming import Cycle, Optimum, objective_at
from hpcrel.design.reliable import AssessedDesign, Optimiser, assess, reliable_design
from hpcrel.design.sora import deterministic_optimum
from hpcrel.epistemic.ranges import prepare
from hpcrel.epistemic.sampling_rules import ITO_WARNING, ConservativeIndex, SamplingRule
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, Status
from hpcrel.reliability.method import Method
from hpcrel.reliability.result import Result
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run


class ComparedDesign(Record):
    """`beta` is each limit state's index at this design, with the estimated parameters taken as true."""

    status: Status
    design: dict[str, float]
    objective: float
    beta: dict[str, float | None]


class OptimizeResult(Result):
    """`designs` holds the `deterministic`, the `aleatory` and, with few samples, the `conservative` optimum."""

    optimiser: str
    designs: dict[str, ComparedDesign]
    cycles: tuple[Cycle, ...]


class Optimize(TargetedTask, SamplingRule):
    """The cheapest design that meets the reliability targets, raised where variables are known from few samples."""

    name = "optimize"
    optimiser: Optimiser = "auto"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.objective is None:
            raise InputError('an optimisation needs one, such as minimize = "d1 + d2"', "objective")
        if not problem.design:
            raise InputError("an optimisation needs at least one design variable", "design")
        if self.optimiser != "auto" and self.method.optimiser != self.optimiser and self.method.name != "form":
            raise InputError(f'is not available with method "{self.method.name}"', "analysis.optimiser")
        self.method.check_targets(problem, self.require_targets(problem))

    def work(self, problem: Problem) -> str:
        return f"an optimisation of {len(problem.design)} design variables; in each cycle, {self.method.work(problem)}"

    def solve(self, problem: Problem, run: Run) -> Result:
        method, space = prepare(self.method, problem, run)
        targets = self.require_targets(problem)
        indices = {event: self.conservative_index(space, event, target) for event, target in targets.items()}
        raised = {event: index.cri for event, index in indices.items()}
        found = {"deterministic": run.step("deterministic", lambda: _deterministic(space, method, targets))}
        found["aleatory"] = reliable_design(space, method, targets, _start(space, found), self.optimiser)
        if raised != targets:
            found["conservative"] = reliable_design(space, method, raised, _start(space, found), self.optimiser)
        final = list(found.values())[-1]
        warnings = [*final.optimum.warnings, *_status_warnings(final, raised)]
        warnings += [ITO_WARNING] if self.sampling_rule == "ito" and raised != targets else []
        return OptimizeResult(
            task=self.name,
            status=final.optimum.status,
            warnings=tuple(warnings),
            design=final.optimum.design,
            objective=final.optimum.objective,
            limit_states={
                event: with_target(estimate, targets[event], indices[event]) if event in targets else estimate
                for event, estimate in final.estimates.items()
            },
            optimiser=final.optimum.optimiser,
            designs={label: _compared(assessed) for label, assessed in found.items()},
            cycles=final.optimum.cycles,
        )


def with_target(estimate: Estimate, target: float, index: ConservativeIndex) -> Estimate:
    warnings = estimate.warnings + index.warnings
    return estimate.replace(target_beta=target, cri=index.cri, eri=index.cri - target, warnings=warnings)


def _deterministic(space: Space, method: Method, targets: Mapping[str, float]) -> AssessedDesign:
    optimum = deterministic_optimum(space, targets)
    try:
        return assess(space, method, {}, optimum)
    except ModelError:  # this design is only shown for comparison, and may lie where the model breaks down
        return AssessedDesign(optimum=optimum, estimates={})


def _start(space: Space, found: Mapping[str, AssessedDesign]) -> Optimum:
    """The last optimum that was found, or else the user's start."""
    converged = [assessed.optimum for assessed in found.values() if assessed.optimum.status == "converged"]
    return (
        converged[-1] if converged else Optimum(design=space.design, objective=objective_at(space), status="converged")
    )


def _compared(assessed: AssessedDesign) -> ComparedDesign:
    optimum, beta = assessed.optimum, {event: estimate.beta for event, estimate in assessed.estimates.items()}
    return ComparedDesign(status=optimum.status, design=optimum.design, objective=optimum.objective, beta=beta)


def _status_warnings(final: AssessedDesign, targets: Mapping[str, float]) -> list[str]:
    if final.optimum.status == "converged":
        return []
    if final.optimum.status != "infeasible":
        return ["the optimiser did not converge: the design shown is its last, and must not be used"]
    missed = [event for event, target in targets.items() if final.estimates[event].misses(target)]
    unmet = f"the target of {', '.join(missed)}" if missed else "the constraints"
    return [f"no design was found within the bounds that meets all requirements; the one shown misses {unmet}"]
