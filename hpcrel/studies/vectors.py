"""Give a result what it needs to be read in terms of vectors and fields, of which tasks know nothing."""

import numpy as np

from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.compiler import Compiler, Part
from hpcrel.model.problem import Problem
from hpcrel.model.vectors.algebra import element_names
from hpcrel.model.vectors.lowering import MOST_MEMBERS
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.result import FieldSummary, Result, SeriesSummary
from hpcrel.reliability.task import Task

# Losing this share of the variance raises an index of 3.8 by 0.02, and so lowers Pf by 7%.
NOTABLE_LOSS = 0.01


def refuse_measured_vectors(task: Task, problem: Problem) -> None:
    """One sampling error moves all elements together. Drawn for each on its own, it would average out."""
    if not problem.vectors.sizes:
        return
    from hpcrel.epistemic.few_samples.sampling_rules import FewMeasurements

    for name in task.sample_sizes(problem) if isinstance(task, FewMeasurements) else ():
        if (owner := problem.vectors.owner(name)) != name:
            raise InputError(
                "the elements of a vector would share the error of their measurements, which this task cannot follow; "
                "state the greatest or least of them by maximum_of or minimum_of, or put the measurements into a "
                'factor of its own; task = "reliability" takes the parameters as exact',
                f"variables.{owner}",
            )


def with_vectors(result: Result, problem: Problem) -> Result:
    layout = problem.vectors
    series = {
        name: SeriesSummary(size=each.size, along=each.along, positions=each.positions)
        for name, each in layout.series.items()
    }
    fields = {
        name: FieldSummary(
            size=len(each.points), modes=each.modes, lost_variance=each.lost_variance, points=each.points
        )
        for name, each in layout.fields.items()
    }
    if not series and not fields:
        return result
    notices = [_loss_notice(name, field) for name, field in fields.items() if field.lost_variance > NOTABLE_LOSS]
    for name, estimate in result.limit_states.items():
        if name in series and series[name].size > MOST_MEMBERS and estimate.checked == "unchecked":
            notices.append(_length_notice(name, series[name], estimate))
    return result.replace(
        series=series or None,
        random_fields=fields or None,
        limit_states=_with_field_values(result, problem) if fields else result.limit_states,
    ).noting(*notices)


def _loss_notice(name: str, field: FieldSummary) -> Notice:
    text = (
        f"the {len(field.modes)} modes of the field {name} leave out {field.lost_variance:.1%} of its variance, all "
        "of it in short waves; that matters little to an average, but if local values decide failure, Pf is too low: "
        "raise field.modes and compare"
    )
    return Notice("lost-variance", text, about=name)


def _length_notice(name: str, series: SeriesSummary, estimate: Estimate) -> Notice:
    text = (
        f'{name} has {series.size:,} elements, of which method "{estimate.method}" follows only the nearest to '
        'failure, so Pf may be many times too low: use method = "auto"'
    )
    return Notice("long-series", text, about=name)


def _with_field_values(result: Result, problem: Problem) -> dict[str, Estimate]:
    """Design points get the elements of the fields. Of the elements of a limit state, only the likeliest's do."""
    names = problem.vectors.elements(problem.vectors.fields)
    program = Compiler(problem).values([Part("formula", name) for name in names])
    estimates = dict(result.limit_states)
    left_out: set[str] = set()
    for name, series in problem.vectors.series.items():
        members = [member for member in element_names(name, series.size) if member in estimates]
        left_out.update(sorted(members, key=lambda member: -(estimates[member].pf or 0))[1:])
    for name, estimate in estimates.items():
        points = getattr(estimate, "design_points", ())
        if points and name not in left_out:
            given = [{**result.design, **point.x} for point in points]
            values = program(np.array([[each.get(row, np.nan) for each in given] for row in problem.inputs]))[0]
            whole = [
                point.replace(x=point.x | dict(zip(names, column, strict=True)))
                for point, column in zip(points, values.T.tolist(), strict=True)
            ]
            estimates[name] = estimate.replace(design_points=tuple(whole))
    return estimates
