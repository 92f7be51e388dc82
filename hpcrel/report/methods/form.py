"""Design points and importance factors."""

from hpcrel.report.elements import Arrays, Bars, Cell, Document, Figure, Table
from hpcrel.report.vectors import groups, span, summed

SHOWN_POINTS = 4


def tables(name: str, entry: Document) -> list[Table]:
    points, importance = entry.get("design_points", [])[:SHOWN_POINTS], entry.get("importance")
    if not importance:
        return []
    rows = []
    for variable, share in sorted(summed(importance).items(), key=lambda item: -item[1]):
        rows.append([variable, round(100 * share, 2), *(_value(point["x"], variable) for point in points)])
    columns = ["variable", "importance, %", *(f"at beta {point['beta']:.4g}" for point in points)]
    title = "Design points" if points else "Importance factors"
    return [Table(f"{title} of {name}", columns, rows, brief="cri" not in entry), *_runs(name, entry)]


def _runs(name: str, entry: Document) -> list[Table]:
    if entry.get("design_point_runs") is None:
        return []
    columns = ["for the design point", "for other ways to fail"]
    runs = [entry["design_point_runs"], entry["guard_runs"]]
    return [Table(f"Model runs of {name}", columns, [runs], brief="cri" not in entry)]


def _value(point: Document, variable: str) -> Cell:
    """Of a vector, the range of its elements."""
    if variable in point:
        return float(point[variable])
    values = list(point.values())
    return span([values[place] for place in groups(point)[variable]])


def charts(name: str, entry: Document, arrays: Arrays) -> list[Figure]:
    return (
        [Bars(f"Importance factors of {name}", "share of beta²", summed(entry["importance"]))]
        if entry.get("importance")
        else []
    )
