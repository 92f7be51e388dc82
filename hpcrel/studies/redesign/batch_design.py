"""Many similar design problems at once, one in each column, by sequential quadratic programming.

Derivatives are differences on one stencil, and each step solves a least-distance problem (Lawson and Hanson 1974).
The search is local and has no line search: start it near the answer, and give what it leaves to `least_cost`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers

# The cost and then the quantities that must not be negative (rows, n), at designs (variables, n) of some columns (n).
Rows = Callable[[Floats, Integers], Floats]

ITERATIONS = 40
# In units of the variables' scales: the step of the differences, a move that ends a search, and the first trust radius.
STEP, SETTLED, RADIUS = 1e-4, 1e-5, 0.25
LEAST_CURVATURE = 1e-3
# An equality stands as two inequalities, which rounding must not set against each other.
PLAY = 1e-11


@dataclass(frozen=True)
class _Attempt:
    """A column is `blocked` if its linearised constraints contradict each other."""

    designs: Floats
    solved: Flags
    blocked: Flags


@dataclass(frozen=True)
class Bounds:
    lower: Floats
    upper: Floats
    scale: Floats

    def cheapest(self, rows: Rows, start: Floats, count: int) -> tuple[Floats, Flags]:
        """The designs, and which are solved. Where the first constraint cannot be met, it is made greatest instead."""

        def shortfall(designs: Floats, columns: Integers) -> Floats:
            values = rows(designs, columns)
            return np.vstack([-values[1], values[2:]])

        found = self._minimise(rows, np.repeat(start[:, None], count, axis=1), np.arange(count))
        designs, solved = found.designs, found.solved
        if (blocked := np.flatnonzero(found.blocked)).size:
            safest = self._minimise(shortfall, designs[:, blocked], blocked)
            designs[:, blocked], solved[blocked] = safest.designs, safest.solved
            if (ample := blocked[rows(safest.designs, blocked)[1] > 0]).size:
                again = self._minimise(rows, designs[:, ample], ample)
                designs[:, ample], solved[ample] = again.designs, again.solved
        return designs, solved

    def _minimise(self, rows: Rows, starts: Floats, columns: Integers) -> _Attempt:
        """From `starts` (variables, n), for the problems with the numbers `columns` (n)."""
        free = np.flatnonzero(self.upper - self.lower > 4 * STEP * self.scale)
        scale, count = self.scale[free], len(columns)
        lower, upper = self.lower[free] / scale, self.upper[free] / scale
        found = _Attempt(starts.copy(), np.zeros(count, bool), np.zeros(count, bool))

        def designs_at(z: Floats, places: Integers) -> Floats:
            designs = starts[:, places]
            designs[free] = (z * scale).T
            return np.asarray(np.clip(designs, self.lower[:, None], self.upper[:, None]))

        z, running = starts[free].T / scale, np.arange(count)
        radius, last, multipliers = np.full(count, RADIUS), np.zeros_like(z), None
        for _ in range(ITERATIONS):
            # The stencil stays within the bounds, beyond which a model may have no value.
            centre = np.clip(z, lower + STEP, upper - STEP)
            probes = np.concatenate([z[:, None], centre[:, None] + STEP * _stencil(len(free))], axis=1)
            places = np.repeat(running, probes.shape[1])
            sampled = rows(designs_at(probes.reshape(-1, len(free)), places), columns[places])
            sampled = sampled.reshape(-1, *probes.shape[:2]).transpose(1, 0, 2)
            defined = np.isfinite(sampled).all(axis=(1, 2))
            sampled[~defined] = 0.0
            gradients, hessians = _derivatives(sampled[..., 1:], z - centre)
            slacks = np.hstack([z - lower, upper - z])
            step, multipliers, blocked = _step(sampled[..., 0], gradients, hessians, slacks, multipliers)

            length = np.abs(step).max(axis=1)
            turned = np.einsum("ij,ij->i", step, last) < 0
            radius = np.where(turned, np.minimum(radius, np.maximum(np.abs(last).max(axis=1), 0.01)) / 2, 1.5 * radius)
            last = step * (radius / np.maximum(length, radius))[:, None]
            z = np.clip(z + last, lower, upper)
            found.designs[:, running] = designs_at(z, running)
            found.blocked[running], found.solved[running] = defined & blocked, defined & ~blocked & (length < SETTLED)
            kept = defined & ~blocked & (length >= SETTLED)
            z, running, radius, last, multipliers = (part[kept] for part in (z, running, radius, last, multipliers))
            if not running.size:
                break
        return found


def _stencil(size: int) -> Floats:
    """The centre, a step each way along each axis, and one along each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


