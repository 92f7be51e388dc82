"""Where a surrogate must be right: the views of a problem that a task takes, and the box that holds them."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space, UntruncatedSpace
from hpcrel.model.distributions import Normal

Levels = Mapping[str, tuple[float, float]]
MOST_CORNERS = 8


def level_combinations(levels: Levels) -> list[dict[str, float]]:
    return [dict(zip(levels, values, strict=True)) for values in itertools.product(*levels.values())]


def views(
    evaluator: Evaluator, design: Mapping[str, float] | None, levels: Levels, untruncated: bool = False
) -> list[Space]:
    """The problem at one design: at each combination of noise levels, and at the corners of its ranges.

    Observed and uncertain variables have no standard normal space, so normal laws of the same moments stand for them.
    """
    problem, spaces = evaluator.problem, []
    for corner in _corners(list(problem.ranges.values())):
        space = Space(evaluator, design, dict(zip(problem.ranges, corner, strict=True)))
        if others := [name for name in problem.variables if name not in space.names]:
            moments = {name: space.moments[name] for name in others}
            laws = {
                name: Normal(mean=mean, std=std or 1e-9 * (abs(mean) or 1)) for name, (mean, std) in moments.items()
            }
            proxy = Evaluator(problem.replace(variables=problem.variables | laws), evaluator.run)
            space = Space(proxy, design, {key: value for key, value in space.pinned.items() if key[0] not in laws})
        spaces += [space.at(fixed=fixed) for fixed in level_combinations(levels)]
        if untruncated and any(getattr(variable, "is_truncated", False) for variable in problem.variables.values()):
            spaces.insert(0, UntruncatedSpace(space.evaluator, space.design, space.pinned))
    return spaces


def _corners(ranges: Sequence[tuple[float, float]]) -> list[tuple[float, ...]]:
    if 2 ** len(ranges) <= MOST_CORNERS:
        return list(itertools.product(*ranges))
    sides = np.random.default_rng(0).integers(2, size=(MOST_CORNERS // 2, len(ranges)))
    return [tuple(ends[side] for ends, side in zip(ranges, row, strict=True)) for row in (*sides, *(1 - sides))]


def enclosing_box(
    evaluator: Evaluator, designs: Sequence[Mapping[str, float]], reach: float, levels: Levels, untruncated: bool
) -> Floats:
    """(inputs, 2): the least and the greatest value of each input within `reach` of the means, at these designs."""
    extremes = []
    for number, design in enumerate(designs):
        try:
            for space in views(evaluator, design, levels, untruncated):
                points = space.mean_point.repeat(2, axis=1)
                points[space.transform.rows] = space.extent(reach)
                extremes.append(points)
        except InputError:
            # At a corner of the design bounds a law may be impossible, as one with a mean of 0 and a cov is.
            if number == 0:
                raise
    points = np.hstack(extremes)
    return np.column_stack([points.min(axis=1), points.max(axis=1)])
