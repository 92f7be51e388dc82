"""Columns of the tables that programs print. A row that is out of shape fails the run: it is never passed over."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hpcrel.evaluation.solver.numbers import stands_for_number
from hpcrel.evaluation.sources import RunFailed

# Full fixed-width fields touch: 1.00000E+00-2.00000E+00.
_GAP = re.compile(r"[ \t]+|(?<=[0-9])(?=[-+][0-9]*\.[0-9])")
# A spreadsheet's #N/A or #DIV/0! is not one.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_RULE = re.compile(r"[-=_+#| \t,;]*")


def separator_of(line: str) -> str:
    """Semicolons, else bars, else tabs beside commas, else commas, else blanks."""
    found = [mark for mark in ";|\t," if mark in line.strip()]
    return found[0] if found and found != ["\t"] else " "


def cells(line: str, separator: str) -> list[str]:
    line = line.lstrip(" ").lstrip("#") if _COMMENT.match(line) else line.lstrip(" ")
    if separator == " ":
        return [cell.strip('"') for cell in _GAP.split(line.strip(" \t"))]
    try:
        found = [cell.strip(" \t") for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error as error:
        raise RunFailed(f"cannot split the line {line[:60]!r}: {error}") from None
    found = found[1:] if separator == "|" and line.startswith("|") else found
    while found and not found[-1]:
        found.pop()
    return found or [""]


def column_of(lines: Iterable[str], column: int | str, first_only: bool) -> Iterator[str]:
    """The column's cell in each row of all tables in `lines`, or of the first.

    A table starts below a line that has the column's name or, for a numbered column, at a line of numbers alone.
    """
    table: _Table | None = None
    for line, apart in _filled(lines):
        separator = separator_of(line)
        row = cells(line, separator)
        if isinstance(column, str) and column in row:
            if row.count(column) > 1:
                raise RunFailed(f"several columns are named {column!r}; give the column's number")
            if first_only and table and table.has_ended:
                return
            table = _Table(row.index(column), len(row), separator)
        elif _COMMENT.match(line):
            continue
        elif table or (isinstance(column, int) and stands_for_number(row[0])):
            if table is None:
                if not all(map(stands_for_number, row)):
                    raise RunFailed(f"the row {line.strip()[:80]!r} does not consist of numbers")
                table = _Table(int(column) - 1, len(row), separator)
            if first_only and table.has_ended and (apart or table.interruption is None):
                return
            yield from table.take(line, apart, first_only)


def _filled(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Each line with content, and whether an empty line or a rule sets it apart from the last."""
    apart = False
    for line in lines:
        if not (empty := bool(_RULE.fullmatch(line))):
            yield line, apart
        apart = empty


@dataclass
class _Table:
    """Its rows are `labelled` if they begin with text. An `interruption` is text that directly follows a row."""

    place: int
    width: int
    separator: str
    labelled: bool | None = None
    has_ended: bool = False
    interruption: list[str] | None = None

    def take(self, line: str, apart: bool, strict: bool) -> Iterator[str]:
        row = cells(line, self.separator)
        if len(row) == 1 < self.width and stands_for_number(cells(line, separator_of(line))[0]):
            raise RunFailed(f"the row {line.strip()[:80]!r} has 1 cell, not {self.width} like the rest")
        numeric = list(map(stands_for_number, row))
        if self.labelled is None and not any(numeric):  # units, below the header
            self.interruption = None if row[min(self.place, len(row) - 1)][:1] in "([" else row
        elif self.labelled is not None and not numeric[0] and self._is_title(numeric, apart):
            self.interruption = None if apart else self.interruption or (None if self.has_ended else row)
            self.has_ended = True
        else:
            text, first = self.interruption, self.labelled is None
            self.labelled = not numeric[0] if first else self.labelled
            if text and (self.labelled if first else not apart and (strict or len(text) == self.width)):
                raise RunFailed(f"{' '.join(text)[:80]!r} stands among the rows of the table")
            if len(row) != self.width or self.place >= self.width:
                wanted = f"{self.width} like the rest" if self.place < self.width else f"at least {self.place + 1}"
                raise RunFailed(f"the row {line.strip()[:80]!r} has {len(row)} cells, not {wanted}")
            self.interruption, self.has_ended = None, False
            yield row[self.place]

    def _is_title(self, numeric: list[bool], apart: bool) -> bool:
        return not self.labelled or ((apart or self.has_ended) and len(numeric) != self.width)
