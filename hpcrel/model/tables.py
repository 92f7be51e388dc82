"""Columns of numbers from a CSV file. No row is dropped or misread in silence."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

from hpcrel.base.errors import InputError, suggest
from hpcrel.model.files import read_text


def read_columns(path: Path, columns: Sequence[str | None]) -> list[tuple[float, ...]]:
    """The named columns, paired by row. None stands for the only column."""
    rows = [(line, row) for line, row in enumerate(csv.reader(io.StringIO(read_text(path))), 1) if any(row)]
    if not rows:
        raise InputError(f"{path} is empty")
    header = [cell.strip() for cell in rows[0][1]]
    found = []
    for column in columns:
        if column is None and len(header) > 1:
            raise InputError(f"{path} has several columns; name one of {', '.join(header)}")
        if column is not None and column not in header:
            raise InputError(f"{path} has no column {column!r}; {suggest(column, header)}")
        index = 0 if column is None else header.index(column)
        found.append(tuple(_number(row, index, len(header), f"{path}, line {line}") for line, row in rows[1:]))
    return found


def _number(row: list[str], index: int, width: int, place: str) -> float:
    if len(row) != width:
        raise InputError(f"{place}: {len(row)} cells, but the header has {width}")
    try:
        value = float(row[index])
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {row[index]!r} is not a number")
    return value
