"""Sequential optimisation and reliability assessment (Du and Chen 2004).

Each cycle solves a deterministic problem with g ≥ 0 at the target points of the last inverse analysis. A point is
held in u, not as a shift in x: the same for normal variables of fixed spread, and exact at the optimum for all others.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.design.programming import Cycle, Optimum, least_cost
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import Method, TargetPoint

MAX_CYCLES = 40
SLACK_TOLERANCE = 1e-4
COST_TOLERANCE = 1e-5


def deterministic_optimum(space: Space, events: Iterable[str]) -> Optimum:
    """The least cost with g ≥ 0 at the means."""
    outputs: list[Output] = list(events)
    outputs += [
        Part("domain", name) for name, state in space.problem.limit_states.items() if name in outputs and state.domain
    ]

    def at_means(trial: Space) -> tuple[Floats, Floats]:
        values, gradients = trial.design_gradients(outputs, None)
        return values[:, 0], gradients[:, :, 0]

    return space.run.map("deterministic design", lambda _: least_cost(space, at_means), 1)[0]


def shifted_optimum(space: Space, points: Sequence[TargetPoint]) -> Optimum:
    """The least cost with g ≥ 0 at the target points, from the design of `space`."""
    return space.run.map("shifted design", lambda _: least_cost(space, partial(_at_points, points)), 1)[0]


def _at_points(points: Sequence[TargetPoint], space: Space) -> tuple[Floats, Floats]:
    groups: dict[tuple[Output, str], list[TargetPoint]] = {}
    for point in points:
        groups.setdefault((point.output, str(point.parameters)), []).append(point)
    values, gradients = [], []
    for (output, _), group in groups.items():
        pinned = space.at(parameters=group[0].parameters) if group[0].parameters else space
        value, gradient = pinned.design_gradients([output], np.column_stack([point.u for point in group]))
        values.append(value[0])
        gradients.append(gradient[0].T)
    return np.concatenate(values), np.concatenate(gradients)


def sora(space: Space, method: Method, targets: Mapping[str, float], start: Optimum) -> Optimum:
    """Stops when every target is met and the cost has stopped changing: the first feasible cycle can overshoot."""
    optimum = start
    points: list[TargetPoint] = []
    cycles: list[Cycle] = []
    for _ in range(MAX_CYCLES):
        here = space.at(optimum.design)
        points = method.target_points(here, targets, points)
        cycles.append(
            Cycle(design=optimum.design, objective=optimum.objective, slack=min(point.slack for point in points))
        )
        met = all(point.slack >= -SLACK_TOLERANCE and point.converged for point in points)
        settled = len(cycles) > 1 and _settled(space, cycles[-2], cycles[-1])
        if settled and optimum.status == "converged" and met:
            return optimum.replace(optimiser="sora", cycles=tuple(cycles))
        if (settled and optimum.status != "converged") or (len(cycles) > 2 and cycles[-3].design == optimum.design):
            break
        optimum = shifted_optimum(here, points)
    # The target points are necessary conditions, so a cycle that cannot meet them shows that nothing can.
    status = "infeasible" if optimum.status == "infeasible" else "not-converged"
    return optimum.replace(status=status, optimiser="sora", cycles=tuple(cycles))


def _settled(space: Space, before: Cycle, after: Cycle) -> bool:
    moved = max(abs(after.design[name] - before.design[name]) / v.scale for name, v in space.problem.design.items())
    return moved < 1e-6 or (
        moved < 1e-3 and abs(after.objective - before.objective) <= COST_TOLERANCE * abs(after.objective)
    )
