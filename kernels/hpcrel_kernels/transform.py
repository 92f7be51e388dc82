"""From standard normal space to physical values: correlation, then each variable's quantile function."""

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, borrows, inline, kernel
from hpcrel_kernels.vector_math import ROUNDER, ROUNDER_BITS, bits_of, exp, float_of, multiply_add

COPY, CONSTANT, LINEAR, EXPONENTIAL, TABULATED, STEPPED = range(6)
TABLE_REACH = 8.0
PIECES_PER_UNIT = 64
PIECES = int(2 * TABLE_REACH * PIECES_PER_UNIT)
TERMS = 5
PIECE_BITS = 2047


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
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


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
def stretch_and_shift(z: Floats, spreads: Floats, centres: Floats, out: Floats) -> None:
    """The first rows of `out` = spreads × z + centres, in one pass."""
    for row in range(z.shape[0]):
        for i in range(z.shape[1]):
            out[row, i] = multiply_add(spreads[row, i], z[row, i], centres[row, i])


@inline
def _find_pieces(source: Floats, target: Floats) -> None:
    """Loops that read a table cannot vectorise, so this one does all that it can for them."""
    for i in range(source.size):
        scaled = source[i] * PIECES_PER_UNIT
        rounded = scaled + ROUNDER
        piece = bits_of(rounded) - ROUNDER_BITS + PIECES // 2 if abs(scaled) < PIECES // 2 - 1 else PIECES
        # The piece rides in the last bits of the place within it, which moves u by less than 1e-14.
        target[i] = float_of(bits_of(scaled - (rounded - ROUNDER)) & ~PIECE_BITS | piece)


@inline
def _climb_steps(table: Floats, target: Floats) -> None:
    """A piece holds three values, and between them the two places at which they change."""
    for i in range(target.size):
        place = target[i]
        first = (bits_of(place) & PIECE_BITS) * TERMS
        target[i] = table[np.uint64(first + 2 * (place > table[first + 1]) + 2 * (place > table[first + 3]))]


@inline
def _sum_polynomials(table: Floats, target: Floats) -> None:
    for i in range(target.size):
        place = target[i]
        first = np.uint64((bits_of(place) & PIECE_BITS) * TERMS)
        value = table[first]
        for term in range(1, TERMS):
            value = multiply_add(value, place, table[first + np.uint64(term)])
        target[i] = value


@inline
def load_row(
    plan: Integers, parameters: Floats, tables: Floats, z: Floats, row: int, start: int, target: Floats
) -> None:
    """Fill `target` with the values of one input, from column `start` of `z` on.

    A row of `plan` is (kind, row of z, table). With `parameters` (a, b, c), the kinds are z itself, a, a + b z,
    c + exp(a + b z), and a piecewise polynomial or a staircase of `tables` (tables, (PIECES + 1) TERMS). Pieces that
    a table does not vouch for hold NaN, as does the last one, which stands for all beyond its reach.
    """
    kind, source = plan[row, 0], z[plan[row, 1], start : start + target.size]
    a, b, c = parameters[row, 0], parameters[row, 1], parameters[row, 2]
    if kind == LINEAR:
        for i in range(target.size):
            target[i] = multiply_add(b, source[i], a)
    elif kind == COPY:
        for i in range(target.size):
            target[i] = source[i]
    elif kind == CONSTANT:
        for i in range(target.size):
            target[i] = a
    elif kind == EXPONENTIAL:
        for i in range(target.size):
            target[i] = c + exp(multiply_add(b, source[i], a))
    else:
        _find_pieces(source, target)
        if kind == TABULATED:
            _sum_polynomials(tables[plan[row, 2]], target)
        else:
            _climb_steps(tables[plan[row, 2]], target)


@kernel("void(i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
def to_physical(plan: Integers, parameters: Floats, tables: Floats, z: Floats, points: Floats) -> None:
    """Fill `points` (inputs, n) from `z` (variables, n)."""
    for row in range(points.shape[0]):
        load_row(plan, parameters, tables, z, row, 0, points[row])
