"""The true runs that it takes to believe a surrogate.

Kriging is sure of itself wherever the runs so far look smooth, so it would not ask for these. A failure must be seen on
the model, or else the tail be searched; and sentries look for ways to fail of which no run has given a hint.
"""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.surrogate.emulator import Emulator
from hpcrel.surrogate.improvement import highest_on_sphere
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.metamodel import REACH
from hpcrel.surrogate.survey import Survey

# A failure region that begins this much farther out than beta adds a few per cent to Pf.
MARGIN = 0.75
# Of so many directions in which a plane of failure might lie, a run at a corner must be the first to test this share.
DIRECTIONS, LEAST_GAIN = 1000, 0.015
CORNERS = 200
# So many failed runs are traced back towards the origin: those that the known failure regions explain least.
TRACED = 3
# A tail is covered if no point of its sphere can lie below this share of the lowest run that was made on it.
COVERED = 0.75


def sentries(learner: Learner, space: Space, event: str, radius: float, known: Floats) -> Floats:
    """(inputs, m): points that the surrogate calls safe, and that no point of `known` lies near.

    They lie at `radius` on the axes and on the way to far failures, and at corners towards the gaps that are left.
    """
    used = learner.emulator.evaluator.compiler.inputs_used(event)
    axes = np.eye(space.dimension)[:, [name in used for name in space.names]]

    def apart(u: Floats, known: Floats) -> Floats:
        kept = [each for each in u.T if is_apart(learner, space, each, known)]
        return space.physical(np.column_stack(kept), exact=True) if kept else known[:, :0]

    u = np.hstack([radius * axes, -radius * axes, _towards_failures(learner, space, event, axes, radius)])
    on_sphere = apart(u[:, _is_safe(learner, event, space.physical(u, exact=True))], known)
    known = np.hstack([known, on_sphere])
    return np.hstack([on_sphere, apart(_corners(learner, space, event, axes, radius, known), known)])


def _towards_failures(learner: Learner, space: Space, event: str, axes: Floats, radius: float) -> Floats:
    """A far failure may be the only sign of a mode, which a smooth surrogate takes for a bend of a known one."""
    runs = learner.knowledge.points
    u = axes @ (axes.T @ _in_standard_space(learner, space, runs[:, ~_is_safe(learner, event, runs)]))
    lengths = np.linalg.norm(u, axis=0)
    u = radius * u[:, lengths > radius + MARGIN] / lengths[lengths > radius + MARGIN]
    if not u.size:
        return axes[:, :0]
    values = learner.emulator.predict([event], space.physical(u, exact=True))[0][0]
    return np.asarray(u[:, np.argsort(-values, kind="stable")[:TRACED]])


def _corners(learner: Learner, space: Space, event: str, axes: Floats, radius: float, known: Floats) -> Floats:
    """A safe run at u rules out every plane of failure that it lies beyond: those with normals e where e·u > β."""
    count = axes.shape[1]
    if count < 2:
        return axes[:, :0]
    beta = radius - MARGIN
    generator = np.random.default_rng(count)
    # The square makes some normals lean on few variables, as those of real modes do.
    normals = generator.standard_normal((DIRECTIONS, count))
    normals[::2] *= np.abs(normals[::2])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True) @ axes.T
    sizes = np.resize([radius / np.sqrt(count), max(beta, radius / np.sqrt(count))], CORNERS)
    corners = axes @ generator.choice([-1.0, 1.0], (count, CORNERS)) * sizes
    corners = corners[:, _is_safe(learner, event, space.physical(corners, exact=True))]
    safe_runs = _in_standard_space(learner, space, known[:, _is_safe(learner, event, known)])
    untested = ~(normals @ safe_runs > beta).any(axis=1)
    tests = normals @ corners > beta
    chosen = []
    while (gains := tests[untested].sum(axis=0)).max(initial=0) >= LEAST_GAIN * DIRECTIONS:
        chosen.append(int(gains.argmax()))
        untested &= ~tests[:, chosen[-1]]
    return np.asarray(corners[:, chosen])


def _in_standard_space(learner: Learner, space: Space, runs: Floats) -> Floats:
    """u of those `runs` that were made at about the design of `space`."""
    rows = [row for row in learner.rows_read if row >= len(space.problem.variables)]
    is_here = (np.abs(runs - space.mean_point) <= MARGIN * space.spreads[:, None])[rows].all(axis=0)
    if not is_here.any():
        return np.empty((space.dimension, 0))
    with np.errstate(all="ignore"):
        u = space.transform.to_standard(runs[:, is_here])
    return u[:, np.isfinite(u).all(axis=0)]


def _is_safe(learner: Learner, event: str, points: Floats) -> np.ndarray:
    if not points.size:
        return np.zeros(0, bool)
    return np.asarray(learner.emulator.predict([event], points)[0][0] > 0)


def is_apart(learner: Learner, space: Space, u: Floats, known: Floats) -> bool:
    """Whether the model can be run at u, and no point of `known` lies within about `MARGIN` of it."""
    step = MARGIN / 2 / np.linalg.norm(u)
    point, inner, outer = space.physical(np.outer(u, [1, 1 - step, 1 + step]), exact=True).T
    # In a long tail, a step in u is far more than a standard deviation.
    spreads = np.maximum(space.spreads, np.abs(outer - inner) / MARGIN)
    rows = learner.rows_read
    distances = np.linalg.norm((known[rows] - point[rows, None]) / spreads[rows, None], axis=0)
    return bool(distances.min() > MARGIN and learner.needed(point[:, None]).any())


def expected_failure(emulator: Emulator, found: Survey) -> Floats:
    """(inputs, 1 or 0): of the survey's failures within the domain, the one that is surest."""
    values = emulator.predict([found.event], found.failures)[0][0]
    values = np.where(np.isfinite(values), values, 0.0)
    lowest = np.argsort(values, kind="stable")[:1]
    return found.failures[:, lowest[values[lowest] < 0]]


def tail_probe(learner: Learner, space: Space, found: Survey, radius: float, probes: Floats, known: Floats) -> Floats:
    """(inputs, 1): where g may be lowest on the sphere. It has no column if the earlier `probes` cover the tail."""
    emulator = learner.emulator

    def lower_bounds(u: Floats) -> Floats:
        values, stds = (rows[0] for rows in emulator.predict([found.event], space.physical(u, exact=True)))
        return np.where(np.isfinite(values), values - REACH * stds, np.inf)

    start = radius * found.centres[:, 0] / np.linalg.norm(found.centres[:, 0])
    u = highest_on_sphere(lambda u: -lower_bounds(u), start, np.random.default_rng(learner.runs), passes=3)
    point = space.physical(u[:, None], exact=True)
    if probes.size and 0 < COVERED * emulator.predict([found.event], probes)[0].min() < lower_bounds(u[:, None])[0]:
        return point[:, :0]
    return point if is_apart(learner, space, u, known) else point[:, :0]
