"""What a call from Python does: build the job, run it, and raise or warn. The tasks' functions are in `tasks/`."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

from hpcrel.api.document import build
from hpcrel.api.execute import execute
from hpcrel.api.job_file import load_job
from hpcrel.base.errors import InputError
from hpcrel.base.notices import HpcrelWarning
from hpcrel.model.limit_state import FailurePolicy
from hpcrel.model.problem import Problem
from hpcrel.reliability.keywords import MethodKeys
from hpcrel.reliability.result import AnalysisError, Result
from hpcrel.runtime.session import Execution
from hpcrel.runtime.world import connect
from hpcrel.studies.job import Job, StandIn
from hpcrel.studies.sweep import Sweep

Function = TypeVar("Function", bound=Callable[..., Any])

if TYPE_CHECKING:

    class JobResult(Result):
        """A type checker cannot know the task of a job file, so it allows the attributes of any."""

        def __getattr__(self, name: str) -> Any: ...

else:
    JobResult = Result


class ExecutionKeys(TypedDict, total=False):
    out: str | os.PathLike[str] | None
    fresh: bool
    keep_runs: bool
    checkpoint_every: float
    progress: bool
    comm: Any


class JobKeys(ExecutionKeys, total=False):
    seed: int
    surrogate: StandIn | Mapping[str, Any] | None
    sweep: Mapping[str, Any] | None
    on_failure: FailurePolicy
    max_model_runs: float


class Keys(JobKeys, MethodKeys, total=False):
    """The keywords that all tasks share."""


_JOB_KEYS = """\
seed : int, default 1
    One seed gives the same digits on any number of ranks.
surrogate : Surrogate, optional
    Do the task on a Kriging model of the limit states.
sweep : dict, optional
    Lists of values by dotted key, such as ``{"variables.load.std": [1, 2]}``. The result then has `points`.
on_failure : {"stop", "continue", "collapse"}, optional
    What to do where the model gives no value, in place of the problem's own choice.
max_model_runs : int, optional
    One budget for the runs of functions and solvers, which all limit states share. It is never exceeded.
"""
_EXECUTION_KEYS = """\
out : path, optional
    A folder for the result, the report and the checkpoint. Calling again with it resumes.
fresh : bool, default False
    Replace what `out` holds, and start again. A log of model runs is set aside.
keep_runs : bool, default False
    With `fresh`: reuse the logged model runs instead.
checkpoint_every : float, default 30
    Seconds between checkpoints.
progress : bool, default False
    Show the progress.
comm : mpi4py communicator, optional
    The ranks that share the work; by default all that were launched. Each of them makes the same call.
"""
_OUTCOMES = """
Raises
------
InputError
    The problem, a setting or the folder cannot be used.
ModelError
    The model gave no value.
AnalysisError
    There is no result to trust. The error holds what was found.

Warns
-----
HpcrelWarning
    For each of the result's `notices`, on the first rank.

"""


def with_shared_keys(function: Function) -> Function:
    """Complete the docstring of a task's function."""
    return _documented(function, _JOB_KEYS + _EXECUTION_KEYS)


def _documented(function: Function, keys: str) -> Function:
    shared = f"Other Parameters\n----------------\n{keys}{_OUTCOMES}"
    own = inspect.cleandoc(function.__doc__ or "")
    later = "References\n---" if "References\n---" in own else "Examples\n---"
    function.__doc__ = own.replace(later, shared + later, 1)
    return function


def run_job(
    file: str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **options: Unpack[ExecutionKeys]
) -> JobResult:
    """Run a job file.

    Parameters
    ----------
    file : path
        The TOML file. Files that it names are found relative to it.
    settings : dict, optional
        Values to change, by dotted key, as with ``--set``.

    Returns
    -------
    Result
        Of the type that the job's task returns.

    Examples
    --------
    >>> result = hr.run_job("shaft.toml", {"analysis.method": "form"})
    >>> result.task
    'reliability'
    """
    result: JobResult = _run(lambda: load_job(file, settings), dict(options), stacklevel=3)
    return result


_documented(run_job, _EXECUTION_KEYS)


def run_task(task: str, arguments: Mapping[str, Any]) -> Any:
    """`arguments` are the `locals()` of a task's function. One that is None is left to the task's own default."""
    settings = {key: value for key, value in arguments.items() if value is not None}
    problem = settings.pop("problem", None)
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, got {type(problem).__name__}")
    settings |= settings.pop("keys")
    options = {key: settings.pop(key) for key in (*Execution.model_fields, "comm") if key in settings}
    document = {name: getattr(problem, name) for name in Problem.model_fields}
    document |= {key: settings.pop(key) for key in ("seed", "surrogate", "sweep") if key in settings}
    document["analysis"] = settings | {"task": task}
    return _run(lambda: build(document), options, stacklevel=4)


def _run(make_job: Callable[[], Job | Sweep], options: dict[str, Any], stacklevel: int) -> Any:
    """`stacklevel` leads from here to the user's call."""
    communicator = options.pop("comm", None)
    execution = Execution(**options)
    with closing(connect(communicator)) as world, world.guard():
        result, failure = execute(make_job(), execution, world)
        # Within the guard, so that a warning which a filter turns into an error is raised on every rank.
        if world.rank == 0 and result.status == "converged":
            for notice in result.notices:
                warnings.warn(HpcrelWarning(notice), stacklevel=stacklevel)
    if failure:
        raise failure
    if result.status != "converged":
        raise AnalysisError(result)
    return result


def _in_notebook(result: Result) -> str:
    from hpcrel.report.page import notebook_html

    return notebook_html(result.to_dict(), result.arrays())


Result.as_html = _in_notebook
