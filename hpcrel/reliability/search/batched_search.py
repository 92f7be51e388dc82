"""Many similar design point searches at once, one in each column: FORM for every realisation of an outer loop.

A quick search without safeguards settles nearly all; the rest start again by gradient projection, which only ever
descends. Both are local: start them near the answer, and give what does not converge to `find_design_points`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers, aligned_empty
from hpcrel_kernels.batch_search import CONVERGED, LONGEST_STEP, RUNNING, SCRATCH_ROWS, step_to_surface

# The values (m) and gradients (dimension, m) at points u (dimension, m), for the searches with the given numbers (m).
# The numbers rise, so m equal to the count of all searches means all of them in order.
ColumnGradients = Callable[[Floats, Integers], tuple[Floats, Floats]]
# For trial points: the admissible points near them, their heights (NaN if none was found), the part of each that a step
# should remove, and its (beta, value).
_Projection = Callable[[Floats, Integers], tuple[Floats, Floats, Floats, Floats]]

QUICK_ITERATIONS, NEWTON_STEPS = 30, 12


@dataclass(frozen=True)
class Landings:
    """`beta` is signed, and NaN where a search did not converge. `value` is that of the last evaluation.

    Beta errs by about the tolerance, and `u` by about its square root.
    """

    u: Floats
    beta: Floats
    value: Floats

    @property
    def converged(self) -> Flags:
        return ~np.isnan(self.beta)


def nearest_points(
    gradients: ColumnGradients,
    starts: Floats,
    tolerance: float = 1e-6,
    iterations: int = 40,
    idle: float = 0.0,
    quick_iterations: int = QUICK_ITERATIONS,
) -> Landings:
    """Minimise |u| subject to g(u) = 0, from each column of `starts` (dimension, n).

    Finished searches stay in the batch while their share is at most `idle`: for a cheap g, that beats sorting them out.
    A tight tolerance, or a start far from the answer, calls for more `quick_iterations`.
    """

    def onto_surface(u: Floats, columns: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        u, asides, figures = u.copy(), np.zeros_like(u), np.full((2, columns.size), np.nan)
        left = np.arange(columns.size)
        for _ in range(NEWTON_STEPS):
            values, slopes = gradients(u[:, left], columns[left])
            lengths = np.sqrt(_dot(slopes, slopes))
            normals, distances = slopes / lengths, values / lengths
            along, arrived = _dot(u[:, left], normals), distances**2 <= tolerance
            asides[:, left] = u[:, left] - along * normals
            figures[:, left] = np.where(arrived, [distances - along, values], np.nan)
            u[:, left] -= np.clip(distances, -LONGEST_STEP, LONGEST_STEP) * normals
            if not (left := left[~arrived & np.isfinite(distances)]).size:
                break
        return u, np.sqrt(_dot(u, u)) + 0 * figures[0], asides, figures

    found = _quick(gradients, starts, tolerance, min(iterations, quick_iterations), idle)
    return _finished(found, onto_surface, starts, tolerance, iterations)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", left, right))


def _quick(gradients: ColumnGradients, starts: Floats, tolerance: float, iterations: int, idle: float) -> Landings:
    count = starts.shape[1]
    u, asides, state, scratch = (aligned_empty(rows, count) for rows in (len(starts), len(starts), 4, SCRATCH_ROWS))
    u[:], asides[:], state[:] = starts, 0.0, [[0.0], [0.0], [1.0], [0.0]]
    found = Landings(u, np.full(count, np.nan), np.full(count, np.nan))
    columns = np.arange(count)
    for remaining in reversed(range(iterations if count else 0)):
        values, slopes = (np.ascontiguousarray(part, dtype=np.float64) for part in gradients(u, columns))
        assert (values.shape, slopes.shape) == (columns.shape, u.shape)  # the kernel checks no bounds
        running = step_to_surface(u, values, slopes, asides, state, tolerance, scratch)
        if remaining and running and columns.size - running <= idle * columns.size:
            continue
        place = slice(None) if columns.size == count else columns
        found.beta[place], found.value[place] = np.where(state[0] == CONVERGED, state[1], np.nan), values
        if u is not found.u:
            for target, row in zip(found.u, u, strict=True):
                target[place] = row
        if not running:
            break
        kept = np.flatnonzero(state[0] == RUNNING)
        columns, (u, asides, state) = columns[kept], (array.take(kept, axis=1) for array in (u, asides, state))
        scratch = np.empty((SCRATCH_ROWS, kept.size))
    return found


def _finished(found: Landings, project: _Projection, starts: Floats, tolerance: float, iterations: int) -> Landings:
    """Search again where `found` has not converged."""
    columns = np.flatnonzero(~found.converged)
    if not columns.size:
        return found
    with np.errstate(all="ignore"):
        u, heights, asides, figures = project(starts[:, columns], columns)
        factors = np.ones(columns.size)
        for _ in range(iterations):
            squares = _dot(asides, asides)
            done = squares <= tolerance * np.maximum(1.0, np.abs(figures[0]))
            found.u[:, columns[done]] = u[:, done]
            found.beta[columns[done]], found.value[columns[done]] = figures[:, done]
            kept = ~done & np.isfinite(heights + squares) & (factors > 1e-7)
            if not kept.any():
                break
            state = u, heights, asides, figures, np.minimum(factors, LONGEST_STEP / np.sqrt(squares))
            columns, (u, heights, asides, figures, factors) = columns[kept], (array[..., kept] for array in state)
            trial = project(u - factors * asides, columns)
            lower, step, change = trial[1] < heights, trial[0] - u, trial[2] - asides
            secant = np.where(_dot(step, change) > 0, _dot(step, step) / _dot(step, change), 2 * factors)
            factors = np.where(lower, secant, factors / 4)
            pairs = zip(trial, (u, heights, asides, figures), strict=True)
            u, heights, asides, figures = (np.where(lower, new, old) for new, old in pairs)
    return found


def lowest_points(
    gradients: ColumnGradients, starts: Floats, radii: Floats, tolerance: float = 1e-6, iterations: int = 40
) -> Landings:
    """Minimise g(u) subject to |u| = radius, for each column. `value` is that minimum."""
    least = np.full(starts.shape[1], np.nan)

    def shifted(u: Floats, columns: Integers) -> tuple[Floats, Floats]:
        """g, shifted so that its tangent plane touches the sphere."""
        values, slopes = gradients(u, columns)
        with np.errstate(all="ignore"):
            fall = radii[columns] * np.sqrt(_dot(slopes, slopes)) + _dot(u, slopes)
            least[columns] = values - fall
            return fall + 0 * values, slopes

    def onto_sphere(u: Floats, columns: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        u = np.where(u.any(axis=0), u, 1.0)
        outward, radius = u / np.sqrt(_dot(u, u)), radii[columns]
        values, slopes = gradients(radius * outward, columns)
        asides = radius * (slopes - _dot(slopes, outward) * outward) / np.sqrt(_dot(slopes, slopes))
        return radius * outward, values, asides, np.array([radius + 0 * values, values])

    found = _quick(shifted, starts, tolerance, min(iterations, QUICK_ITERATIONS), 0.0)
    return _finished(Landings(found.u, found.beta, least), onto_sphere, starts, tolerance, iterations)
