"""Many similar design point searches at once, one in each column: FORM for every realisation of an outer loop.

They are local, and have no line search. Start them near the answer, and give those that do not converge to
`find_design_points`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel_kernels.batch_search import CONVERGED, RUNNING, SCRATCH_ROWS, step_to_surface

# The values (m) and gradients (dimension, m) at points u (dimension, m), for the searches with the given numbers (m).
# The numbers rise, so m equal to the count of all searches means all of them in order.
ColumnGradients = Callable[[Floats, Integers], tuple[Floats, Floats]]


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
    gradients: ColumnGradients, starts: Floats, tolerance: float = 1e-6, iterations: int = 40, idle: float = 0.0
) -> Landings:
    """Minimise |u| subject to g(u) = 0, from each column of `starts` (dimension, n).

    Finished searches stay in the batch while their share is at most `idle`: for a cheap g, that beats sorting them out.
    """
    u = np.array(starts, dtype=np.float64, order="C")
    count = u.shape[1]
    found = Landings(u, np.full(count, np.nan), np.full(count, np.nan))
    columns, asides, state = np.arange(count), np.zeros_like(u), np.zeros((4, count))
    state[2] = 1.0
    for remaining in reversed(range(iterations if count else 0)):
        values, slopes = (np.ascontiguousarray(part, dtype=np.float64) for part in gradients(u, columns))
        assert (values.shape, slopes.shape) == (columns.shape, u.shape)  # the kernel checks no bounds
        running = step_to_surface(u, values, slopes, asides, state, tolerance, np.empty((SCRATCH_ROWS, columns.size)))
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
        columns, u, asides, state = (array.take(kept, axis=-1) for array in (columns, u, asides, state))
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
            fall = radii[columns] * np.sqrt(np.einsum("ij,ij->j", slopes, slopes)) + np.einsum("ij,ij->j", u, slopes)
            least[columns] = values - fall
            return fall + 0 * values, slopes

    found = nearest_points(shifted, starts, tolerance, iterations)
    return Landings(found.u, found.beta, least)
