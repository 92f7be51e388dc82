"""The public functions: one for each task, and `run_job` for a job file."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, Protocol

from hpcrel.api.document import build
from hpcrel.api.execute import execute
from hpcrel.api.job_file import load_job
from hpcrel.base.errors import InputError
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.reliability.result import AnalysisError, Result
from hpcrel.runtime.session import Execution
from hpcrel.runtime.world import connect
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep

_SHARED_DOCUMENTATION = """

    `method` is a method such as `Form()`, or its name. Further keywords are the keys of a job's [analysis] table,
    `seed`, `surrogate`, `sweep`, and the options of `run_job`. Raises AnalysisError, which holds the partial result,
    if there is no result to trust.
    """


class Verb(Protocol):
    def __call__(self, problem: Problem, method: Method | str | None = None, **settings: Any) -> Result: ...


def run_job(file: str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **options: Any) -> Result:
    """Run a job file, with `settings` changed by dotted key.

    Options: `out` (a folder for the checkpoint and the result; running again into it resumes), `fresh`,
    `checkpoint_every` (seconds), `progress`, and `comm` (an mpi4py communicator; by default all launched ranks).
    """
    return _run(lambda: load_job(file, settings), options)


def _run(make_job: Callable[[], Job | Sweep], options: dict[str, Any]) -> Result:
    communicator = options.pop("comm", None)
    execution = Execution(**options)
    with closing(connect(communicator)) as world, world.guard():
        result, failure = execute(make_job(), execution, world)
    if failure:
        raise failure
    if result.status != "converged":
        raise AnalysisError(result)
    return result


def _in_notebook(result: Result) -> str:
    from hpcrel.report.page import notebook_html

    return notebook_html(result.to_dict(), result.arrays())


Result.as_html = _in_notebook


def _verb(task: str, summary: str) -> Verb:
    def verb(problem: Problem, method: Method | str | None = None, **settings: Any) -> Result:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, got {type(problem).__name__}")
        options = {key: settings.pop(key) for key in (*Execution.model_fields, "comm") if key in settings}
        document = {name: getattr(problem, name) for name in Problem.model_fields}
        document |= {key: settings.pop(key) for key in ("seed", "surrogate", "sweep") if key in settings}
        return _run(lambda: build(document | {"analysis": {**settings, "task": task, "method": method}}), options)

    verb.__name__ = verb.__qualname__ = task
    verb.__doc__ = summary + _SHARED_DOCUMENTATION
    return verb


reliability = _verb("reliability", "The probability of failure of every limit state, at the starting design.")
truncation = _verb("truncation", "The probability of failure with and without the variables' truncation.")
optimize = _verb("optimize", "The cheapest design that meets the reliability targets.")
eri = _verb("eri", "How far few measurements raise each limit state's target index.")
confidence = _verb("confidence", "The distribution of beta over the parameters that the measurements allow.")
coverage = _verb("coverage", "How often designing from few measurements truly meets the target.")
pareto = _verb("pareto", "The trade-off between cost and transmitted variance under the reliability targets.")
redesign = _verb("redesign", "Safety margins for a design that will be tested once, and perhaps redesigned.")
