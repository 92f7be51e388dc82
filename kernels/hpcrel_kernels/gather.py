"""Pick the failing points out of a block of samples."""

import numpy as np

from hpcrel_kernels.jit import Floats, borrows, kernel

# Values are counted so many at a time, in a vector loop, and looked at one by one only if any is wanted.
STRETCH = 64


@kernel("i8(f8[::1], b1, f8[:, :], f8[:, ::1], i8)")
@borrows
def gather(values: Floats, failing: bool, u: Floats, points: Floats, count: int) -> int:
    """Copy columns of `u` to the rows of `points` from `count` on, until it is full, and return the new count.

    They are those whose `values` are negative or NaN if `failing`, and else all others.
    """
    for start in range(0, values.size, STRETCH):
        width = min(STRETCH, values.size - start)
        safe = 0
        for i in range(width):
            safe += values[np.uint64(start + i)] >= 0.0
        if safe == (width if failing else 0):
            continue
        for column in range(start, start + width):
            if (values[column] >= 0.0) != failing:
                if count == points.shape[0]:
                    return count
                for row in range(points.shape[1]):
                    points[count, row] = u[row, column]
                count += 1
    return count
