"""Correlations, predictions and gradients of Kriging models. All coordinates are already divided by length scales.

The loops run across a block of points, and the training points are summed in order, so a point has the same digits
at any place in any batch. `centres` is (training points, inputs); `points` is (inputs, n).
"""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, helper, inline, kernel
from hpcrel_kernels.vector_math import exp, multiply_add

BLOCK = 128


@helper
def _load(points: Floats, start: int, width: int, block: Floats) -> None:
    for row in range(points.shape[0]):
        for i in range(width):
            block[row, i] = points[row, np.uint64(start + i)]


@inline
def _squared_distances(block: Floats, centres: Floats, j: int, width: int, squares: Floats) -> None:
    """Four inputs to a pass, since the stores cost more than the arithmetic."""
    inputs = block.shape[0]
    for i in range(width):
        squares[i] = 0.0
    for group in range(inputs // 4):
        k = 4 * group
        a, b, c, d = centres[j, k], centres[j, k + 1], centres[j, k + 2], centres[j, k + 3]
        for i in range(width):
            da, db, dc, dd = block[k, i] - a, block[k + 1, i] - b, block[k + 2, i] - c, block[k + 3, i] - d
            total = multiply_add(db, db, multiply_add(da, da, squares[i]))
            squares[i] = multiply_add(dd, dd, multiply_add(dc, dc, total))
    for k in range(inputs - inputs % 4, inputs):
        a = centres[j, k]
        for i in range(width):
            da = block[k, i] - a
            squares[i] = multiply_add(da, da, squares[i])


@helper
def _correlate(block: Floats, centres: Floats, j: int, width: int, gaussian: bool, out: Floats, slopes: Floats) -> None:
    """The correlation R with training point j, and -R'(r)/r. The Matérn kernel is that of order 5/2."""
    _squared_distances(block, centres, j, width, out)
    if gaussian:
        for i in range(width):
            out[i] = slopes[i] = exp(-0.5 * out[i])
    else:
        # The root has its own loop: after it, the long chain of exp would leave the processor waiting.
        for i in range(width):
            out[i] = math.sqrt(5.0 * out[i])
        for i in range(width):
            r = out[i]
            decay = exp(-r)
            out[i] = multiply_add(r, multiply_add(r, 1 / 3, 1.0), 1.0) * decay
            slopes[i] = multiply_add(r, 5 / 3, 5 / 3) * decay


@kernel("void(f8[:, ::1], f8[:, ::1], b1, f8[:, ::1], f8[:, ::1])")
def correlations(centres: Floats, points: Floats, gaussian: bool, out: Floats, slopes: Floats) -> None:
    """Fill `out` (training points, n), and `slopes` with -R'(r)/r: of the same shape, or one row of scratch space."""
    for j in range(centres.shape[0]):
        _correlate(points, centres, j, points.shape[1], gaussian, out[j], slopes[min(j, slopes.shape[0] - 1)])


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], b1, f8[::1], f8[:, ::1])")
def predict(centres: Floats, weights: Floats, points: Floats, gaussian: bool, out: Floats, gradients: Floats) -> None:
    """Add Σ weight × correlation to `out` (n), and its gradient to `gradients` (inputs, n), unless that has no rows."""
    block, values, slopes = np.empty((points.shape[0], BLOCK)), np.empty(BLOCK), np.empty(BLOCK)
    for start in range(0, points.shape[1], BLOCK):
        width = min(BLOCK, points.shape[1] - start)
        _load(points, start, width, block)
        for j in range(centres.shape[0]):
            _correlate(block, centres, j, width, gaussian, values, slopes)
            weight = weights[j]
            for i in range(width):
                place = np.uint64(start + i)
                out[place] = multiply_add(weight, values[i], out[place])
            for k in range(gradients.shape[0]):
                centre = centres[j, k]
                for i in range(width):
                    gradients[k, np.uint64(start + i)] += weight * slopes[i] * (centre - block[k, i])
