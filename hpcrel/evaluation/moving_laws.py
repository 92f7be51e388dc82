"""Laws that move with the design: their parameters and their means at many designs (design variables, n) at once."""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem


def moving_parameters(problem: Problem) -> dict[tuple[str, str], str]:
    """The formula of each parameter that depends on the design, also through a variable; by (variable, parameter)."""
    if not problem.design_in_laws:
        return {}
    moving = {
        (name, key): text
        for name, variable in problem.variables.items()
        for key, text in variable.parameters.items()
        if isinstance(text, str) and not problem.design.keys().isdisjoint(problem.underlying_names(text))
    }
    names = {name for name, _ in moving}
    for name, keys in problem.conditions.items():
        for key, parents in keys.items():
            if not names.isdisjoint(parents):
                moving[name, key] = str(problem.variables[name].parameters[key])
                names.add(name)
    return moving


def stated_means(
    space: Space, designs: Floats, *, counted: bool = True
) -> tuple[Floats, dict[tuple[str, str], Floats]]:
    """The points (inputs, n) with each `mean` as its formula gives it, and the values (n) of all moving parameters.

    A moving law that is truncated, conditional or given otherwise has another expected value: see `mean_points`.
    Unless `counted`, the formulas do not add to the run's evaluations.
    """
    problem = space.problem
    points = np.repeat(space.mean_point, designs.shape[1], axis=1)
    points[len(problem.variables) :] = designs
    formulas = moving_parameters(problem)
    if not formulas:
        return points, {}
    outputs = [Part("formula", text) for text in formulas.values()]
    if counted:
        values = space.evaluator.values(outputs, points, keep_nan=True)
    else:
        values, _ = space.evaluator.compiler.values(outputs)(points)
    parameters = dict(zip(formulas, values, strict=True))
    for (name, key), value in parameters.items():
        if key == "mean":
            points[problem.inputs.index(name)] = value
    return points, parameters


def mean_points(space: Space, designs: Floats) -> Floats:
    """The points (inputs, n) with every variable at its expected value."""
    problem = space.problem
    points, parameters = stated_means(space, designs)
    moving = {name for name, _ in parameters}
    for row, (name, variable) in enumerate(problem.variables.items()):
        stated = getattr(variable, "states_its_mean", "mean" in variable.parameters) and name not in problem.conditions
        if name in moving and not stated:
            points[row] = [space.at(named(space, design)).moments[name][0] for design in designs.T]
    return points


def named(space: Space, design: Floats) -> dict[str, float]:
    """One design, by the names of its variables."""
    return dict(zip(space.design, design.tolist(), strict=True))
