"""g at the means over a grid of two design variables, for the chart of an optimiser's path."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space

SIDE = 33


def landscape(space: Space, designs: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats] | tuple[None, None]:
    """The axes (2, n) about `designs`, and the values (limit states, n, n), with a row for each value of the second.

    Limit states that are not formulas are NaN. This is a drawing, and does not count as runs of the model.
    """
    problem, compiler = space.problem, space.evaluator.compiler
    means = _moving_means(space) if len(problem.design) == 2 else None
    formulas = [name for name in problem.limit_states if space.evaluator.is_formula(name)]
    if means is None or not formulas:
        return None, None
    axes = np.empty((2, SIDE))
    for axis, (name, variable) in zip(axes, problem.design.items(), strict=True):
        low, high = min(each[name] for each in designs), max(each[name] for each in designs)
        room = max(0.5 * (high - low), 0.15 * variable.scale)
        axis[:] = np.linspace(max(variable.lower, low - room), min(variable.upper, high + room), SIDE)
    points = np.repeat(space.mean_point, SIDE**2, axis=1)
    points[-2:] = np.reshape(np.meshgrid(*axes), (2, -1))
    for row, formula in means.items():
        points[row] = compiler.values([Part("formula", formula)])(points)[0][0]
    values = np.full((len(problem.limit_states), SIDE**2), np.nan)
    values[[name in formulas for name in problem.limit_states]] = compiler.values(formulas)(points)[0]
    return axes, values.reshape(-1, SIDE, SIDE)


def _moving_means(space: Space) -> dict[int, str] | None:
    """The formula of each mean that follows the design, by row. None if one follows it and has no formula."""
    problem, means = space.problem, {}
    for row, variable in enumerate(problem.variables.values()):
        moving = {
            key: value
            for key, value in variable.parameters.items()
            if isinstance(value, str) and not problem.design.keys().isdisjoint(problem.underlying_names(value))
        }
        if moving and ("mean" not in variable.parameters or getattr(variable, "truncate", None)):
            return None
        if "mean" in moving:
            means[row] = moving["mean"]
    return means
