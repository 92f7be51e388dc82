"""Columns of numbers from a table as people save it. No row is dropped or misread in silence."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcrel.base.errors import InputError, suggest
from hpcrel.model.data.labels import is_row_of_units, is_spoilt_measurement, is_unit
from hpcrel.model.data.numerals import DecimalMark, is_numeral, parse_column
from hpcrel.model.data.sample import split_sign
from hpcrel.model.data.sheets import Row, Sheet, readings
from hpcrel.model.data.summaries import refuse_summaries
from hpcrel.model.files import notice

_UNIT_AFTER_NAME = re.compile(r"\s*(\(.*\)|\[.*\])$")

# The line and the text of each cell of a column.
Cells = list[tuple[int, str]]


@dataclass(frozen=True)
class _Layout:
    """Where the wanted columns are. `header` is the place of their row in the sheet, or -1 if there is none."""

    sheet: Sheet
    header: int
    places: list[int]
    width: int


def read_columns(
    path: Path, columns: Sequence[str | None], *, decimal: DecimalMark | None = None, sheet: str | None = None
) -> list[tuple[float, ...]]:
    """The named columns of a text table or an xlsx workbook, paired by row. None stands for the only column."""
    layout = _find_layout(path, columns, sheet)
    rows = _data_rows(path, layout)
    if None in columns and decimal is None:
        _refuse_hidden_columns(path, rows, layout.places[0])
    found = [_column(path, layout, rows, place, _cells(rows, place), decimal) for place in layout.places]
    if len(set(map(len, found))) > 1:
        listed = ", ".join(f"{name} has {len(values)}" for name, values in zip(columns, found, strict=True))
        raise InputError(f"{path}: these columns belong together by row, but {listed} values")
    return found


def read_with_companions(
    path: Path, column: str | None, companions: Sequence[str], *, decimal: DecimalMark | None, sheet: str | None
) -> tuple[tuple[float, ...], dict[str | None, Cells]]:
    """The numbers of a column, in which a sign such as > may lead them, and the cells of it and of its companions."""
    names = [column, *companions]
    layout = _find_layout(path, names, sheet)
    rows = _data_rows(path, layout)
    if column is None and decimal is None:
        _refuse_hidden_columns(path, rows, layout.places[0])
    cells = {name: _cells(rows, place) for name, place in zip(names, layout.places, strict=True)}
    unsigned = [(line, split_sign(text)[1] or text) for line, text in cells[column]]
    values = _column(path, layout, rows, layout.places[0], unsigned, decimal)
    return values, {name: own[: len(values)] for name, own in cells.items()}


def _find_layout(path: Path, columns: Sequence[str | None], sheet_name: str | None) -> _Layout:
    sheets = readings(path, sheet_name)
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path} is empty")
    layouts = [layout for sheet in sheets if (layout := _layout_in(sheet, columns, path))]
    if len(holders := {layout.sheet.name for layout in layouts}) > 1:
        raise InputError(
            f"{path} has such a column on the sheets {', '.join(sorted(holders))}; choose one with sheet = ..."
        )
    if layouts:
        # A separator that does not occur gives one wide cell, so the reading with most columns is the right one.
        return max(layouts, key=lambda layout: (_is_one_column_with_its_unit(layout), layout.width))
    if None in columns and not any(is_numeral(cell) for sheet in sheets for row in sheet.rows for cell in row.cells):
        raise InputError(f"{path} holds no numbers")
    names = max((_likely_header(sheet) for sheet in sheets), key=len)
    if None in columns:
        raise InputError(f"{path} has several columns; name one with column = ... ({', '.join(names[:20])})")
    missing = next((str(name) for name in columns if not _places_of(str(name), names)), str(columns[0]))
    raise InputError(f"{path} has no column {missing!r}; {suggest(missing, names)}")


def _is_one_column_with_its_unit(layout: _Layout) -> bool:
    """`Width, mm` above `12,5`, which would also read as two columns of whole numbers."""
    header, *rows = layout.sheet.rows[max(0, layout.header) :]
    numbers = all(is_numeral(row.cells[0]) for row in rows)
    return (
        layout.width == 1 and numbers and _without_unit(header.cells[0]) != header.cells[0] and ", " in header.cells[0]
    )


def _without_unit(name: str) -> str:
    head, _, tail = name.rpartition(", ")
    return head if head and is_unit(tail) else _UNIT_AFTER_NAME.sub("", name)


def _likely_header(sheet: Sheet) -> list[str]:
    worded = [row for row in sheet.rows[:30] if not any(map(is_numeral, row.cells))]
    return max(([cell for cell in row.cells if cell] for row in worded), key=len, default=[])


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _places_of(name: str, cells: Sequence[str]) -> list[int]:
    """An exact match comes first; then one in other letter case; then one that is followed by a unit."""
    for same in (str.strip, _loose, lambda text: _loose(_without_unit(text))):
        wanted = name.strip() if same is str.strip else _loose(name)
        if places := [
            place for place, cell in enumerate(cells) if same(cell.removeprefix("#")) == wanted or cell == name
        ]:
            return places
    return []


def _layout_in(sheet: Sheet, columns: Sequence[str | None], path: Path) -> _Layout | None:
    if None in columns:
        return _only_column(sheet, len(columns))
    found = None
    for number, row in enumerate(sheet.rows):
        if found and any(map(is_numeral, row.cells)):
            break
        places = [_places_of(str(name), row.cells) for name in columns]
        if not all(places) or (found and row.width < found.width):
            continue
        # A title above the header may repeat a column's name, and so may a unit or a part's name below it.
        if found and row.width == found.width and [own[0] for own in places] != found.places:
            if number == found.header + 1 and is_row_of_units(row.cells, found.places):
                continue
            raise InputError(
                f"{path}: both line {sheet.rows[found.header].line} and line {row.line} could be the header, as both "
                f"hold {columns[0]!r}; remove or change the one that is not"
            )
        if twice := next((name for name, own in zip(columns, places, strict=True) if len(own) > 1), None):
            raise InputError(f"{path}, line {row.line}: there are several columns named {twice!r}")
        found = _Layout(sheet, number, [own[0] for own in places], row.width)
    return found


def _only_column(sheet: Sheet, count: int) -> _Layout | None:
    first = next((number for number, row in enumerate(sheet.rows) if any(map(is_numeral, row.cells))), None)
    if first is None or sheet.separator == " ":
        return None
    places = {place for row in sheet.rows[first:] for place, cell in enumerate(row.cells) if cell}
    above = sheet.rows[first - 1].cells if first else []
    if len(places) > 1 or any("," in _without_unit(cell) for cell in above if sheet.separator != ","):
        return None
    place = places.pop()
    # What stands above the numbers is a header, unless it looks like a measurement that went wrong.
    while first and is_spoilt_measurement(_cell(sheet.rows[first - 1], place)):
        first -= 1
    if first > 1 and is_unit(_cell(sheet.rows[first - 1], place)):
        first -= 1
    return _Layout(sheet, first - 1, [place] * count, place + 1)


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _cells(rows: list[Row], place: int) -> Cells:
    return [(row.line, _cell(row, place)) for row in rows]


def _refuse_hidden_columns(path: Path, rows: list[Row], place: int) -> None:
    """With no header to tell, `1 120.5` or `1,12` may be a specimen's number and its value."""
    halves = [re.split(r"[ ,]", _cell(row, place), maxsplit=1) for row in rows]
    if any(len(pair) < 2 or not all(map(is_numeral, pair)) for pair in halves):
        return
    firsts = [pair[0] for pair in halves]
    counting = len(rows) > 2 and firsts in ([str(start + step) for step in range(len(rows))] for start in (0, 1))
    if counting or all(" " in (cell := _cell(row, place)) or "." in cell.partition(",")[2] for row in rows):
        raise InputError(
            f"{path}, line {rows[0].line}: {_cell(rows[0], place)!r} can be one number or two; name a column of the "
            'header with column = ..., or for one number give decimal = "." or decimal = ","'
        )


