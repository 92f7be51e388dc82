"""Expectations over independent standard normal values."""

from functools import cache

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats

# Gauss-Hermite nodes on each axis, by the number of variables that must be integrated together.
NODES = {1: 64, 2: 32, 3: 16, 4: 10}
SOBOL_POINTS = 2**14


@cache
def normal_rule(dimension: int, count: int | None) -> tuple[Floats, Floats]:
    """Nodes (dimension, n) and weights: a product rule with `count` nodes on each axis or, with None, Sobol points."""
    if count is None:
        from scipy.stats import qmc

        uniform = qmc.Sobol(dimension, seed=0).random(SOBOL_POINTS).T
        return special.ndtri(uniform + 2.0**-31), np.full(SOBOL_POINTS, 1 / SOBOL_POINTS)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    grid = np.indices((count,) * dimension).reshape(dimension, -1)
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=0)
