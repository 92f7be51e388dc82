"""The cheapest design that has a required margin, for many futures at once: batched SQP on finite differences."""

from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.design.batched_sqp import Bounds, Expansion, Solutions, minimise

# The cost and then the quantities that must not be negative (rows, n), at designs (variables, n) of some columns (n).
Rows = Callable[[Floats, Integers], Floats]

# The step of the differences, in units of the variables' scales.
STEP = 1e-4


def cheapest_designs(rows: Rows, start: Floats, count: int, bounds: Bounds) -> tuple[Floats, Flags]:
    """The designs, and which are solved. Where the first constraint cannot be met, it is made greatest instead."""
    free = np.flatnonzero(bounds.upper - bounds.lower > 4 * STEP * bounds.scale)
    free_bounds = Bounds(bounds.lower[free], bounds.upper[free], bounds.scale[free])
    designs = np.repeat(start[:, None], count, axis=1)
    solved = np.zeros(count, bool)

    def shortfall(trials: Floats, columns: Integers) -> Floats:
        values = rows(trials, columns)
        return np.vstack([-values[1], values[2:]])

    def search(problem: Rows, columns: Integers) -> Solutions:
        def of_free(trials: Floats, places: Integers) -> Floats:
            whole = designs[:, columns[places]]
            whole[free] = trials
            return problem(whole, columns[places])

        def expand(trials: Floats, places: Integers) -> Expansion:
            return _by_differences(of_free, trials, places, free_bounds)

        found = minimise(expand, designs[np.ix_(free, columns)], free_bounds)
        designs[np.ix_(free, columns)] = found.designs
        solved[columns] = found.solved
        return found

    stuck = np.flatnonzero(search(rows, np.arange(count)).stuck)
    if stuck.size:
        search(shortfall, stuck)
        ample = stuck[rows(designs[:, stuck], stuck)[1] > 0]
        if ample.size:
            search(rows, ample)
    return designs, solved


def _by_differences(rows: Rows, designs: Floats, columns: Integers, bounds: Bounds) -> Expansion:
    size, count = designs.shape
    scaled = designs.T / bounds.scale
    # The stencil stays within the bounds, beyond which a model may have no value.
    centres = np.clip(scaled, bounds.lower / bounds.scale + STEP, bounds.upper / bounds.scale - STEP)
    probes = np.concatenate([scaled[:, None], centres[:, None] + STEP * _stencil(size)], axis=1)
    trials = bounds.clip((probes.reshape(-1, size) * bounds.scale).T)
    sampled = rows(trials, np.repeat(columns, probes.shape[1]))
    sampled = sampled.reshape(-1, count, probes.shape[1]).transpose(1, 0, 2)
    defined = np.isfinite(sampled).all(axis=(1, 2))
    sampled[~defined] = 0.0
    gradients, hessians = _derivatives(sampled[..., 1:], scaled - centres)
    return Expansion(np.where(np.reshape(defined, (-1, 1)), sampled[..., 0], np.nan), gradients, hessians)


def _stencil(size: int) -> Floats:
    """The centre, a step each way along each axis, and one along each pair of axes."""
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


def _derivatives(sampled: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Gradients (n, rows, variables) at `offsets` from the stencil's centre, and Hessians."""
    size = offsets.shape[1]
    centre, above, below, pairs = np.split(sampled, [1, 1 + size, 1 + 2 * size], axis=-1)
    first, second = np.triu_indices(size, 1)
    hessians = np.empty((*above.shape, size))
    hessians[..., range(size), range(size)] = (above + below - 2 * centre) / STEP**2
    mixed = (pairs - above[..., first] - above[..., second] + centre) / STEP**2
    hessians[..., first, second] = hessians[..., second, first] = mixed
    return (above - below) / (2 * STEP) + np.einsum("nrij,nj->nri", hessians, offsets), hessians
