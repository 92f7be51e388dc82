"""The product that takes the modes of a random field to its points, and a gradient back."""

from hpcrel_kernels.jit import Floats, borrows, inline, kernel
from hpcrel_kernels.vector_math import multiply_add


@inline
def _add_four(
    weights: tuple[float, float, float, float], a: float, b: float, c: float, d: float, total: float
) -> float:
    total = multiply_add(weights[0], a, total)
    total = multiply_add(weights[1], b, total)
    total = multiply_add(weights[2], c, total)
    return float(multiply_add(weights[3], d, total))


@inline
def _four(matrix: Floats, row: int, first: int) -> tuple[float, float, float, float]:
    return matrix[row, first], matrix[row, first + 1], matrix[row, first + 2], matrix[row, first + 3]


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
def multiply_dense(matrix: Floats, columns: Floats, out: Floats) -> None:
    """out = matrix @ columns. Each sum runs in order, so unlike in BLAS its digits do not depend on its neighbours.

    Blocks of four rows and four terms make four times the use of each number that is loaded.
    """
    rows = matrix.shape[0]
    terms = matrix.shape[1]
    width = columns.shape[1]
    for row in range(rows):
        for i in range(width):
            out[row, i] = 0.0
    for row in range(0, rows - 3, 4):
        for term in range(0, terms - 3, 4):
            first = _four(matrix, row, term)
            second = _four(matrix, row + 1, term)
            third = _four(matrix, row + 2, term)
            fourth = _four(matrix, row + 3, term)
            for i in range(width):
                a = columns[term, i]
                b = columns[term + 1, i]
                c = columns[term + 2, i]
                d = columns[term + 3, i]
                out[row, i] = _add_four(first, a, b, c, d, out[row, i])
                out[row + 1, i] = _add_four(second, a, b, c, d, out[row + 1, i])
                out[row + 2, i] = _add_four(third, a, b, c, d, out[row + 2, i])
                out[row + 3, i] = _add_four(fourth, a, b, c, d, out[row + 3, i])
    for row in range(rows):
        for term in range(terms - terms % 4 if row < rows - rows % 4 else 0, terms):
            weight = matrix[row, term]
            for i in range(width):
                out[row, i] = multiply_add(weight, columns[term, i], out[row, i])
