"""The least g on the cube |u_i| ≤ r, and the largest cube on which g keeps its sign.

The minimum may lie in a corner, on a face or inside, so local searches start from the best of many probes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.reliability.search.local_search import Landing
from hpcrel.reliability.search.surface import Surface

# Beyond this half-width, the belief in failure is below 1e-78.
WIDEST = 100.0
# How far past the cube g is checked. The belief out there is 5e-7 and 7e-4 times that in failure, and what is missed on
# the harmful side can only be further safety.
HELPFUL_REACH, HARMFUL_REACH = 8.0, 4.0


class Cube:
    """Values are multiplied by `side`. `across` is the nearest point seen at which they are negative or missing."""

    def __init__(self, space: Space, output: Output, side: float = 1.0) -> None:
        self.surface = surface = Surface(space, output)
        surface.side = side
        self.across: Floats | None = None
        self.tolerance = 1e-10 if surface.exact else 1e-5
        probes, self._starts = (8, 2) if surface.costly else (384 if surface.exact else 96, 8)
        self._probes = _scattered(space.dimension, probes)
        # The worst corner of each member of a system, to first order.
        members = space.evaluator.compiler.members(output)
        with space.evaluator.tolerating_failures():
            slopes = space.gradients(members, np.zeros((space.dimension, 1)))[1][:, :, 0]
        self._corners = -side * np.sign(np.nan_to_num(slopes)).T

    def _note(self, u: Floats, values: Floats) -> None:
        if (beyond := u[:, ~(values >= 0)]).size:
            beyond = beyond if self.across is None else np.column_stack([self.across, beyond])
            self.across = beyond[:, np.abs(beyond).max(axis=0).argmin()]

    def _gradients(self, u: Floats) -> tuple[Floats, Floats]:
        """A point without a finite value is noted, and then looks high, so that searches keep away from it."""
        values, gradients = self.surface.gradients(u)
        self._note(u, values)
        return np.where(np.isfinite(values), values, np.inf), np.nan_to_num(gradients, posinf=0, neginf=0)

    def lowest(self, radius: float, known: Sequence[Floats] = ()) -> Landing:
        """Every coordinate steps downhill, by a length that is halved whenever it turns: corners take two steps."""
        probes = radius * self._probes
        self._note(probes, heights := self.surface.values(probes))
        chosen = np.argsort(np.where(np.isfinite(heights), heights, np.inf), kind="stable")[: self._starts]
        u = np.column_stack(
            [radius * self._corners, *(np.clip(each, -radius, radius) for each in known), probes[:, chosen]]
        )
        steps, last = np.full_like(u, radius), np.zeros_like(u)
        best = Landing(u[:, 0], math.inf, np.zeros(len(u)), converged=False)
        for _ in range(4 if self.surface.costly else 12):
            values, gradients = self._gradients(u)
            if values[first := int(values.argmin())] < best.value:
                best = Landing(u[:, first], float(values[first]), gradients[:, first], converged=True)
            steps = np.where(gradients * last < 0, steps / 2, steps)
            moved = np.clip(u - np.sign(gradients) * steps, -radius, radius)
            if not (going := (moved != u).any(axis=0)).any():
                break
            u, steps, last = moved[:, going], steps[:, going], np.sign(gradients[:, going])
        free = (best.gradient != 0) & (best.u * np.sign(best.gradient) > -radius)
        return self._polished(best, radius) if free.any() else best

    def _polished(self, start: Landing, radius: float) -> Landing:
        from scipy.optimize import minimize

        best, unit = start, float(np.abs(start.gradient).sum())

        def height(u: Floats) -> tuple[float, Floats]:
            nonlocal best
            values, gradients = self._gradients(u[:, None])
            if values[0] < best.value:
                best = Landing(u.copy(), float(values[0]), gradients[:, 0], converged=True)
            return min(float(values[0]) - start.value, 1e3 * unit * radius) / unit, gradients[:, 0] / unit

        options = {"ftol": 1e-3 * self.tolerance, "gtol": 1e-7, "maxfun": 20 if self.surface.costly else 200}
        minimize(
            height, start.u, jac=True, method="L-BFGS-B", bounds=[(-radius, radius)] * len(start.u), options=options
        )
        return best

    def largest(self) -> tuple[float, Floats | None]:
        """The half-width, by Newton's method within a bracket, and the point that limits it. NaN if it is not found."""
        low, radius = 0.0, 1.0
        known: list[Floats] = []
        for _ in range(120):
            found = self.lowest(radius, known)
            high = math.inf if self.across is None else float(np.abs(self.across).max())
            low = radius if radius < high else low if low < high else 0.0
            fall = -float(found.gradient @ found.u) / radius
            newton = radius + found.value / fall if fall > 0 else math.inf
            if abs(newton - radius) < self.tolerance and radius < high + self.tolerance:
                return newton, found.u
            if high - low < self.tolerance:
                return low, self.across
            if low >= WIDEST:
                return math.inf, None
            # A cube grows by steps, lest it leap over a pole to where g is positive again.
            wanted = min(newton, 2 * radius, WIDEST)
            wanted = wanted if low < wanted < high else (low + min(high, 2 * radius + low)) / 2
            known = [found.u * (wanted / radius), *([] if self.across is None else [self.across])]
            radius = wanted
        return math.nan, None

    def is_monotone(self, radius: float, limiting: Sequence["Cube"]) -> bool:
        """A check at the probes, not a proof. Within the cube no slope changes its sign, either of g or of what is
        `limiting` the cube. g stays safe as helpful variables go far beyond it, and unsafe as all go on to do harm."""
        rising = falling = np.zeros(len(self._probes), np.bool_)
        for cube in dict.fromkeys([self, *limiting]):
            values, gradients = cube.surface.gradients(radius * self._probes)
            if not np.isfinite(values).all() or np.isnan(gradients).any():
                return False
            noise = cube.tolerance * np.abs(gradients).max()
            rising, falling = rising | (gradients > noise).any(axis=1), falling | (gradients < -noise).any(axis=1)
        if (rising & falling).any():
            return False
        helpful = np.where(rising, 1.0, -1.0)[:, None] * (rising | falling)[:, None]
        helped = self._probes * (0.999 * radius + HELPFUL_REACH * (self._probes * helpful >= 0))
        if not (self.surface.values(helped) >= 0).all():
            return False
        harmed = -helpful * (1.001 * radius + 0.01 + HARMFUL_REACH * np.maximum(self._probes, 0))
        return radius >= WIDEST or not (self.surface.values(np.where(helpful, harmed, helped)) >= 0).any()


@lru_cache(maxsize=16)
def _scattered(dimension: int, count: int) -> Floats:
    """Fixed points (dimension, count) of the unit cube: a third each in corners, on faces and inside."""
    points = np.random.default_rng(0).uniform(-1, 1, (dimension, count))
    return np.asarray(np.clip(points * np.resize([1e9, 2.0, 1.0], count), -1, 1))
