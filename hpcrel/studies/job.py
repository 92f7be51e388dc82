"""A job: a problem, a task and a seed, perhaps on a surrogate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.arguments import SizesFound, learning_sizes
from hpcrel.evaluation.coarse import coarse_notices
from hpcrel.evaluation.spending import FAILED_RUNS, BudgetSpent, model_runs
from hpcrel.evaluation.trial import try_functions, without_batches
from hpcrel.model.fitting.estimation import measured
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.evidence.summary import with_evidence
from hpcrel.reliability.influence.scope import as_reported, obstacle
from hpcrel.reliability.result import Result
from hpcrel.reliability.task import Task
from hpcrel.runtime.run import Run
from hpcrel.studies.vectors import refuse_measured_vectors, with_vectors

BUDGET_KEY = "analysis.max_model_runs"


class StandIn(Protocol):
    """Carries out a task on a cheaper model."""

    @property
    def model_fields_set(self) -> set[str]: ...

    @property
    def max_runs(self) -> int: ...

    def replace(self, **changes: Any) -> Self: ...

    def check(self, task: Task, problem: Problem) -> None: ...

    def work(self, task: Task, problem: Problem) -> str: ...

    def solve(self, task: Task, problem: Problem, run: Run) -> Result: ...

    def describe(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Job:
    """`notes` are notices from reading the job."""

    problem: Problem
    task: Task
    seed: int = 1
    surrogate: StandIn | None = None
    notes: tuple[Notice, ...] = ()
    # The keys that [analysis] states, if it leaves the method to the task's default.
    keys_without_method: frozenset[str] | None = None
    max_model_runs: int | None = None

    def __post_init__(self) -> None:
        refuse_measured_vectors(self.task, self.problem)
        self.task.check(self.problem)
        if stand_in := self._stand_in:
            stand_in.check(self.task, self.problem)

    @property
    def _stand_in(self) -> StandIn | None:
        """The surrogate, within the job's budget."""
        surrogate = self.surrogate
        if surrogate is None or self.max_model_runs is None:
            return surrogate
        if "max_runs" in surrogate.model_fields_set and surrogate.max_runs <= self.max_model_runs:
            return surrogate
        try:
            return surrogate.replace(max_runs=self.max_model_runs)
        except InputError:  # more than a surrogate can take
            return surrogate

    def describe(self) -> dict[str, Any]:
        """All that the result depends on."""
        surrogate = {"surrogate": self.surrogate.describe()} if self.surrogate else {}
        budget = {"max_model_runs": self.max_model_runs} if self.max_model_runs else {}
        return {
            **self.problem.describe(),
            "type": "Job",
            "seed": self.seed,
            "analysis": self.task.describe() | budget,
            **surrogate,
        }

    def work(self) -> str:
        if stand_in := self._stand_in:
            return stand_in.work(self.task, self.problem)
        within = f"; within {self.max_model_runs:,} model runs in all" if self.max_model_runs else ""
        return self.task.work(self.problem) + within

    def solve(self, run: Run) -> Result:
        return learning_sizes(self.problem, lambda problem: self._with_problem(problem)._solve(run))

    def _with_problem(self, problem: Problem) -> "Job":
        return self if problem is self.problem else replace(self, problem=problem)

    def _solve(self, run: Run) -> Result:
        before = run.tally.copy()
        costly = run.costly
        run.explaining = self.task.gives_influence and not obstacle(self.problem)
        try:
            with run.seeded(self.seed):
                result = self._held_against_data(self._carry_out(run), run)
        except BudgetSpent as stop:
            return self._out_of_runs(stop)
        except SizesFound:
            # How far the ranks had come must leave no trace.
            run.tally.clear()
            run.tally.update(before)
            raise
        finally:
            run.costly = costly
            run.budget = None
            run.explaining = False
        spent = run.tally - before
        result = with_vectors(with_evidence(result), self.problem)
        notices = [*self.notes, *result.notices, *_of_limit_states(result), *coarse_notices(spent)]
        if spent[FAILED_RUNS]:
            text = f"the model gave no value at {spent[FAILED_RUNS]:,} points, which were counted as failures"
            notices.append(Notice("failed-runs", text, about="analysis.on_failure"))
        if self.problem.on_failure == "collapse" and any(each.pf == 1 for each in result.limit_states.values()):
            text = 'every point failed, and a fault in the model counts as a collapse too; on_failure = "stop" shows it'
            notices.append(Notice("failed-runs", text, about="analysis.on_failure"))
        return result.replace(
            notices=tuple(dict.fromkeys(notice.by_default_about("analysis") for notice in notices)),
            limit_states={event: self._reported(event, estimate) for event, estimate in result.limit_states.items()},
            model_runs=model_runs(spent),
        )

    def _reported(self, event: str, estimate: Estimate) -> Estimate:
        if self.task.gives_influence:
            estimate = as_reported(self.problem, event, estimate)
        return estimate.replace(notices=[notice.by_default_about(event) for notice in estimate.notices])

    def _carry_out(self, run: Run) -> Result:
        if stand_in := self._stand_in:
            problem, notices = try_functions(self.problem, run, of_vectors_only=True)
            return stand_in.solve(self.task, without_batches(problem), run).noting(*notices)
        has_model = self.problem.solvers or any(state.python for state in self.problem.limit_states.values())
        if has_model:
            run.budget = self.max_model_runs
        problem, notices = try_functions(self.problem, run)
        if self.max_model_runs and not has_model:
            text = "analysis.max_model_runs is not used: it counts the runs of functions and solvers, not of formulas"
            notices.append(Notice("unused-key", text, about=BUDGET_KEY))
        return self.task.solve(problem, run).noting(*notices)

    def _held_against_data(self, result: Result, run: Run) -> Result:
        if not measured(self.problem):
            return result
        from hpcrel.studies.data_check import held_against_data

        return held_against_data(result, without_batches(self.problem), run)

    def _out_of_runs(self, stop: BudgetSpent) -> Result:
        text = (
            f"max_model_runs = {self.max_model_runs:,} is too few: {stop.spent:,} are spent, and the next step alone "
            f"takes {stop.needed - stop.spent:,}. Raise it and run the job again into the same folder, whose log "
            "holds the runs of a costly model"
        )
        notices = (*self.notes, Notice("runs-exhausted", text, about=BUDGET_KEY))
        return Result(task=self.task.name, status="not-converged", notices=notices, model_runs=stop.spent)

    def failed(self, error: ModelError) -> Result:
        notice = Notice("model-failed", str(error), about="model")
        return Result(task=self.task.name, status="model-failed", notices=(*self.notes, notice))


def _of_limit_states(result: Result) -> Iterator[Notice]:
    """Each once, with all the limit states that it concerns."""
    concerned: dict[Notice, dict[str, None]] = {}
    for event, estimate in result.without_elements().items():
        for notice in estimate.notices:
            concerned.setdefault(notice, {})[event] = None
    for notice, events in concerned.items():
        names = ", ".join(events)
        yield notice.prefixed(f"{names}: ").by_default_about(names)
