"""Measured values: a list, or a column of a file."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from hpcrel.base.errors import InputError, located
from hpcrel.base.settings import Settings, require_number
from hpcrel.model.data.numerals import DecimalMark
from hpcrel.model.data.tables import read_columns
from hpcrel.model.files import FilePath


class DataFile(Settings):
    """A column of measurements in a text table or an xlsx workbook.

    Parameters
    ----------
    file : path
        The table.
    column : str, optional
        The column's name. It may be left out if there is only one.
    decimal : {".", ","}, optional
        Settles numbers such as 1,234 where the file itself does not.
    sheet : str, optional
        The sheet of a workbook.

    Examples
    --------
    >>> width = hr.Normal(data=hr.DataFile(file="magnifier-data/measurements.csv", column="d7"))
    """

    file: FilePath
    column: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            file: str | os.PathLike[str],
            column: str | None = ...,
            decimal: DecimalMark | None = ...,
            sheet: str | None = ...,
        ) -> None: ...

    def read(self) -> tuple[float, ...]:
        return read_columns(self.file, [self.column], decimal=self.decimal, sheet=self.sheet)[0]


def _data(value: Any) -> tuple[float, ...]:
    if isinstance(value, Mapping):
        value = DataFile(**value)
    if isinstance(value, DataFile):
        value = value.read()
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError('expected a list of numbers, or { file = "...", column = "..." }')
    numbers = []
    for position, item in enumerate(value, start=1):
        with located(str(position)):
            if not math.isfinite(require_number(item)):
                raise InputError(f"a measurement must be finite, got {item}")
        numbers.append(float(item))
    if not numbers:
        raise InputError("there are no measurements")
    return tuple(numbers)


# Kept as a tuple. `Any` lets a type checker accept what a user may give: a list, an array or a file.
Data = Annotated[tuple[float, ...] | Any, PlainValidator(_data)]
