"""A result as a pandas table, made from its stored form."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

Row = dict[str, Any]
# The keys under which a result holds several designs or settings, each with limit states of its own.
_PARTS = ("points", "front")
_INTERVALS = ("ci95", "bounds")


def frame_of(document: Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas; install it with `pip install pandas`") from None
    return pandas.DataFrame(_rows(document, {})).set_index("limit_state")


def _rows(document: Mapping[str, Any], outer: Row) -> Iterator[Row]:
    shared = outer | document.get("settings", {})
    parts = [part for key in _PARTS for part in document.get(key, ())]
    if parts:
        for part in parts:
            yield from _rows(part, shared)
        return
    shared |= {f"design.{name}": value for name, value in document.get("design", {}).items()}
    shared |= {key: value for key, value in document.items() if key in ("objective", "variance") and value is not None}
    # A point at which the model failed has no limit states, and must not vanish from the table.
    estimates = document.get("limit_states") or {None: {}}
    for name, estimate in estimates.items():
        row = {"limit_state": name} | shared | _cells(estimate)
        if document["status"] != "converged" and row.get("status", "converged") == "converged":
            row["status"] = document["status"]
        yield row


def _cells(estimate: Mapping[str, Any]) -> Row:
    """The single values, and the two ends of each interval."""
    cells: Row = {}
    for key, value in estimate.items():
        if key.endswith(_INTERVALS):
            cells[f"{key}_low"], cells[f"{key}_high"] = value or (math.nan, math.nan)
        elif value is None:
            cells[key] = math.nan
        elif not isinstance(value, list | dict):
            cells[key] = value
    return cells
