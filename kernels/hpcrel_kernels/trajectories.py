"""Paths of a Gaussian process: a sum of waves plus a sum of Gaussian bumps, each path with its own coefficients."""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, inline, kernel
from hpcrel_kernels.vector_math import ROUNDER, exp, multiply_add

SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
TURNS_PER_RADIAN = 0.5 / math.pi


@inline
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """From the series of the half angle, without branches or library calls, so that loops over it vectorise."""
    turns = angle * TURNS_PER_RADIAN
    half = math.pi * (turns - ((turns + ROUNDER) - ROUNDER))
    sine, cosine = 0.0, 0.0
    for coefficient in SINE_SERIES:
        sine = multiply_add(sine, half * half, coefficient)
    for coefficient in COSINE_SERIES:
        cosine = multiply_add(cosine, half * half, coefficient)
    sine *= half
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@inline
def total(values: Floats) -> float:
    """In four chains, because one would wait for each addition."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    whole = values.size // 4
    for i in range(whole):
        a, b, c, d = a + values[4 * i], b + values[4 * i + 1], c + values[4 * i + 2], d + values[4 * i + 3]
    for i in range(4 * whole, values.size):
        a += values[i]
    return (a + b) + (c + d)


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1])")
def follow_paths(
    waves: Floats, centres: Floats, weights: Floats, points: Floats, paths: Integers, values: Floats, gradients: Floats
) -> None:
    """values[j] = Σ cos(ω·z + φ) + Σ w exp(-|z - c|²/2), for z = points[:, j] on path paths[j].

    `waves` (paths, inputs + 1, waves) holds ω and then φ, `centres` is (inputs, bumps) and `weights` (paths, bumps).
    `gradients` is (inputs, n), or has no rows if they are not wanted.
    """
    inputs, count, bumps = points.shape[0], waves.shape[2], centres.shape[1]
    terms, sines = np.empty(count), np.empty(count)
    heights, slopes = np.empty(bumps), np.empty(bumps)
    for column in range(points.shape[1]):
        path = paths[column]
        for i in range(count):
            terms[i] = waves[path, inputs, i]
        for i in range(bumps):
            heights[i] = 0.0
        for axis in range(inputs):
            z = points[axis, column]
            for i in range(count):
                terms[i] = multiply_add(waves[path, axis, i], z, terms[i])
            for i in range(bumps):
                heights[i] = multiply_add(centres[axis, i] - z, centres[axis, i] - z, heights[i])
        for i in range(count):
            terms[i], sines[i] = cosine_and_sine(terms[i])
        for i in range(bumps):
            heights[i] = weights[path, i] * exp(-0.5 * heights[i])
        values[column] = total(terms) + total(heights)
        for axis in range(gradients.shape[0]):
            z = points[axis, column]
            for i in range(count):
                terms[i] = waves[path, axis, i] * sines[i]
            for i in range(bumps):
                slopes[i] = (centres[axis, i] - z) * heights[i]
            gradients[axis, column] = total(slopes) - total(terms)
