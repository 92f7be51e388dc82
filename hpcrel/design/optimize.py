"""`task = "optimize"`: the cheapest design that meets the targets, or the most reliable within a cost."""

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Annotated

from pydantic import Field

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Number
from hpcrel.design.branch_and_bound import is_discrete, relaxed
from hpcrel.design.diagnosis import is_stuck, status_notices, step_notice, stepped_design
from hpcrel.design.expected_cost import Raise
from hpcrel.design.judges import FIRST_INDEX, corrected_design, least_expected_cost
from hpcrel.design.landscape import landscape
from hpcrel.design.max_reliability import FIRST_TARGET, LOWEST_TARGET, greatest_reliability
from hpcrel.design.optimize_result import OptimizeResult, compared, gap_to
from hpcrel.design.rbdo import AssessedDesign, Optimiser, assess, reliable_design
from hpcrel.design.slsqp import Optimum, objective_at, scattered_designs
from hpcrel.design.sora import deterministic_optimum
from hpcrel.design.tight import TightDesign, TightRule
from hpcrel.design.verification import Verification
from hpcrel.design.worth_of_data import worth_in_objective
from hpcrel.epistemic.few_samples.sampling_rules import ITO_NOTICE, ConservativeIndex, SamplingRule
from hpcrel.epistemic.ranges.p_box import prepare
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import Proposal, SurrogateUse
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run


class StartOutcome(Record):
    """What one start led to. `reached` is the common target that a cost limit allows."""

    found: dict[str, AssessedDesign]
    reached: float | None = None

    @property
    def final(self) -> AssessedDesign:
        return list(self.found.values())[-1]


