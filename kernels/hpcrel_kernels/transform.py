"""From standard normal space to physical values: correlation, then each variable's quantile function."""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, kernel
from hpcrel_kernels.vector_math import exp, multiply_add

LINEAR, EXPONENTIAL, TABULATED = range(3)
TABLE_REACH = 8.0
PIECES_PER_UNIT = 32
PIECES = int(2 * TABLE_REACH * PIECES_PER_UNIT)
TERMS = 6


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def multiply_sparse(matrix: Floats, columns: Floats, out: Floats) -> None:
    """out = matrix @ columns, skipping zeros. Unlike BLAS, a column's digits do not depend on its neighbours."""
    for row in range(matrix.shape[0]):
        for i in range(columns.shape[1]):
            out[row, i] = 0.0
        for inner in range(matrix.shape[1]):
            weight = matrix[row, inner]
            if weight != 0.0:
                for i in range(columns.shape[1]):
                    out[row, i] = multiply_add(weight, columns[inner, i], out[row, i])


@kernel("i8(i8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def to_physical(plan: Integers, parameters: Floats, tables: Floats, z: Floats, points: Floats) -> int:
    """Map each row of `z` (variables, n) into a row of `points`, and return how many values are left as NaN.

    A row of `plan` is (kind, row of points, table). With `parameters` (a, b, c), the kinds are a + b z,
    c + exp(a + b z), and a piecewise polynomial of `tables` (tables, PIECES + 1, TERMS) clamped to [a, b].
    Pieces that the table does not vouch for hold NaN, as does the last one, which stands for all beyond its reach.
    """
    missing = 0
    for variable in range(plan.shape[0]):
        kind, source, target = plan[variable, 0], z[variable], points[plan[variable, 1]]
        a, b, c = parameters[variable, 0], parameters[variable, 1], parameters[variable, 2]
        if kind == LINEAR:
            for i in range(source.size):
                target[i] = multiply_add(b, source[i], a)
        elif kind == EXPONENTIAL:
            for i in range(source.size):
                target[i] = c + exp(multiply_add(b, source[i], a))
        else:
            table = tables[plan[variable, 2]]
            for i in range(source.size):
                scaled = source[i] * PIECES_PER_UNIT
                edge = np.floor(scaled)
                piece = np.uint64(np.int64(edge) + PIECES // 2 if abs(source[i]) < TABLE_REACH else PIECES)
                value = table[piece, 0]
                for term in range(1, TERMS):
                    value = multiply_add(value, scaled - edge, table[piece, term])
                target[i] = value
            for i in range(source.size):
                value = target[i]
                value = a if value < a else value
                target[i] = b if value > b else value
                missing += math.isnan(value)
    return missing
