"""A sweep of any task."""

from hpcrel.report.elements import Arrays, Cell, Document, Figure, Table

_QUANTITIES = ("pf", "beta", "eri", "reliability", "confidence")


def headline(result: Document) -> str:
    keys = ", ".join(result["points"][0]["settings"])
    return f"{len(result['points']):,} points of task {result['task']} were computed, over {keys}."


def outcomes(result: Document) -> dict[str, list[Cell]]:
    """The quantities that tell the points apart, as columns."""
    points = result["points"]
    columns: dict[str, list[Cell]] = {}
    if any(point["objective"] is not None for point in points):
        columns["objective"] = [point["objective"] for point in points]
        for name in dict.fromkeys(name for point in points for name in point["design"]):
            columns[name] = [point["design"].get(name) for point in points]
    wanted = [key for key in _QUANTITIES if not columns or key == "eri"]
    for name in dict.fromkeys(name for point in points for name in point["limit_states"]):
        for key in ["eri"] if result["task"] == "eri" else wanted:
            values = [point["limit_states"].get(name, {}).get(key) for point in points]
            if any(isinstance(value, float) and value for value in values):
                columns[f"{key} of {name}"] = values
    return columns


def tables(result: Document) -> list[Table]:
    points = result["points"]
    columns = {key: [point["settings"][key] for point in points] for key in points[0]["settings"]} | outcomes(result)
    if result["status"] != "converged":
        columns["status"] = [point["status"] for point in points]
    return [Table("Points", list(columns), list(zip(*columns.values(), strict=True)))]


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    return []
