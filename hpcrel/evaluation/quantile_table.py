"""A law's map from standard normal space as a piecewise polynomial, so that any law samples at the same speed.

Each piece is checked against the exact map. A piece that is off by more than `TOLERANCE` in u, as at a kink, or that
could stray out of the support, is not used: its samples, and those beyond the table's reach, go through
the exact map. A discrete law has a staircase in place of the polynomials, with up to two steps in a piece.
"""

from functools import lru_cache

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.model.laws import Law
from hpcrel_kernels.transform import PIECES, PIECES_PER_UNIT, TERMS

TOLERANCE = 1e-10
_NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
_CHECKS = np.array([-0.5, 0.15, 0.5])  # where the error of interpolation at Chebyshev nodes peaks


@lru_cache(maxsize=1024)
def quantile_table(law: Law) -> Floats:
    """(PIECES + 1, TERMS) coefficients in the position within a piece, highest power first; NaN where unusable."""
    centres = np.arange(PIECES)[:, None] - PIECES // 2
    if law.is_discrete:
        return _staircase(law, centres[:, 0].astype(float))
    at_nodes, exact = (law.from_standard((centres + places) / PIECES_PER_UNIT) for places in (_NODES, _CHECKS))
    table = np.full((PIECES + 1, TERMS), np.nan)
    with np.errstate(all="ignore"):
        # Fitted about the middle value, which keeps the rounding error at that of the variation, not of the value.
        middle = exact[:, 1:2]
        fitted = (at_nodes - middle) @ np.linalg.inv(np.vander(_NODES)).T
        error = np.abs(fitted @ np.vander(_CHECKS, TERMS).T + middle - exact).max(axis=1)
        allowed = TOLERANCE * PIECES_PER_UNIT * (exact[:, 2] - exact[:, 0]) + 1e-15 * np.abs(exact).max(axis=1)
        fitted[:, -1:] += middle
        inside = (exact[:, 0] - 2 * allowed > law.support[0]) & (exact[:, 2] + 2 * allowed < law.support[1])
    usable = np.flatnonzero((error <= allowed) & inside)
    table[usable] = fitted[usable]
    return table


def _staircase(law: Law, centres: Floats) -> Floats:
    """For each piece: a value, the position up to which it holds, the next value, its position, and a third value."""
    table = np.full((PIECES + 1, TERMS), np.nan)
    start = centres - 0.5
    for column in (0, 2):
        table[:PIECES, column] = law.from_standard(start / PIECES_PER_UNIT)
        end = np.minimum(law.to_standard(table[:PIECES, column]) * PIECES_PER_UNIT, centres + 1)
        table[:PIECES, column + 1] = end - centres
        start = end + TOLERANCE * PIECES_PER_UNIT
    table[:PIECES, 4] = law.from_standard(start / PIECES_PER_UNIT)
    covered = law.to_standard(table[:PIECES, 4]) * PIECES_PER_UNIT >= centres + 0.5
    table[np.flatnonzero(~covered)] = np.nan
    return table
