"""Build a job from a document: the tables of a job file, in which Python objects may stand for any table."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from hpcrel.api import catalog
from hpcrel.api.keys import sweep_grid, with_settings
from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.notices import Notice
from hpcrel.base.settings import Count, Settings, Whole
from hpcrel.model.features import features_of
from hpcrel.model.problem import Problem
from hpcrel.model.variables import Observed
from hpcrel.reliability.method import METHOD_FOR, Method
from hpcrel.reliability.task import Task
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep

_PROBLEM_KEYS = [key for key in Problem.model_fields if key != "on_failure"]
_JOB_KEYS = ["seed", "analysis", "surrogate", "sweep"]


class _Seed(Settings):
    seed: Whole


class _Budget(Settings):
    max_model_runs: Count | None


def build(
    document: Mapping[str, Any], reading: Callable[[], AbstractContextManager[None]] = nullcontext
) -> Job | Sweep:
    """`reading` surrounds the later building of a sweep's points, which must find the same files."""
    if not document.get("sweep"):
        return build_job(document)
    grid = sweep_grid(document)

    def point(settings: Mapping[str, Any]) -> Job:
        with reading():
            return build_job(with_settings(document, settings))

    return Sweep(grid, point)


def build_job(document: Mapping[str, Any]) -> Job:
    for key in document:
        if key not in (*_PROBLEM_KEYS, *_JOB_KEYS, "on_failure"):
            raise InputError(
                f"unknown key; {_misplaced(key, document) or suggest(key, _PROBLEM_KEYS + _JOB_KEYS)}", key
            )
    analysis = dict(_table(document, "analysis"))
    fields = {key: value for key, value in document.items() if key not in _JOB_KEYS}
    for section, make in (("variables", _variable), ("solvers", lambda table: catalog.load(catalog.SOLVER)(**table))):
        fields[section] = dict(_table(document, section))
        for name, value in fields[section].items():
            with located(f"{section}.{name}"):
                fields[section][name] = make(value) if isinstance(value, Mapping) else _not_plain(value)
    if "on_failure" in analysis:
        fields["on_failure"] = analysis.pop("on_failure")
    problem = Problem(**fields).scalars
    with located("analysis"):
        budget = _Budget(max_model_runs=analysis.pop("max_model_runs", None)).max_model_runs
        keys_without_method = _keys_without_method(analysis, problem)
        task, notes = _task(analysis, problem)
    surrogate = document.get("surrogate")
    if surrogate is not None and not isinstance(surrogate, Settings):
        table = _table(document, "surrogate")
        with located("surrogate"):
            surrogate = catalog.load(catalog.SURROGATE)(**table)
    seed = _Seed(seed=document.get("seed", 1)).seed
    return Job(problem, task, seed, surrogate, notes, keys_without_method, budget)  # type: ignore[arg-type]


def _keys_without_method(analysis: Mapping[str, Any], problem: Problem) -> frozenset[str] | None:
    if analysis.get("method") is not None or _required_methods(problem):
        return None
    return frozenset(key for key, value in analysis.items() if value is not None and key != "method")


def _required_methods(problem: Problem) -> list[str]:
    """Those that the kinds of the variables call for."""
    return [METHOD_FOR[kind] for kind in ("uncertain", "observed") if problem.names_of(kind)]


def _default_method(task_type: type[Task], problem: Problem) -> str:
    if required := _required_methods(problem):
        return required[0]
    if _refuses(catalog.method_class(task_type.default_method, "method"), problem):
        return METHOD_FOR["random"]
    return task_type.default_method


def _refuses(method: Method | type[Method], problem: Problem) -> bool:
    """A method that nobody chose then gives way to one that takes the problem."""
    return any(feature in method.refuses for feature, _ in features_of(problem))


def _misplaced(key: str, document: Mapping[str, Any]) -> str | None:
    """For a key that lacks its table, as in `--set samples=1e7`."""
    owners = [name for name, table in document.items() if isinstance(table, Mapping) and key in table]
    if key in _all_analysis_keys() and "analysis" not in owners:
        owners.append("analysis")
    places = " or ".join(f"'{owner}.{key}'" for owner in owners)
    return f"did you mean {places}?" if owners else None


def _table(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table, such as [{key}]", key)
    return table


def _not_plain(value: Any) -> Any:
    if isinstance(value, str | int | float | list):
        raise InputError("must be a table of settings; a fixed number belongs in [constants]")
    return value


def _variable(table: Mapping[str, Any]) -> Any:
    settings = dict(table)
    if "distribution" in settings:
        return catalog.distribution_class(settings.pop("distribution"))(**settings)
    if settings.keys() == {"data"}:
        return Observed(**settings)
    raise InputError(f"this key is required; {suggest('', catalog.DISTRIBUTIONS)}", "distribution")


def _task(analysis: dict[str, Any], problem: Problem) -> tuple[Task, tuple[Notice, ...]]:
    task_type = catalog.look_up(catalog.TASKS, analysis.pop("task", "reliability"), "task")
    chosen = analysis.pop("method", None)
    used = set(task_type.model_fields)
    if chosen is None:
        chosen = _default_method(task_type, problem)
    method = _method(chosen, "method", analysis, used, problem)
    notes = []
    for key in sorted(analysis.keys() - used):
        if key not in (known := _all_analysis_keys()):
            raise InputError(f"unknown key; {suggest(key, known)}", key)
        # Not an error, so that the task or the method of a job can be changed by --set or swept.
        notes.append(
            Notice(
                "unused-key",
                f'analysis.{key} is not used by task "{task_type.name}" with method "{method.name}"',
                about=f"analysis.{key}",
            )
        )
    own = {key: value for key, value in analysis.items() if key in task_type.model_fields}
    return task_type(method=method, **own), tuple(notes)


def _method(chosen: Any, key: str, analysis: Mapping[str, Any], used: set[str], problem: Problem) -> Method:
    """A method takes its settings from the analysis table, as does the `inner` method that it may wrap."""
    method_type = type(chosen) if isinstance(chosen, Method) else catalog.method_class(chosen, key)
    used.update(method_type.model_fields)
    own = {name: value for name, value in analysis.items() if name in method_type.model_fields}
    if "inner" in method_type.model_fields:
        default = getattr(chosen, "inner", method_type.model_fields["inner"].get_default(call_default_factory=True))
        if not isinstance(chosen, Method) and isinstance(default, Method) and _refuses(default, problem):
            default = METHOD_FOR["random"]
        others = {name: value for name, value in analysis.items() if name != "inner"}
        own["inner"] = _method(own.get("inner", default), "inner", others, used, problem)
    method: Method = chosen.replace(**own) if isinstance(chosen, Method) else method_type(**own)
    return method


def _all_analysis_keys() -> list[str]:
    keys = {"task": None, "on_failure": None, "max_model_runs": None}
    for path in (*catalog.METHODS.values(), *catalog.TASKS.values()):
        keys |= dict.fromkeys(catalog.load(path).model_fields)
    return list(keys)
