"""Where on a sphere |u| = β to run the model next: by the expected relative improvement of Zhuang (2012).

    [(g_min - ĝ) Φ(z) + s φ(z)] / mean |g|,    z = (g_min - ĝ) / s

Zhuang calls it ERI. It has nothing to do with Ito's epistemic reliability index, which is `eri` in results.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import DESIGN_SPREAD, Space
from hpcrel.reliability.search.surface import length, scattered_directions
from hpcrel.surrogate.emulator import Emulator

TRIALS = 256
# About the best point so far, trials are scattered by these angles in turn.
ANGLES = (0.3, 0.08)
# An optimiser stops just short of a hole, so holes are looked for a little beyond the sphere.
BEYOND, HOLE_DOUBT = 1.05, 0.1


def expected_improvement(improvement: Floats, std: Floats) -> Floats:
    """E max(0, improvement + std × a standard normal). It is 0 where `improvement` is not finite."""
    finite = np.isfinite(improvement)
    improvement, std = np.where(finite, improvement, 0.0), np.where(finite, std, 0.0)
    with np.errstate(over="ignore"):
        z = np.clip(improvement / np.maximum(std, 1e-300), -40, 40)
    density = np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    return np.asarray(np.maximum(improvement * special.ndtr(z) + std * density, 0.0))


def expected_relative_improvement(improvement: Floats, std: Floats, responses: Floats) -> Floats:
    """Over the mean size of the `responses` seen so far, so that limit states in different units can be compared."""
    sizes = np.abs(responses[np.isfinite(responses)])
    return expected_improvement(improvement, std) / (float(sizes.mean()) if sizes.any() else 1.0)


def spreads_of(space: Space) -> Floats:
    """(inputs): the distances that matter to reliability."""
    stds = [std if math.isfinite(std) else 1.0 for _, std in space.moments.values()]
    return np.array([*stds, *(DESIGN_SPREAD * variable.scale for variable in space.problem.design.values())])


@dataclass(frozen=True)
class Sphere:
    """An event's sphere at one design. `u` is the surrogate's lowest point on it; g has `value` and `slope` there.

    Improvement counts from `threshold`: a design is concerned only with values below 0.
    """

    space: Space
    event: str
    u: Floats
    value: float
    slope: float
    threshold: float

    @property
    def point(self) -> Floats:
        """(inputs, 1)."""
        return self.space.physical(self.u[:, None], exact=True)

    def doubt_at_lowest(self, emulator: Emulator) -> float:
        """The expected improvement at the lowest point, as a distance in u."""
        values, stds = emulator.predict([self.event], self.point)
        return float(expected_improvement(self.threshold - values[0], stds[0])[0]) / self.slope

    def doubtful_hole(self, emulator: Emulator) -> list[Floats]:
        """A point (inputs, 1), if there is one, that counts as failed only because a distant run failed."""
        if not any(model.holes.size for model in emulator.models):
            return []
        u = scattered_directions(len(self.u), TRIALS) * (BEYOND * length(self.u))
        points = self.space.physical(u, exact=True)
        doubts = emulator.hole_doubt(points) * ~np.isfinite(emulator.predict([self.event], points)[0][0])
        return [points[:, [doubts.argmax()]]] if doubts.max() > HOLE_DOUBT else []

    def most_promising(self, emulator: Emulator, runs: Floats) -> tuple[Floats, float, float]:
        """The point (inputs, 1) of most expected improvement, that as a distance in u, and relative to the `runs`."""
        generator, radius = np.random.default_rng(runs.shape[1]), length(self.u)
        dimension, best = len(self.u), self.u
        for angles in ((math.inf, *ANGLES), *((angle,) for angle in ANGLES)):
            noise = [generator.standard_normal((dimension, TRIALS)) / math.sqrt(dimension) for _ in angles]
            trials = [
                each if a == math.inf else best[:, None] / radius + a * each
                for a, each in zip(angles, noise, strict=True)
            ]
            u = np.column_stack([best, *trials])
            u *= radius / np.linalg.norm(u, axis=0)
            points = self.space.physical(u, exact=True)
            values, stds = emulator.predict([self.event], points)
            # What the surrogate already predicts is no news, even below the lowest point that the search found.
            improvements = np.minimum(self.threshold - values[0], np.where(np.isfinite(values[0]), 0.0, np.nan))
            expected = expected_improvement(improvements, stds[0])
            best = u[:, (column := int(expected.argmax()))]
        seen = emulator.predict([self.event], runs[:, -TRIALS:])[0][0]
        relative = expected_relative_improvement(improvements[[column]], stds[0, [column]], seen)
        return points[:, [column]], float(expected[column]) / self.slope, float(relative[0])
