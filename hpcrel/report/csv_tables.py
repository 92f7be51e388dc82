"""Tables as CSV with all their digits."""

import csv
import io

from hpcrel.base.text import printable
from hpcrel.report.elements import Cell, Table, is_interval


def csv_text(table: Table) -> str:
    """An interval takes two columns."""
    split = [any(is_interval(row[place]) for row in table.rows) for place in range(len(table.columns))]
    header: list[Cell] = [
        name
        for column, two in zip(table.columns, split, strict=True)
        for name in ((f"{column}, from", f"{column}, to") if two else (column,))
    ]
    rows = [[part for cell, two in zip(row, split, strict=True) for part in _parts(cell, two)] for row in table.rows]
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([map(_inert, row) for row in (header, *rows)])
    return text.getvalue()


def _parts(cell: Cell, two: bool) -> list[Cell]:
    if is_interval(cell):
        return list(cell)
    return [cell, None] if two else [cell]


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that starts like a formula."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = printable(str(cell))
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
