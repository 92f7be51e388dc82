"""Mixtures of normal laws in standard normal space: drawing from them, and their densities over the standard one.

Component k has the mean `means[k]` and the standard deviation `spreads[k]` in all directions but its own orthonormal
`axes[firsts[k]:firsts[k + 1]]`, along which it has `scales`. Points are the columns of an array (dimension, n).
"""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, kernel
from hpcrel_kernels.vector_math import exp, log

_COMPONENTS = "f8[:, ::1], f8[::1], i8[::1], f8[:, ::1], f8[::1]"
WIDTH = 256


@kernel(f"void({_COMPONENTS}, i8[::1], f8[:, ::1])")
def place(
    means: Floats, spreads: Floats, firsts: Integers, axes: Floats, scales: Floats, labels: Integers, u: Floats
) -> None:
    """Turn standard normal points, in place, into draws from the components that `labels` name."""
    dimension = u.shape[0]
    point = np.empty(dimension)
    for i in range(u.shape[1]):
        k = labels[i]
        for row in range(dimension):
            point[row] = spreads[k] * u[row, i]
        for axis in range(firsts[k], firsts[k + 1]):
            along = 0.0
            for row in range(dimension):
                along += axes[axis, row] * point[row]
            along *= scales[axis] / spreads[k] - 1.0
            for row in range(dimension):
                point[row] += along * axes[axis, row]
        for row in range(dimension):
            u[row, i] = point[row] + means[k, row]


@kernel(f"void({_COMPONENTS}, f8[::1], f8[:, ::1], f8[:, ::1])")
def log_ratios(
    means: Floats,
    spreads: Floats,
    firsts: Integers,
    axes: Floats,
    scales: Floats,
    shares: Floats,
    u: Floats,
    out: Floats,
) -> None:
    """out[k, i] = log(shares[k] × the density of component k at point i / the standard density there)."""
    dimension = u.shape[0]
    half_square, along = np.empty(WIDTH), np.empty(WIDTH)
    for start in range(0, u.shape[1], WIDTH):
        width = min(WIDTH, u.shape[1] - start)
        half_square[:] = 0.0
        for row in range(dimension):
            x = u[row, start : start + width]
            for i in range(width):
                half_square[i] += 0.5 * x[i] * x[i]
        for k in range(shares.size):
            ratio, precision = out[k, start : start + width], 0.5 / (spreads[k] * spreads[k])
            constant = math.log(shares[k]) - dimension * math.log(spreads[k])
            for i in range(width):
                ratio[i] = constant + half_square[i]
            for row in range(dimension):
                x, mean = u[row, start : start + width], means[k, row]
                for i in range(width):
                    ratio[i] -= precision * (x[i] - mean) * (x[i] - mean)
            for axis in range(firsts[k], firsts[k + 1]):
                along[:] = 0.0
                for row in range(dimension):
                    x, mean, part = u[row, start : start + width], means[k, row], axes[axis, row]
                    for i in range(width):
                        along[i] += part * (x[i] - mean)
                excess, constant = 0.5 / (scales[axis] * scales[axis]) - precision, math.log(scales[axis] / spreads[k])
                for i in range(width):
                    ratio[i] -= constant + excess * along[i] * along[i]


@kernel("void(f8[:, ::1], f8[::1])")
def log_weights(ratios: Floats, out: Floats) -> None:
    """out[i] = -log Σ exp(ratios[k, i]). The ratios are replaced by each component's part of that sum."""
    count = out.size
    total = np.zeros(count)
    out[:] = -math.inf
    for k in range(ratios.shape[0]):
        for i in range(count):
            out[i] = ratios[k, i] if ratios[k, i] > out[i] else out[i]
    for k in range(ratios.shape[0]):
        for i in range(count):
            gap = ratios[k, i] - out[i]
            ratios[k, i] = exp(gap if gap > -200.0 else -200.0)  # subnormal numbers would be slow
            total[i] += ratios[k, i]
    for k in range(ratios.shape[0]):
        for i in range(count):
            ratios[k, i] /= total[i]
    for i in range(count):
        out[i] = -out[i] - log(total[i])
