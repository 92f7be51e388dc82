"""The inputs as hpcrel understood them, for `hpcrel check` and for results."""

from typing import Any

from hpcrel.base.settings import describe
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep


def nominal_space(problem: Problem) -> Space:
    """The problem at its starting design, with ranges at their middles."""
    return Space(Evaluator(problem), parameters={key: (low + high) / 2 for key, (low, high) in problem.ranges.items()})


def understood(whole: Job | Sweep) -> dict[str, Any]:
    """Runs no model, but refuses impossible distributions and correlations. A sweep is shown at its first point."""
    job = whole.first if isinstance(whole, Sweep) else whole
    problem, space = job.problem, nominal_space(job.problem)
    space.transform  # noqa: B018  (building it checks the correlations)
    variables = {}
    for name, variable in problem.variables.items():
        given = {key: value for key, value in variable.describe().items() if key not in ("type", "data")}
        count = len(data) if (data := getattr(variable, "data", None)) else problem.sample_sizes.get(name)
        mean, std = space.moments[name]
        variables[name] = {
            "distribution": variable.distribution,
            "given": given,
            "mean": mean,
            "std": std,
            "sample_size": count,
        }
    fields = problem.describe()
    tables = (
        "constants",
        "design",
        "correlations",
        "definitions",
        "solvers",
        "limit_states",
        "systems",
        "objective",
        "constraints",
    )
    settings = job.task.describe()
    method = {key: value for key, value in settings.pop("method").items() if key not in settings}
    return {
        "title": problem.title,
        "seed": job.seed,
        "variables": variables,
        **{table: _without_types(fields[table]) for table in tables if fields.get(table)},
        "analysis": _without_types({"task": job.task.name, "method": job.task.method.name, **settings, **method}),
        **({"surrogate": _without_types(job.surrogate.describe())} if job.surrogate else {}),
        **(
            {"sweep": describe({key: list(values) for key, values in whole.grid.items()})}
            if isinstance(whole, Sweep)
            else {}
        ),
        "work": whole.work(),
    }


def _without_types(value: Any) -> Any:
    if isinstance(value, dict):
        typed = isinstance(value.get("type"), str) and value["type"][:1].isupper()
        return {key: _without_types(item) for key, item in value.items() if not (typed and key == "type")}
    return [_without_types(item) for item in value] if isinstance(value, list) else value
