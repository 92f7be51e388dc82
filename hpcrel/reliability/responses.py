"""Standardised responses, one for each event and column, and the design margin of their mean failure probability.

A probability saturates at 0 and 1, where an optimiser loses its gradient. The margin is therefore the shift t, in
standard deviations, that all columns could bear: mean F_k(t - location_k) = target. Its gradient is a weighted mean
of the columns' own, and never vanishes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.reliability.edr.pearson import pearson

# The location of a column that is certain to fail, or never to.
CERTAIN = 1e6
SHAPE_STEP = 1e-4


class Responses(Record):
    """`shapes` (3, events, columns) holds mean / std (or FORM's beta), skewness and kurtosis.

    `slopes` (3, events, columns, design variables) holds their derivatives, if they were asked for.
    """

    shapes: Floats
    slopes: Floats | None = None

    @staticmethod
    def normal(betas: Floats, slopes: Floats | None) -> "Responses":
        shapes = np.array([betas, np.zeros_like(betas), np.full_like(betas, 3.0)])
        return Responses(shapes=shapes, slopes=None if slopes is None else np.array([slopes, 0 * slopes, 0 * slopes]))

    @staticmethod
    def joined(parts: Sequence["Responses"], axis: int) -> "Responses":
        slopes = [part.slopes for part in parts if part.slopes is not None]
        shapes = np.concatenate([part.shapes for part in parts], axis=axis)
        return Responses(shapes=shapes, slopes=np.concatenate(slopes, axis=axis) if slopes else None)

    def tails(self, shifts: Floats | float = 0.0) -> Floats:
        """Pf, the reliability and the density at failure (3, events, columns)."""
        return pearson(np.reshape(shifts, (-1, 1)) - self.shapes[0], *self.shapes[1:])

    def failure_slopes(self, shifts: Floats | float = 0.0) -> Floats:
        """The derivatives of each event's mean Pf (events, design variables)."""
        assert self.slopes is not None
        z, shape = np.reshape(shifts, (-1, 1)) - self.shapes[0], self.shapes[1:]
        total = -self.tails(shifts)[2, :, :, None] * self.slopes[0]
        for step, slopes in zip(SHAPE_STEP * np.eye(2)[:, :, None, None], self.slopes[1:], strict=True):
            if slopes.any():
                change = pearson(z, *(shape + step))[0] - pearson(z, *(shape - step))[0]
                total += change[:, :, None] / (2 * SHAPE_STEP) * slopes
        return np.asarray(total.mean(axis=1))

    def margins(self, allowed: Floats) -> tuple[Floats, Floats]:
        """The shifts (events) at which the mean Pf equals `allowed`, and their design gradients."""
        ordered = np.sort(self.shapes[0], axis=1)
        count, target = ordered.shape[1], special.ndtri(allowed)
        # Cantelli's inequality brackets the root for any law.
        low, high = ordered[:, 0] - 1 / np.sqrt(allowed), ordered[:, -1] + 1 / np.sqrt(1 - allowed)
        shifts = np.clip(ordered[np.arange(len(ordered)), (allowed * count).astype(int)] + target / 2, low, high)
        for _ in range(200):
            pf, _, density = self.tails(shifts).mean(axis=2)
            low, high = np.where(pf <= allowed, shifts, low), np.where(pf > allowed, shifts, high)
            with np.errstate(all="ignore"):
                index = special.ndtri(pf)
                newton = (target - index) * np.exp(-index * index / 2) / (np.sqrt(2 * np.pi) * density)
            settled = np.abs(newton) < 1e-7
            usable = settled | ((low < shifts + newton) & (shifts + newton < high))
            shifts = np.where(usable, shifts + newton, (low + high) / 2)
            if (settled | (high - low < 1e-9)).all():
                break
        return shifts, -self.failure_slopes(shifts) / np.maximum(density, 1e-300)[:, None]
