"""Sequential optimisation and reliability assessment (Du and Chen 2004).

Each cycle solves a deterministic problem with g ≥ 0 at the target points of the last inverse analysis. A point is
held in u, not as a shift in x: the same for normal variables of fixed spread, and exact at the optimum for all others.

Sampled target points are noisy, so their cycles never stand still. They go on until several in a row agree within
their sampling error and show no drift. The last design is found from the average of those cycles' requirements.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.design.branch_and_bound import least_admissible
from hpcrel.design.local_pma import least_cost_in_few_runs
from hpcrel.design.slsqp import TINY, Cycle, Optimum, least_cost, objective_at
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.reliability.splitting.target_points import ProbablePoint, by_owner, joint_slack, values_at

MAX_CYCLES = 40
SLACK_TOLERANCE = 1e-4
COST_TOLERANCE = 1e-5
# Both are this much wider for solvers, whose printed results are rounded.
NOISY_FACTOR = 10
AVERAGED_CYCLES = 4
# In standard errors of one cycle. Two cycles differ by 1.4 of them.
NOISE_TOLERANCE = 4.5
# Distance over path length: about 1/3 for noise, and 1 for a straight line.
STRAIGHT = 0.7
NO_SLOPE = "no-slope"


def deterministic_optimum(space: Space, events: Iterable[str]) -> Optimum:
    """The least cost with g ≥ 0 at the means."""
    outputs: list[Output] = list(events)
    outputs += [
        Part("domain", name) for name, state in space.problem.limit_states.items() if name in outputs and state.domain
    ]

    def at_means(trial: Space) -> tuple[Floats, Floats]:
        values, gradients = trial.design_gradients(outputs, None)
        return values[:, 0], gradients[:, :, 0]

    def solve(start: Space, **options: Any) -> Optimum:
        if not outputs:
            return least_cost(start, lambda _: (np.empty(0), np.empty((0, len(space.design)))), **options)
        if start.evaluator.costly and (found := least_cost_in_few_runs(start, at_means)).status == "converged":
            return found.replace(cycles=())
        return least_cost(start, at_means, **options)

    return least_admissible(space, "deterministic design", solve)


def shifted_optimum(space: Space, points: Sequence[TargetPoint]) -> Optimum:
    """The least cost with g ≥ 0 at the target points, from the design of `space`."""
    sampled = _sampled(points)
    requirements = partial(_joint_slacks, sampled) if sampled else partial(_at_points, points)
    return least_admissible(space, "shifted design", partial(least_cost, requirements=requirements, nudge=not sampled))


def _sampled(points: Sequence[TargetPoint]) -> list[ProbablePoint]:
    return [point for point in points if isinstance(point, ProbablePoint)]


def _joint_slacks(points: Sequence[ProbablePoint], space: Space) -> tuple[Floats, Floats]:
    slacks, slopes = [], []
    for own in by_owner(points):
        # In the order in which `_at_points` returns them.
        groups = _grouped(own)
        values, gradients = _at_points(own, space)
        slack, weights = joint_slack(_sampled([point for group in groups.values() for point in group]), values)
        slacks.append(slack)
        with np.errstate(invalid="ignore"):
            slopes.append(weights @ gradients)
    return np.array(slacks), np.array(slopes)


def _grouped(points: Sequence[TargetPoint]) -> dict[tuple[Output, str], list[TargetPoint]]:
    groups: dict[tuple[Output, str], list[TargetPoint]] = {}
    for point in points:
        groups.setdefault((point.output, str(point.parameters)), []).append(point)
    return groups


def _at_points(points: Sequence[TargetPoint], space: Space) -> tuple[Floats, Floats]:
    values, gradients = [], []
    for (output, _), group in _grouped(points).items():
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
        if _sampled(points):
            return _sampled_cycles(space, method, targets, optimum, _sampled(points))
        cycles.append(
            Cycle(design=optimum.design, objective=optimum.objective, slack=min(point.slack for point in points))
        )
        tolerance = SLACK_TOLERANCE * (NOISY_FACTOR if space.evaluator.noisy else 1)
        met = all(point.slack >= -tolerance and point.converged for point in points)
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
    old, new = (np.array(list(cycle.design.values())) for cycle in (before, after))
    scales = np.array([variable.scale for variable in space.problem.design.values()])
    moved = float((np.abs(new - old) / np.clip(np.abs(new) / TINY, TINY * scales, scales)).max())
    factor = NOISY_FACTOR if space.evaluator.noisy else 1
    return moved < 1e-6 * factor or (
        moved < 1e-3 * factor
        and abs(after.objective - before.objective) <= COST_TOLERANCE * factor * abs(after.objective)
    )


def _sampled_cycles(
    space: Space, method: Method, targets: Mapping[str, float], optimum: Optimum, points: list[ProbablePoint]
) -> Optimum:
    """`points` are those of the first cycle, at the design of `optimum`."""
    cycles: list[Cycle] = []
    agreeing: list[list[ProbablePoint]] = []
    expected: dict[str, float] = {}
    refusals = 0
    notices = points[0].notices
    for number in range(1, MAX_CYCLES + 1):
        here = space.at(optimum.design)
        slacks = _slacks(points, np.array([point.value - point.offset for point in points]))
        cycles.append(Cycle(design=optimum.design, objective=optimum.objective, slack=min(slacks.values())))
        if obstacle := _obstacle(here, points, slacks):
            return optimum.replace(
                status="not-converged", optimiser="sora", cycles=tuple(cycles), notices=(*notices, obstacle)
            )
        agrees = optimum.status == "converged" and _agree(points, slacks, expected)
        agreeing = [*agreeing, points][-AVERAGED_CYCLES:] if agrees else []
        if len(agreeing) == AVERAGED_CYCLES and (number == MAX_CYCLES or not _drifting(space, cycles)):
            pooled = [point.replace(weight=point.weight / AVERAGED_CYCLES) for cycle in agreeing for point in cycle]
            optimum = shifted_optimum(here, pooled)
            cycles.append(Cycle(design=optimum.design, objective=optimum.objective))
            return optimum.replace(optimiser="sora", cycles=tuple(cycles), notices=optimum.notices + notices)
        optimum = shifted_optimum(here, points)
        refusals = 0 if optimum.status == "converged" else refusals + 1
        if refusals == AVERAGED_CYCLES or number == MAX_CYCLES:
            break
        there = space.at(optimum.design)
        expected = _slacks(points, values_at(there, points))
        if not agrees and not refusals and _swinging(cycles):
            there = space.at({name: (value + here.design[name]) / 2 for name, value in optimum.design.items()})
            optimum, expected = optimum.replace(design=there.design, objective=objective_at(there)), {}
        with space.run.independent("cycle", number):
            points = _sampled(method.target_points(there, targets, points))
    status = "infeasible" if optimum.status == "infeasible" else "not-converged"
    return optimum.replace(status=status, optimiser="sora", cycles=tuple(cycles), notices=optimum.notices + notices)


def _swinging(cycles: Sequence[Cycle]) -> bool:
    """Whether a step has failed to halve the miss, as when the points of one design mislead at the next."""
    misses = [-(cycle.slack or 0.0) for cycle in cycles[-2:]]
    return len(cycles) > 2 and misses[1] > misses[0] / 2 > 0


def _drifting(space: Space, cycles: Sequence[Cycle]) -> bool:
    """Whether the last designs move one way along a constraint. Noise alone takes them to and fro."""
    scales = [variable.scale for variable in space.problem.design.values()]
    path = np.array([list(cycle.design.values()) for cycle in cycles[-AVERAGED_CYCLES:]]) / scales
    travelled = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    return bool(np.linalg.norm(path[-1] - path[0]) > max(STRAIGHT * travelled, 1e-3))


def _obstacle(space: Space, points: Sequence[ProbablePoint], slacks: Mapping[str, float]) -> Notice | None:
    """Why the points cannot lead to a design, which does not show that there is none."""
    for own in by_owner(points):
        event = own[0].owner
        if not all(point.converged for point in own):
            return Notice(
                NO_SLOPE,
                f"{event} has no finite value at its target probability, so splitting cannot tell where to move",
                about=event,
            )
        if slacks[event] < 0 and any(point.flat for point in own):
            slopes = space.run.step("slopes", partial(_at_points, own, space))[1]
            if not slopes.any():
                return Notice(
                    NO_SLOPE,
                    f"{event} is flat at its target probability, as on a step, and gives the optimiser no slope",
                    about=event,
                )
    return None


def _slacks(points: Sequence[ProbablePoint], values: Floats) -> dict[str, float]:
    owners = np.array([point.owner for point in points])
    return {own[0].owner: joint_slack(own, values[owners == own[0].owner])[0] for own in by_owner(points)}


def _agree(points: Sequence[ProbablePoint], slacks: Mapping[str, float], expected: Mapping[str, float]) -> bool:
    """Whether, within sampling error, every target is met, and met exactly where the last cycle made it binding."""
    for own in by_owner(points):
        event, tolerance = own[0].owner, SLACK_TOLERANCE + NOISE_TOLERANCE * max(point.noise for point in own)
        binding = expected.get(event, np.inf) < 10 * SLACK_TOLERANCE
        if not -tolerance <= slacks[event] <= (tolerance if binding else np.inf):
            return False
    return bool(expected)