def _derivatives(sampled: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Gradients (n, rows, variables) at `offsets` from the stencil's centre, and Hessians."""
    size = offsets.shape[1]
    centre, above, below, pairs = np.split(sampled, [1, 1 + size, 1 + 2 * size], axis=-1)
    hessians, (first, second) = np.empty((*above.shape, size)), np.triu_indices(size, 1)
    hessians[..., range(size), range(size)] = (above + below - 2 * centre) / STEP**2
    mixed = (pairs - above[..., first] - above[..., second] + centre) / STEP**2
    hessians[..., first, second] = hessians[..., second, first] = mixed
    return (above - below) / (2 * STEP) + np.einsum("nrij,nj->nri", hessians, offsets), hessians


def _step(
    values: Floats, gradients: Floats, hessians: Floats, to_bounds: Floats, multipliers: Floats | None
) -> tuple[Floats, Floats, Flags]:
    """The Newton step (n, variables), the new multipliers, and where there is no step."""
    count, rows, size = gradients.shape
    norms = np.maximum(np.linalg.norm(gradients, axis=2), 0.01 * np.linalg.norm(hessians, axis=(2, 3)))
    norms = np.where(norms > 0, norms, np.where(values != 0, np.abs(values), 1.0))
    gradients, hessians = gradients / norms[..., None], hessians / norms[..., None, None]
    sides = np.broadcast_to(np.vstack([np.eye(size), -np.eye(size)]), (count, 2 * size, size))
    normals = np.concatenate([gradients[:, 1:], sides], axis=1)
    slacks = np.minimum(np.hstack([values[:, 1:] / norms[:, 1:], to_bounds]), 1e3) + PLAY

    stiffness, curvature = np.zeros_like(slacks), np.broadcast_to(np.eye(size), (count, size, size))
    if multipliers is not None:
        curvature = hessians[:, 0] - np.einsum("nr,nrij->nij", multipliers[:, : rows - 1], hessians[:, 1:])
        # Stiffness across the active constraints makes the matrix positive definite, and leaves the step as it is.
        stiffness = (multipliers > 0) * (1 + 10 * np.linalg.norm(curvature, axis=(1, 2)))[:, None]
        curvature = curvature + np.einsum("nr,nri,nrj->nij", stiffness, normals, normals)
    roots, axes = np.linalg.eigh(curvature)
    whitening = axes / np.sqrt(np.maximum(np.abs(roots), LEAST_CURVATURE))[:, None, :]
    pull, whitened = np.einsum("nij,ni->nj", whitening, gradients[:, 0]), normals @ whitening
    forces, blocked = _least_distance(whitened, np.einsum("nrj,nj->nr", whitened, pull) - slacks)
    step = np.einsum("nij,nj->ni", whitening, np.einsum("nrj,nr->nj", whitened, forces) - pull) * ~blocked[:, None]
    return step, np.maximum(forces - stiffness * np.einsum("nri,ni->nr", normals, step), 0) * (forces > 0), blocked


def _least_distance(normals: Floats, bounds: Floats) -> tuple[Floats, Flags]:
    """The multipliers of: minimise |y|²/2 subject to normals y ≥ bounds. Also where no y meets them."""
    from scipy.optimize import nnls

    systems = np.concatenate([normals.transpose(0, 2, 1), bounds[:, None]], axis=1)
    right = np.eye(systems.shape[1])[-1]
    weights = np.array([nnls(system, right, maxiter=100 * bounds.shape[1])[0] for system in systems])
    room = 1 - np.einsum("nr,nr->n", weights, bounds)
    blocked = room < 1e-10
    return weights / np.where(blocked, np.inf, room)[:, None], blocked
