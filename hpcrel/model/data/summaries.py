"""Totals and means among the rows of a table, which would pass for measurements."""

import math
from collections.abc import Sequence
from decimal import Decimal

from hpcrel.base.errors import InputError
from hpcrel.model.data.labels import names_a_summary
from hpcrel.model.data.numerals import is_numeral
from hpcrel.model.data.sheets import Row

# A block of statistics below the data is seldom longer, and a second batch of measurements seldom shorter.
LAST_ROWS = 4
# Among fewer positive values, one may be the sum of the others by chance.
FEWEST_FOR_A_BARE_SUM = 5


def refuse_summaries(rows: Sequence[Row], place: int, values: Sequence[float]) -> None:
    """`values` were read from the cells at `place` in the `rows`."""
    labels = [
        (row.line, cell)
        for row, value in zip(rows, values, strict=True)
        for cell in (row.cells if row is rows[-1] else [next(filter(None, row.cells))])
        if names_a_summary(cell, value, values)
    ]
    # A word that most rows have is a kind of specimen, such as `std`.
    if labels and (2 * len(labels) <= len(rows) or len({cell for _, cell in labels}) > 1):
        line, cell = labels[0]
        raise InputError(f"line {line}: the row {cell!r} is a summary, not a measurement; remove or rename it")
    for number in range(max(2, len(rows) - LAST_ROWS), len(rows)):
        above, value = values[:number], values[number]
        total, apart = math.fsum(above), _stands_apart(rows, number, place)
        outlying = number >= FEWEST_FOR_A_BARE_SUM and min(above) > 0 and value > 2 * max(above)
        bare = outlying and math.isclose(total, value, rel_tol=1e-3)
        for kind, figure, suspect in (("sum", total, apart or bare), ("mean", total / number, apart)):
            if suspect and _rounds_to(figure, value):
                raise InputError(
                    f"line {rows[number].line}: {value:g} is the {kind} of the values above it, so the row seems to be "
                    "a summary; remove it or, if it is a measurement, move it up among the others"
                )


def _rounds_to(figure: float, value: float) -> bool:
    last_place = 10.0 ** min(0, int(Decimal(repr(value)).normalize().as_tuple().exponent))
    return abs(figure - value) <= max(0.5 * last_place, 1e-9 * abs(value))


def _stands_apart(rows: Sequence[Row], number: int, place: int) -> bool:
    """Below the only gap, or without a name or number such as all rows above it have in their first cell."""
    if rows[number].line - rows[number - 1].line > 1 and rows[number - 1].line - rows[0].line == number - 1:
        return True
    own, above = rows[number].cells[0], [row.cells[0] for row in rows[:number]]
    if place == 0 or not all(above) or is_numeral(own):
        return False
    if own:
        return all(map(is_numeral, above))
    return not is_numeral(above[0]) or above == [str(count) for count in range(1, number + 1)]
