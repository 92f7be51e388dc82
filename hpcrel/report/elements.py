"""The tables and charts of a report, apart from how they are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeGuard

from numpy.typing import ArrayLike, NDArray

from hpcrel.base.records import path_part

Document = Mapping[str, Any]
Arrays = Mapping[str, NDArray[Any]]
# A list of two numbers is an interval.
Cell = str | int | float | bool | Sequence[float | None] | None


@dataclass(frozen=True)
class Table:
    """A table that is not `brief` appears in the report and as CSV, but not on the terminal."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    brief: bool = True

    def is_text(self, column: int) -> bool:
        return all(isinstance(row[column], str) for row in self.rows)


@dataclass(frozen=True)
class Series:
    """`steps` takes bin edges as x; `band` takes (lower, upper) as y; `contour` is a line through gaps of NaN."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "points", "line-points", "steps", "band", "contour"] = "line"


@dataclass(frozen=True)
class Chart:
    """`x_marks` and `y_marks` are labelled reference lines."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    x_marks: Sequence[tuple[str, float]] = ()
    y_marks: Sequence[tuple[str, float]] = ()


@dataclass(frozen=True)
class Bars:
    title: str
    value_label: str
    values: Mapping[str, float]


@dataclass(frozen=True)
class Heatmap:
    """`values` has a row for each y and a column for each x."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[Cell]
    y: Sequence[Cell]
    values: ArrayLike


@dataclass(frozen=True)
class FieldMap:
    """A value at each of the `points` (n, 2 or 3)."""

    title: str
    points: ArrayLike
    values: ArrayLike


Figure = Chart | Bars | Heatmap | FieldMap


def within(arrays: Arrays, *path: object) -> Arrays:
    """The arrays under a path, such as ("limit_states", name)."""
    prefix = "".join(f"{path_part(part)}/" for part in path)
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def histogram_series(label: str, arrays: Arrays) -> Series:
    """From the arrays of one Histogram."""
    return Series(label, arrays["edges"], arrays["counts"], "steps")


def is_interval(cell: Cell) -> TypeGuard[Sequence[float | None]]:
    return (
        isinstance(cell, list | tuple) and len(cell) == 2 and all(isinstance(end, int | float | None) for end in cell)
    )


def number(value: Cell, digits: int = 5) -> str:
    """A cell as text."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.{digits - 2}e}" if 0 < abs(value) < 1e-2 else f"{value:.{digits}g}"
    if isinstance(value, str):
        return value
    if is_interval(value):
        return f"{number(value[0], digits)} to {number(value[1], digits)}"
    return str(value)
