"""Experimental designs: Latin hypercubes (McKay, Beckman and Conover 1979), spread out as by Morris and Mitchell."""

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats


def latin_hypercube(
    generator: np.random.Generator, dimension: int, count: int, exchanges: int = 600, centred: bool = False
) -> Floats:
    """(dimension, count) in the unit cube, with one point in each of `count` equal slices of every axis.

    Two points exchange a coordinate whenever that lowers the sum of inverse powers of the distances. `centred` points
    lie in the middle of their slices.
    """
    slices = generator.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1)
    offsets = 0.5 if centred else generator.random((dimension, count))
    points = (slices + offsets) / count

    def crowding(pair: list[int]) -> float:
        squares = np.square(points[:, pair, None] - points[:, None, :]).sum(axis=0)
        squares[[0, 1], pair] = np.inf
        return float((squares**-5).sum())

    for _ in range(exchanges if dimension > 1 and count > 2 else 0):
        axis = generator.integers(dimension)
        pair = generator.choice(count, 2, replace=False).tolist()
        before = crowding(pair)
        points[axis, pair] = points[axis, pair[::-1]]
        if crowding(pair) > before:
            points[axis, pair] = points[axis, pair[::-1]]
    return np.asarray(points)


def skewed(cube: Floats, box: Floats, middles: Floats) -> Floats:
    """The unit cube stretched over the `box` (inputs, 2), with its centre at the `middles`.

    The spacing grows exponentially, so a lognormal input is filled evenly in its logarithm.
    """
    low = box[:, :1]
    high = box[:, 1:]
    share = np.clip((middles[:, None] - low) / (high - low), 1e-3, 1 - 1e-3)
    rate = 2 * np.log(1 / share - 1)
    return np.asarray(low + (high - low) * cube * special.exprel(rate * cube) / special.exprel(rate))


def farthest_points(candidates: Floats, taken: Floats, count: int) -> list[int]:
    """The columns of `candidates` that fill the largest gaps among the points `taken`, one after another."""
    gaps = np.full(candidates.shape[1], np.inf)
    chosen = []
    for point in taken.T:
        gaps = np.minimum(gaps, np.square(candidates - point[:, None]).sum(axis=0))
    for _ in range(min(count, candidates.shape[1])):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(candidates - candidates[:, chosen[-1:]]).sum(axis=0))
    return chosen
