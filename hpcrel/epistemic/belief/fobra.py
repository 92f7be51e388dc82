"""First-order belief reliability analysis (Chen and others 2023).

g is linearised at its nearest zero u* in the Euclidean norm. Spreads of uncertain variables add linearly, so the
quantile index is γ = -∇g·u* / Σ|∂g/∂u_i|, and R ≈ Φ(γ). It is exact only for a linear g, and errs to either side.
"""

import math

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.belief.worst_case import WIDEST
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.search.batched_design_points import search_columns
from hpcrel.reliability.search.surface import Surface


def quantile_indices(columns: Columns, event: str) -> tuple[Floats, Floats]:
    """γ (columns) and u* (dimension, columns), with the infinities and NaN of `search_columns`."""
    # γ depends on the direction of u*, which converges only as the root of the tolerance.
    tolerance = 1e-15 if columns.space.evaluator.is_formula(event) else 1e-8
    distances, u = search_columns(columns, event, tolerance, WIDEST)
    return _index(distances, u), u


def _index(distances: Floats, u: Floats) -> Floats:
    spread = np.abs(u).sum(axis=0)
    return np.asarray(distances * np.divide(np.abs(distances), spread, out=np.ones_like(spread), where=spread > 0))


def first_order(space: Space, event: str, thorough: bool) -> tuple[float, Floats, Output]:
    """γ, u* and the output that is 0 there. FORM's wider search is added if `thorough`, or if the quick one fails."""
    (index,), u = quantile_indices(Columns(space), event)
    found: tuple[float, Floats, Output] = float(index), u[:, 0], event
    if (thorough or math.isnan(index)) and math.isfinite(Surface(space, event).value(np.zeros(space.dimension))):
        search = Form().search(space, event)
        if search.converged and (not math.isfinite(index) or search.radius < np.linalg.norm(u) - 1e-4):
            nearest = search.points[0]
            index = _index(np.array([search.side * search.radius]), nearest.landing.u[:, None])[0]
            found = float(index), nearest.landing.u, nearest.surface.output
    return found


def index_slopes(space: Space, u: Floats, output: Output) -> Floats:
    """The design gradient of γ = |u|² / Σ|u_i|, by differentiating the conditions u + λ∇g = 0 and g = 0."""
    size, step = len(u), 1e-4 if space.evaluator.is_formula(output) else 0.05
    around = u[:, None] + step * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    with space.evaluator.tolerating_failures():
        both = np.vstack([space.gradients([output], around)[1][0], space.design_gradients([output], around)[1][0]])
    if not (np.isfinite(both).all() and both[:size, 0].any()):
        return np.zeros(len(space.design))
    both /= np.linalg.norm(both[:size, 0])
    normal, bends = both[:size, 0], -(u @ both[:size, 0]) * (both[:, 1 : size + 1] - both[:, size + 1 :]) / (2 * step)
    system = np.block([[np.eye(size) + bends[:size], normal[:, None]], [normal, np.zeros(1)]])
    motion = np.linalg.lstsq(system, -np.vstack([bends[size:].T, both[size:, 0]]), rcond=1e-9)[0][:size]
    spread = np.abs(normal).sum()
    return np.asarray((np.sign(normal) / spread - 2 * normal) / spread @ motion)
