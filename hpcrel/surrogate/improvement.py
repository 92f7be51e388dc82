"""Where on a sphere |u| = β to run the model next: by the expected relative improvement of Zhuang (2012).

    [(g_min - ĝ) Φ(z) + s φ(z)] / mean |g|,    z = (g_min - ĝ) / s

Zhuang calls it ERI. It has nothing to do with Ito's epistemic reliability index, which is `eri` in results.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.reliability.search.surface import length
from hpcrel.surrogate.emulator import Emulator

TRIALS = 256
# About the best point so far, trials are scattered by these angles in turn.
ANGLES = (0.3, 0.08)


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

    def most_promising(self, emulator: Emulator, runs: Floats) -> tuple[Floats, float, float]:
        """The point (inputs, 1) of most expected improvement, that as a distance in u, and relative to the `runs`."""

        def gains(u: Floats) -> tuple[Floats, Floats]:
            values, stds = emulator.predict([self.event], self.space.physical(u, exact=True))
            # What the surrogate already predicts is no news, even below the lowest point that the search found.
            return np.minimum(self.threshold - values[0], np.where(np.isfinite(values[0]), 0.0, np.nan)), stds[0]

        generator = np.random.default_rng(runs.shape[1])
        best = highest_on_sphere(lambda u: expected_improvement(*gains(u)), self.u, generator)[:, None]
        gain, std = gains(best)
        seen = emulator.predict([self.event], runs[:, -TRIALS:])[0][0]
        expected = float(expected_improvement(gain, std)[0])
        relative = float(expected_relative_improvement(gain, std, seen)[0])
        return self.space.physical(best, exact=True), expected / self.slope, relative


def highest_on_sphere(
    score: Callable[[Floats], Floats], start: Floats, generator: np.random.Generator, passes: int = 1
) -> Floats:
    """The best u that random trials find on the sphere through `start`: everywhere, then about the best so far."""
    dimension = len(start)
    radius = length(start)
    best = start
    for angles in [(math.inf, *ANGLES), *[(angle,) for angle in ANGLES for _ in range(passes)]]:
        trials = [best[:, None]]
        for angle in angles:
            noise = generator.standard_normal((dimension, TRIALS)) / math.sqrt(dimension)
            trials.append(noise if angle == math.inf else best[:, None] / radius + angle * noise)
        u = np.hstack(trials)
        u *= radius / np.linalg.norm(u, axis=0)
        best = u[:, int(score(u).argmax())]
    return best
