"""Pf by each second-order formula, and the design points."""

from hpcrel.report.elements import Cell, Document, Table
from hpcrel.report.methods import form

charts = form.charts


def tables(name: str, entry: Document) -> list[Table]:
    if not (values := entry.get("approximations")):
        return form.tables(name, entry)
    rows: list[list[Cell]] = [["all", None, *values.values()]]
    rows += [
        [f"at beta {point['beta']:.4g}", _span(point["curvatures"]), *point["approximations"].values()]
        for point in entry["design_points"]
    ]
    columns = ["design point", "curvatures", *(formula.capitalize() for formula in values)]
    return [Table(f"Second-order Pf of {name}", columns, rows, brief="cri" not in entry), *form.tables(name, entry)]


def _span(curvatures: list[float | None]) -> Cell:
    known = [round(value, 6) + 0.0 for value in curvatures if value is not None]
    return [min(known), max(known)] if len(known) > 1 else next(iter(known), None)
