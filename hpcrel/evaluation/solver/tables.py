"""Columns of the tables that programs print. A row that is out of shape fails the run: it is never passed over."""

import csv
import re
from collections.abc import Iterable, Iterator

from hpcrel.evaluation.solver.numbers import stands_for_number
from hpcrel.evaluation.sources import RunFailed

# Full fixed-width fields touch: 1.00000E+00-2.00000E+00.
_GAP = re.compile(r"[ \t]+|(?<=[0-9])(?=[-+][0-9]*\.[0-9])")
# A spreadsheet's #N/A or #DIV/0! is not one.
_COMMENT = re.compile(r"\s*(?:%|#(?!N/A|[A-Z/0]+[!?]))")
_RULE = re.compile(r"[-=_+#| \t,;]*")
# Where the names of a header hold blanks: between tabs, between wider gaps, in quotes, or before a unit.
_NAMES = tuple(
    map(re.compile, (r"[^\t]+", r"\S+(?: \S+)*", r'"[^"]*"|\S+', r"\S+(?: [\[(][^\])]{0,40}[\])])?")),
)
_UNIT = re.compile(r" [\[(][^\])]{0,40}[\])]$")
_SUMMARY = re.compile(r"(?:total|sum|max|maximum|min|minimum|mean|average)\W*", re.IGNORECASE)


def separator_of(line: str) -> str:
    """Semicolons, else bars, else tabs beside commas, else commas, else blanks."""
    found = [mark for mark in ";|\t," if mark in line.strip()]
    return found[0] if found and found != ["\t"] else " "


def _uncommented(line: str) -> str:
    return (line.lstrip().lstrip("#%") if _COMMENT.match(line) else line).lstrip(" ")


def cells(line: str, separator: str) -> list[str]:
    line = _uncommented(line)
    if separator == " ":
        return [cell.strip('"') for cell in _GAP.split(line.strip(" \t"))]
    try:
        found = [cell.strip(" \t") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise RunFailed(f"cannot split the line {line[:60]!r}: {error}") from None
    found = found[1:] if separator == "|" and line.startswith("|") else found
    while found and not found[-1]:
        found.pop()
    return found or [""]


def _places(line: str, row: list[str], separator: str, name: str) -> dict[int, int]:
    """If the line is a header with this name: the column's place, for each number of cells that the rows may have."""
    if name not in line:
        return {}
    readings = [row]
    if separator == " ":
        readings += [[cell.strip(' "') for cell in names.findall(_uncommented(line))] for names in _NAMES]
    places: dict[int, int] = {}
    for names in readings:
        bare = names if name in names else [_UNIT.sub("", cell) for cell in names]
        found = [place for place, cell in enumerate(bare) if cell == name]
        if found and (len(found) > 1 or places.setdefault(len(names), found[0]) != found[0]):
            raise RunFailed(f"several columns may be named {name!r}; give the column's number")
    return places


def column_of(lines: Iterable[str], column: int | str, first_only: bool) -> Iterator[str]:
    """The column's cell in each row of all tables in `lines`, or of the first.

    A table starts below a line that has the column's name or, for a numbered column, at a line of numbers alone.
    """
    table: _Table | None = None
    for line, apart in _filled(lines):
        separator = separator_of(line)
        row = cells(line, separator)
        if isinstance(column, str) and (places := _places(line, row, separator, column)):
            if first_only and table and table.has_ended:
                return
            table = _Table(places, separator)
        elif _COMMENT.match(line):
            continue
        elif table or (isinstance(column, int) and stands_for_number(row[0])):
            if table is None:
                if not all(map(stands_for_number, row)):
                    raise RunFailed(f"the row {line.strip()[:80]!r} does not consist of numbers")
                table = _Table({len(row): int(column) - 1}, separator)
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


class _Table:
    """Its rows are `labelled` if they begin with text. An `interruption` is text that directly follows a row.

    `places` has the column's place for each possible width, of which the first row picks one.
    """

    def __init__(self, places: dict[int, int], separator: str) -> None:
        self.places, self.separator = places, separator
        self.width, self.place = next(iter(places.items()))
        self.labelled: bool | None = None
        self.has_ended = False
        self.interruption: list[str] | None = None
        self.last_numeric: list[bool] = []

    def take(self, line: str, apart: bool, strict: bool) -> Iterator[str]:
        row = cells(line, self.separator)
        if self.labelled is None and len(row) in self.places:
            self.width, self.place = len(row), self.places[len(row)]
        if len(row) == 1 < self.width and stands_for_number(cells(line, separator_of(line))[0]):
            raise RunFailed(f"the row {line.strip()[:80]!r} has 1 cell, not {self.width} like the rest")
        numeric = list(map(stands_for_number, row))
        if self.labelled is None and not any(numeric):  # units, below the header
            self.interruption = None if row[min(self.place, len(row) - 1)][:1] in "([" else row
        elif self.labelled is not None and not numeric[0] and self._is_title(numeric, apart):
            if self._may_be_row(row, numeric, apart):
                raise RunFailed(f"cannot tell whether {line.strip()[:80]!r} is a row: the others begin with a number")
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
            self.interruption, self.has_ended, self.last_numeric = None, False, numeric
            yield row[self.place]

    def _may_be_row(self, row: list[str], numeric: list[bool], apart: bool) -> bool:
        """Whether a line that would end the table differs from its last row only by its label."""
        joined = not self.has_ended and (not apart or self.separator != " ")
        return joined and any(numeric) and numeric[1:] == self.last_numeric[1:] and not _SUMMARY.fullmatch(row[0])

    def _is_title(self, numeric: list[bool], apart: bool) -> bool:
        return not self.labelled or ((apart or self.has_ended) and len(numeric) != self.width)
