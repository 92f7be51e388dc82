"""Smooth paths of the model error, at a cost that is linear in the number of inputs.

A path is a sum of random waves (Rahimi and Recht 2007), corrected by Kriging so that it passes through the data and
through an exact Gaussian draw at some anchors (Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth 2020):

    h(z) = σ √(2/M) Σ cos(ω·z + φ),    e = h + Kriging of (values - h) at the data and the anchors.

Each path has frequencies of its own, so the mean and the covariance are Kriging's everywhere, for any M. The law is
exactly Gaussian at the anchors. They stand where paths are evaluated, so that the waves have little left to supply.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.runtime.streams import Stream
from hpcrel.surrogate.kriging import Kriging, interpolate
from hpcrel_kernels.trajectories import follow_paths

WAVES = 64
MOST_ANCHORS = 64
# Anchors are added until this share of the largest variance is left. A variance near the nugget is no longer known.
VARIANCE_LEFT, NUGGETS = 1e-3, 1e4


@dataclass(frozen=True)
class Paths:
    """Points are (the error's inputs, n), and `paths` (n) says on which path each lies."""

    scales: Floats
    amplitude: float
    waves: Floats
    centres: Floats
    weights: Floats
    trends: Floats

    def values(self, points: Floats, paths: Integers) -> Floats:
        return self._follow(points, paths, 0)[0]

    def gradients(self, points: Floats, paths: Integers) -> tuple[Floats, Floats]:
        values, gradients = self._follow(points, paths, len(points))
        return values, gradients * (self.amplitude / self.scales)

    def _follow(self, points: Floats, paths: Integers, rows: int) -> tuple[Floats, Floats]:
        assert points.shape == (len(self.scales), len(paths))  # the kernel checks no bounds
        values, gradients = np.empty(len(paths)), np.empty((rows, len(paths)))
        scaled, paths = np.ascontiguousarray(points / self.scales), np.ascontiguousarray(paths)
        follow_paths(self.waves, self.centres, self.weights, scaled, paths, values, gradients)
        return self.amplitude * values + self.trends[paths], gradients


class Trajectories:
    """Of a Kriging model with the Gaussian kernel. Anchors are chosen among `candidates`, beginning with the first."""

    def __init__(self, error: Kriging, candidates: Floats) -> None:
        chosen, self._factor = _pivots(error, candidates)
        self.error, self.anchors = error, candidates[:, chosen]
        values = np.concatenate([error.values, error.predict(candidates)[chosen]])
        points = np.hstack([error.points, self.anchors])
        self._whole = interpolate(points, values, error.length_scales, "gaussian", error.nugget, error.variance)
        self._for_ones = self._whole.solve(np.ones(len(values)))

    def draw(self, stream: Stream, count: int) -> Paths:
        points, scales = self._whole.points, self.error.length_scales[:, None]
        waves = stream.normal(count, len(scales) + 1, WAVES)
        waves[:, -1] = 2 * math.pi * stream.uniform(count, WAVES)
        amplitude = math.sqrt(2 * self.error.variance / WAVES)
        prior = Paths(scales, amplitude, waves, np.empty((len(scales), 0)), np.empty((count, 0)), np.zeros(count))
        at_points = prior.values(np.tile(points, count), np.repeat(np.arange(count), points.shape[1]))
        residuals = self._whole.values[:, None] - at_points.reshape(count, -1).T
        if anchors := len(self._factor):
            residuals[-anchors:] += self._factor @ stream.normal(anchors, count)
        trends = self._for_ones @ residuals / self._for_ones.sum()
        weights = np.ascontiguousarray(self._whole.solve(residuals - trends).T / amplitude)
        return Paths(scales, amplitude, waves, np.ascontiguousarray(points / scales), weights, trends)


def _pivots(error: Kriging, candidates: Floats) -> tuple[list[int], Floats]:
    """A pivoted Cholesky factorisation of the covariance: the columns chosen, and their factor."""
    left = error.std(candidates) ** 2
    least = max(VARIANCE_LEFT * left.max(), NUGGETS * error.nugget * error.variance)
    chosen: list[int] = []
    factor = np.empty((len(left), 0))
    while len(chosen) < MOST_ANCHORS and left.max() > least:
        chosen.append(0 if not chosen and left[0] > least else int(left.argmax()))
        column = error.covariance(candidates, candidates[:, chosen[-1:]])[:, 0] - factor @ factor[chosen[-1]]
        factor = np.column_stack([factor, column / math.sqrt(left[chosen[-1]])])
        left = left - factor[:, -1] ** 2
    return chosen, factor[chosen]
