"""g at the means over a grid of two design variables, for the chart of an optimiser's path."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.moving_laws import moving_parameters, stated_means
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.model.random_variable import EXTREMES

SIDE = 33


def landscape(space: Space, designs: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats] | tuple[None, None]:
    """The axes (2, n) about `designs`, and the values (limit states, n, n), with a row for each value of the second.

    Limit states that are not formulas are NaN. This is a drawing, and does not count as runs of the model.
    """
    problem = space.problem
    formulas = [name for name in problem.limit_states if space.evaluator.is_formula(name)]
    if len(problem.design) != 2 or not formulas or not _means_are_stated(problem):
        return None, None
    axes = np.empty((2, SIDE))
    for axis, (name, variable) in zip(axes, problem.design.items(), strict=True):
        low = min(each[name] for each in designs)
        high = max(each[name] for each in designs)
        room = max(0.5 * (high - low), 0.15 * variable.scale)
        axis[:] = np.linspace(max(variable.extent[0], low - room), min(variable.extent[1], high + room), SIDE)
    points, _ = stated_means(space, np.reshape(np.meshgrid(*axes), (2, -1)), counted=False)
    values = np.full((len(problem.limit_states), SIDE**2), np.nan)
    values[[name in formulas for name in problem.limit_states]] = space.evaluator.compiler.values(formulas)(points)[0]
    return axes, values.reshape(-1, SIDE, SIDE)


def _means_are_stated(problem: Problem) -> bool:
    """Whether each moving law has a `mean`, and nothing that would shift it. Else each point would need a law."""
    for name, _ in moving_parameters(problem):
        given = problem.variables[name].parameters
        shifted = getattr(problem.variables[name], "truncate", None) or not given.keys().isdisjoint(EXTREMES)
        if "mean" not in given or shifted or name in problem.conditions:
            return False
    return True
