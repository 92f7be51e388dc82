"""Counts and histograms of limit state values, as exact integers."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcrel_kernels.jit import Floats, Integers, borrows, kernel

SLOTS = 1024


@kernel("void(f8[:, ::1], f8[:, ::1], i4[::1], i8[:, ::1], i8[:, ::1])")
@borrows
def tally(values: Floats, grids: Floats, slots: NDArray[np.int32], counts: Integers, histograms: Integers) -> None:
    """Add `values` (outputs, n) to `counts` (outputs, 2: negative, NaN) and to `histograms` (outputs, bins + 2).

    A row of `grids` is (number of the first bin, bins per unit); bin k holds k <= value * scale < k + 1. The first
    and last slots of a histogram take what lies outside. NaN goes in the first. `slots` is scratch space.
    """
    top = histograms.shape[1] - 1.0
    for row in range(values.shape[0]):
        shift, scale, histogram = 1.0 - grids[row, 0], grids[row, 1], histograms[row]
        negative = undefined = 0
        for start in range(0, values.shape[1], SLOTS):
            width = min(SLOTS, values.shape[1] - start)
            for i in range(width):
                value = values[row, np.uint64(start + i)]
                negative += value < 0.0
                undefined += math.isnan(value)
                place = np.floor(value * scale) + shift
                place = place if place > 0.0 else 0.0
                slots[i] = np.int32(place if place < top else top)
            for i in range(width):
                histogram[np.uint32(slots[i])] += 1
        counts[row, 0] += negative
        counts[row, 1] += undefined