class Optimize(TargetedTask, SamplingRule, Verification):
    """The cheapest design that meets the reliability targets, raised where variables are known from few samples.

    With `cost_limit`, the design within it whose least reliable limit state is most reliable. A limit state that
    states its own target is then only held to that.
    """

    name = "optimize"
    default_method = "corrected-form"
    takes_evidence = True
    gives_influence = True
    optimiser: Optimiser = "auto"
    cost_limit: Number | None = None
    design_starts: Annotated[Count, Field(le=10_000)] = 1

    @property
    def divisible(self) -> bool:
        return self.method.divisible or self.design_starts > 1

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.objective is None:
            raise InputError('an optimisation needs one, such as minimize = "d1 + d2"', "objective")
        if not problem.design:
            raise InputError("an optimisation needs at least one design variable", "design")
        if self.optimiser != "auto" and self.method.optimiser != self.optimiser and self.method.name != "form":
            raise InputError(f'is not available with method "{self.method.name}"', "analysis.optimiser")
        if problem.evidence and self.sample_sizes(problem):
            cause = "targets cannot be raised for few measurements as well; state the laws' parameters as numbers"
            raise InputError(cause, "evidence")
        if problem.objective.priced:
            self._check_priced(problem)
        if self.cost_limit is None:
            self.method.check_targets(problem, self.require_targets(problem))
            return
        if self.name != Optimize.name:
            raise InputError(f'applies to task "{Optimize.name}" only', "analysis.cost_limit")
        if self._aiming_at(problem, LOWEST_TARGET) == self._aiming_at(problem, FIRST_TARGET):
            raise InputError("every limit state states its own target, so none is left to raise", "analysis.cost_limit")
        self.method.check_targets(problem, self._aiming_at(problem, LOWEST_TARGET))

    def _check_priced(self, problem: Problem) -> None:
        if self.cost_limit is not None:
            raise InputError(
                "an objective with pf() sets its own reliability; leave one of them out", "analysis.cost_limit"
            )
        if problem.names_of("random") != tuple(problem.variables):
            raise InputError(
                "pf() needs every variable to have a law of probability; state a target instead", "objective"
            )

    def exempt_from_targets(self, problem: Problem) -> tuple[str, ...]:
        return problem.objective.priced if problem.objective else ()

    def targets(self, problem: Problem) -> dict[str, float]:
        """Under a cost limit they are only a first guess."""
        if self.cost_limit is None:
            return super().targets(problem)
        return self._aiming_at(problem, self.required_beta or FIRST_TARGET)

    def _aiming_at(self, problem: Problem, target: float) -> dict[str, float]:
        return TargetedTask(method=self.method, target_beta=target).targets(problem)

    def work(self, problem: Problem) -> str:
        kind = "an optimisation" if self.cost_limit is None else "about eight optimisations"
        starts = f" from each of {self.design_starts:,} starts" if self.design_starts > 1 else ""
        return f"{kind} of {len(problem.design)} design variables{starts}; in each cycle, {self.method.work(problem)}"

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        # Few samples give a conservative design beside the aleatory one.
        designs = 2 if problem.sample_sizes else 1
        targets = dict.fromkeys(self.exempt_from_targets(problem), FIRST_INDEX) | self.targets(problem)
        return SurrogateUse(region="optimum", targets=targets, designs=designs)

    def proposals(self, result: Result) -> list[Proposal]:
        assert isinstance(result, OptimizeResult)
        own = "conservative" if "conservative" in result.designs else "aleatory"
        others = [
            Proposal(label, each.design, for_comparison=label in ("deterministic", "continuous"))
            for label, each in result.designs.items()
            if label != own
        ]
        # A priced limit state has the index that the optimum gave it, whatever its target.
        priced = {event: result[event].replace(cri=result[event].beta) for event in result.priced_pf or ()}
        return [Proposal(own, result.design, result.limit_states | priced), *others]

    def with_unconfirmed(self, result: Result, labels: Set[str]) -> Result:
        assert isinstance(result, OptimizeResult)
        marked = {
            label: each.replace(status="not-converged") for label, each in result.designs.items() if label in labels
        }
        return result.replace(designs=result.designs | marked)

    def solve(self, problem: Problem, run: Run) -> Result:
        assert problem.objective is not None
        priced = problem.objective.priced
        method, space = prepare(self.method, problem, run)
        targets = self.require_targets(problem)
        # The tight rule finds its indices with the design.
        is_tight = self._tight(space, method, targets) is not None
        indices = self._indices(space, targets) if self.cost_limit is None and not is_tight else {}

        def from_start(start: Space) -> StartOutcome:
            events = [*dict.fromkeys((*targets, *priced))]
            found = {"deterministic": run.step("deterministic", lambda: _deterministic(start, method, events))}
            if self.cost_limit is None:
                return StartOutcome(found=self._cheapest(start, method, targets, indices, found))
            return self._most_reliable(space, start, method, found)

        self._check_raised(problem, {event: index.cri for event, index in indices.items()})
        outcomes = self._from_all_starts(space, method, from_start)
        best = min(outcomes, key=partial(_rank, problem.objective.sign))
        if best.reached is not None:
            targets = self._aiming_at(problem, best.reached)
        assurance = None
        if isinstance(best.final, TightDesign):
            indices = best.final.indices
            assurance = best.final.assurance
        elif best.reached is not None:
            indices = self._indices(space, targets)
        measured = assurance.events if assurance else {}
        optimum = best.final.optimum
        estimates = best.final.estimates
        raised = {event: index.cri for event, index in indices.items()}
        notices = [*optimum.notices, *status_notices(best.final, raised, best.reached, self.required_beta)]
        stepped = stepped_design(space)
        notices += map(step_notice, stepped)
        if self.sampling_rule == "ito" and raised != targets:
            notices.append(ITO_NOTICE)
        found = best.found
        if optimum.status == "converged":
            here = space.at(optimum.design)
            unchecked = {event: estimates[event] for event in priced if estimates[event].checked is None}
            estimates = estimates | self.checked(here, method, unchecked)
            if is_discrete(space):
                found = found | {"continuous": self._continuous(here, method, raised, optimum)}
            unmeasured = {event: index for event, index in raised.items() if event not in measured}
            estimates = self.verified(here, method, estimates, unmeasured)
            if raised != targets and not is_tight:
                notices += self.drift_notices(here, targets, indices)
                found = found | self._tight_beside(space, method, targets, best)
        designs = {label: compared(space, assessed) for label, assessed in found.items()}
        axes, grid = landscape(
            space, [each.design for each in designs.values()] + [each.design for each in optimum.cycles]
        )
        worth = worth_in_objective(self, space, targets, raised, found, self.cost_limit)
        return OptimizeResult(
            task=self.name,
            status="not-converged" if is_stuck(space, optimum, stepped) else optimum.status,
            notices=tuple(notices),
            design=optimum.design,
            objective=optimum.objective,
            limit_states={
                event: with_target(estimate, targets[event], indices[event]) if event in targets else estimate
                for event, estimate in estimates.items()
            },
            optimiser=optimum.optimiser,
            designs=designs,
            cycles=optimum.cycles,
            reliability=pf_of(-best.reached) if best.reached and optimum.status == "converged" else None,
            starts=tuple(compared(space, each.final) for each in outcomes) if self.design_starts > 1 else None,
            gap=gap_to(problem.objective.sign, optimum, found.get("continuous")),
            priced_pf=best.final.priced,
            initial_cost=objective_at(space.at(optimum.design)) if priced else None,
            achieved_confidence={event: each.confidence for event, each in measured.items()} or None,
            joint=assurance.joint if assurance and len(targets) > 1 else None,
            worth_of_data=worth.gains,
            further_tests=worth.tests,
            design_axes=axes,
            design_grid=grid,
        )

    def _indices(self, space: Space, targets: Mapping[str, float]) -> dict[str, ConservativeIndex]:
        return {event: self.conservative_index(space, event, target) for event, target in targets.items()}

    def _tight(self, space: Space, method: Method, targets: Mapping[str, float]) -> TightRule | None:
        """If that is the rule."""
        rule = TightRule(self, space, targets, method, self._design, self.check_evaluations)
        return rule if self.sampling_rule == "posterior" and rule.applies else None

    def _tight_beside(
        self, space: Space, method: Method, targets: Mapping[str, float], best: StartOutcome
    ) -> dict[str, AssessedDesign]:
        """The default rule can cost far more than the confidence needs, and its user should know."""
        if self.sampling_rule != "tolerance" or self.cost_limit is not None:
            return {}
        rule = TightRule(self, space, targets, method, self._design, self.check_evaluations)
        found = rule.beside(best.found["aleatory"], best.final.optimum)
        return {"tight": found} if found else {}

    def _check_raised(self, problem: Problem, raised: Mapping[str, float]) -> None:
        try:
            self.method.check_targets(problem, raised)
        except InputError as error:
            raise InputError(f"with the targets raised for few measurements, {error.cause}", error.key) from None

    def _from_all_starts(
        self, space: Space, method: Method, solve: Callable[[Space], StartOutcome]
    ) -> list[StartOutcome]:
        """The user's start comes first. A scattered start at which the problem is undefined is passed over."""
        if self.design_starts == 1:
            return [solve(space)]
        starts = [space.design, *scattered_designs(space, self.design_starts - 1)]

        def attempt(unit: int) -> StartOutcome | None:
            try:
                return solve(space.at(starts[unit]))
            except (InputError, ModelError):
                if not unit:
                    raise
                return None

        outcomes = space.run.map("starts", attempt, len(starts), divisible=method.divisible or None)
        return [outcome for outcome in outcomes if outcome]

    def _design(
        self, space: Space, method: Method, targets: Mapping[str, float], start: Optimum, raised: Raise | None = None
    ) -> AssessedDesign:
        """`raised` says what few measurements do to a Pf in the objective."""
        assert space.problem.objective is not None
        by_method = partial(reliable_design, space, start=start, optimiser=self.optimiser)
        if space.problem.objective.priced:
            return space.run.step(
                "expected cost", partial(least_expected_cost, space, method, targets, by_method, self, raised)
            )
        if method.corrected:
            return space.run.step(
                "corrected design", partial(corrected_design, space, method, targets, by_method, self)
            )
        return by_method(method, targets)

    def _raise_of_priced(self, problem: Problem) -> Raise | None:
        if not (problem.objective and problem.objective.priced and self.sample_sizes(problem)):
            return None
        return lambda space, event, index: self.conservative_index(space, event, index).cri

    def _cheapest(
        self,
        space: Space,
        method: Method,
        targets: Mapping[str, float],
        indices: Mapping[str, ConservativeIndex],
        found: dict[str, AssessedDesign],
    ) -> dict[str, AssessedDesign]:
        found["aleatory"] = self._design(space, method, targets, _start(space, found))
        if tight := self._tight(space, method, targets):
            return found | {"conservative": tight.design(found["aleatory"])}
        raised = {event: index.cri for event, index in indices.items()}
        raise_of_priced = self._raise_of_priced(space.problem)
        if raised != targets or raise_of_priced:
            found["conservative"] = self._design(space, method, raised, _start(space, found), raise_of_priced)
        return found

    def _continuous(
        self, space: Space, method: Method, raised: Mapping[str, float], discrete: Optimum
    ) -> AssessedDesign:
        """For comparison with the `discrete` optimum."""
        start = discrete.replace(cycles=(), notices=())
        return self._design(relaxed(space), method, raised, start, self._raise_of_priced(space.problem))

    def _most_reliable(
        self, space: Space, start: Space, method: Method, found: dict[str, AssessedDesign]
    ) -> StartOutcome:
        problem = space.problem
        assert problem.objective is not None and self.cost_limit is not None

        def raised(target: float) -> dict[str, float]:
            return {event: index.cri for event, index in self._indices(space, self._aiming_at(problem, target)).items()}

        def design_for(target: float, last: AssessedDesign | None) -> AssessedDesign:
            aims = self._aiming_at(problem, target)
            tight = self._tight(start, method, aims)
            wanted = aims if tight else raised(target)
            self.method.check_targets(problem, wanted)
            here, first = (start.at(last.optimum.design), last.optimum) if last else (start, _start(start, found))
            designed = self._design(here, method, wanted, first.replace(cycles=(), notices=()))
            return tight.design(designed) if tight else designed

        reached, final = greatest_reliability(design_for, self.cost_limit, problem.objective.sign)
        targets = self._aiming_at(problem, reached)
        if not isinstance(final, TightDesign) and raised(reached) == targets:
            return StartOutcome(found=found | {"aleatory": final}, reached=reached)
        aleatory = self._design(start, method, targets, _start(start, found))
        return StartOutcome(found=found | {"aleatory": aleatory, "conservative": final}, reached=reached)


def _rank(sign: float, outcome: StartOutcome) -> tuple[bool, float, float]:
    optimum = outcome.final.optimum
    if optimum.status != "converged":
        return True, 0.0, 0.0
    return False, -(outcome.reached or 0.0), sign * optimum.objective


def with_target(estimate: Estimate, target: float, index: ConservativeIndex) -> Estimate:
    notices = estimate.notices + index.notices
    return estimate.replace(target_beta=target, cri=index.cri, eri=index.cri - target, notices=notices)


def _deterministic(space: Space, method: Method, events: Sequence[str]) -> AssessedDesign:
    optimum = deterministic_optimum(space, events)
    if space.evaluator.costly and isinstance(method, Form):
        # Nothing rests on these indices, so no runs go to a search for other ways to fail.
        method = method.replace(search_starts=1)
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
