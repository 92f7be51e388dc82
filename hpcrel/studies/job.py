"""A job: a problem, a task and a seed, perhaps on a surrogate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from hpcrel.base.errors import ModelError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.evaluator import FAILED_RUNS, model_runs
from hpcrel.evaluation.trial import try_functions, without_batches
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.result import Result
from hpcrel.reliability.task import Task
from hpcrel.runtime.run import Run


class StandIn(Protocol):
    """Carries out a task on a cheaper model."""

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

    def __post_init__(self) -> None:
        self.task.check(self.problem)
        if self.surrogate:
            self.surrogate.check(self.task, self.problem)

    def describe(self) -> dict[str, Any]:
        """All that the result depends on."""
        surrogate = {"surrogate": self.surrogate.describe()} if self.surrogate else {}
        return {
            **self.problem.describe(),
            "type": "Job",
            "seed": self.seed,
            "analysis": self.task.describe(),
            **surrogate,
        }

    def work(self) -> str:
        return self.surrogate.work(self.task, self.problem) if self.surrogate else self.task.work(self.problem)

    def solve(self, run: Run) -> Result:
        before, costly = run.tally.copy(), run.costly
        try:
            with run.seeded(self.seed):
                if self.surrogate:
                    result = self.surrogate.solve(self.task, without_batches(self.problem), run)
                else:
                    problem, of_functions = try_functions(self.problem, run)
                    result = self.task.solve(problem, run).noting(*of_functions)
        finally:
            run.costly = costly
        spent = run.tally - before
        notices = [*self.notes, *result.notices, *_of_limit_states(result)]
        if spent[FAILED_RUNS]:
            text = f"the model gave no value at {spent[FAILED_RUNS]:,} points, which were counted as failures"
            notices.append(Notice("failed-runs", text, about="analysis.on_failure"))
        return result.replace(
            notices=tuple(dict.fromkeys(notice.by_default_about("analysis") for notice in notices)),
            limit_states={event: _about(event, estimate) for event, estimate in result.limit_states.items()},
            model_runs=model_runs(spent),
        )

    def failed(self, error: ModelError) -> Result:
        notice = Notice("model-failed", str(error), about="model")
        return Result(task=self.task.name, status="model-failed", notices=(*self.notes, notice))


def _about(event: str, estimate: Estimate) -> Estimate:
    return estimate.replace(notices=[notice.by_default_about(event) for notice in estimate.notices])


def _of_limit_states(result: Result) -> Iterator[Notice]:
    """Each once, with all the limit states that it concerns."""
    concerned: dict[Notice, dict[str, None]] = {}
    for event, estimate in result.limit_states.items():
        for notice in estimate.notices:
            concerned.setdefault(notice, {})[event] = None
    for notice, events in concerned.items():
        names = ", ".join(events)
        yield notice.prefixed(f"{names}: ").by_default_about(names)