def _data_rows(path: Path, layout: _Layout) -> list[Row]:
    rows = layout.sheet.rows
    if layout.header > 0:
        line, name = rows[layout.header].line, _cell(rows[layout.header], layout.places[0])
        notice(f"{path}: the lines above the header in line {line}, {name!r}, are not data")
    body: list[Row] = []
    for row in rows[layout.header + 1 :]:
        if row.cells[0].startswith("# "):
            notice(f"{path}, line {row.line}: read as a comment")
        elif layout.header >= 0 and row is rows[layout.header + 1] and is_row_of_units(row.cells, layout.places):
            notice(f"{path}, line {row.line}: read as a row of units, which are not converted")
        else:
            body.append(row)
    if not body:
        raise InputError(f"{path} has no rows below its header")
    lines = range(rows[max(0, layout.header)].line, body[-1].line) if layout.width == 1 else ()
    if empty := sorted(set(lines) - {row.line for row in rows}):
        notice(f"{path}: {len(empty):,} empty lines among the values, from line {empty[0]} on, are passed over")
    if hidden := [row.line for row in body if row.hidden]:
        notice(f"{path}: {len(hidden):,} hidden or filtered rows, from line {hidden[0]} on, are read like the others")
    for row in body:
        if layout.sheet.separator and any(_holds_rows(cell, layout.sheet.separator) for cell in row.cells):
            raise InputError(
                f"{path}, line {row.line}: a quote seems not to be closed, so that one cell holds several rows"
            )
        if row.width > layout.width or (len(row.cells) < layout.width and layout.sheet.separator):
            hint = "; with decimal commas, use semicolons" * (
                layout.sheet.separator == "," and row.width > layout.width
            )
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but the header has {layout.width}{hint}"
            )
    return body


def _holds_rows(cell: str, separator: str) -> bool:
    return any(separator in line and any(map(is_numeral, line.split(separator))) for line in cell.split("\n")[1:])


def _column(
    path: Path, layout: _Layout, rows: list[Row], place: int, cells: Cells, decimal: DecimalMark | None
) -> tuple[float, ...]:
    name = (_cell(layout.sheet.rows[layout.header], place) if layout.header >= 0 else "") or str(place + 1)
    while cells and not cells[-1][1]:
        cells.pop()
    if len(cells) < len(rows):
        notice(f"{path}: column {name!r} is empty from line {rows[len(cells)].line} on, and has {len(cells)} values")
    others = (cell for row in rows for cell in row.cells)
    try:
        values = parse_column(cells, others, layout.sheet.separator, decimal)
        refuse_summaries(rows[: len(values)], place, values)
    except InputError as error:
        raise InputError(f"{path}, column {name!r}, {error.cause}") from None
    return values
