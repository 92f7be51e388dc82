"""The sums from which Sobol' indices and their standard errors follow."""

from hpcrel_kernels.jit import Floats, Integers, borrows, kernel


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[:, :, ::1])")
@borrows
def add_terms(at_a: Floats, at_b: Floats, mixed: Floats, rows: Integers, sums: Floats) -> None:
    """`at_a` and `at_b` are (outputs, n), and `mixed` has those of the outputs that `rows` lists.

    A sample has a term v of the variance, and a term y of each part of it: the first-order one, and the total one.
    `sums` (outputs, 2, 3) gains Σy, Σy² and Σyv for both.
    """
    for place in range(len(rows)):
        row = rows[place]
        first_sum = first_squares = first_products = 0.0
        total_sum = total_squares = total_products = 0.0
        for i in range(mixed.shape[1]):
            own = mixed[place, i] - at_a[row, i]
            rest = at_b[row, i] - mixed[place, i]
            whole = at_b[row, i] - at_a[row, i]
            variance = 0.5 * whole * whole
            total = 0.5 * own * own
            first = total + own * rest
            first_sum += first
            first_squares += first * first
            first_products += first * variance
            total_sum += total
            total_squares += total * total
            total_products += total * variance
        sums[row, 0, 0] += first_sum
        sums[row, 0, 1] += first_squares
        sums[row, 0, 2] += first_products
        sums[row, 1, 0] += total_sum
        sums[row, 1, 1] += total_squares
        sums[row, 1, 2] += total_products


@kernel("void(f8[:, ::1], f8[:, ::1], i8[::1])")
@borrows
def exchange_rows(a: Floats, b: Floats, rows: Integers) -> None:
    for row in rows:
        for i in range(a.shape[1]):
            kept = a[row, i]
            a[row, i] = b[row, i]
            b[row, i] = kept
