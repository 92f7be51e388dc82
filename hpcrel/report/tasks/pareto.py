"""`task = "pareto"`."""

from hpcrel.report.elements import Arrays, Cell, Chart, Document, Figure, Series, Table, number
from hpcrel.report.limit_states import limit_state_tables


def _on_front(point: Document) -> bool:
    return point["status"] == "converged" and not point["dominated"]


def headline(result: Document) -> str:
    front = [point for point in result["front"] if _on_front(point)]
    first, last = front[0], front[-1]
    opening = f"The variance of {result['variance_of']} is {number(first['variance'], 4)} at the best objective, "
    if first is last:
        return f"{opening}{number(first['objective'], 6)}; no steadier design was found."
    return (
        f"{opening}{number(first['objective'], 6)}, and falls to {number(last['variance'], 4)} at "
        f"{number(last['objective'], 6)}; {len(front)} designs lie on the front."
    )


def tables(result: Document) -> list[Table]:
    front, events = result["front"], list(result["limit_states"])
    keys = ["objective", "variance", *(["loss"] if any(each["loss"] != each["variance"] for each in front) else [])]
    rows: list[list[Cell]] = [
        [
            f"weight {point['weight']:g}" if "weight" in point else f"cost limit {number(point['cost_limit'], 6)}",
            *point["design"].values(),
            *(point[key] for key in keys),
            *(point["limit_states"].get(event, {}).get("beta") for event in events),
            "dominated" if point["dominated"] and point["status"] == "converged" else point["status"],
        ]
        for point in front
    ]
    columns = ["setting", *result["design"], *keys, *(f"beta of {event}" for event in events), "status"]
    return [Table("Front", columns, rows), *limit_state_tables(result)]


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    front = [point for point in result["front"] if _on_front(point)]
    others = [point for point in result["front"] if point["status"] == "converged" and point["dominated"]]
    if not front:
        return []
    costs = [point["objective"] for point in front]
    series = [Series("front", costs, [point["variance"] for point in front], "line-points")]
    if others:
        places = ([point[key] for point in others] for key in ("objective", "variance"))
        series.append(Series("dominated", next(places), next(places), "points"))
    positive = all(point["variance"] > 0 for point in front + others)
    figures: list[Figure] = [
        Chart("Pareto front", "objective", f"variance of {result['variance_of']}", series, log_y=positive)
    ]
    moves = [
        Series(name, costs, [point["design"][name] / size for point in front], "line-points")
        for name in result["design"]
        if (size := max(abs(point["design"][name]) for point in front))
    ]
    return [*figures, Chart("Designs along the front", "objective", "share of the largest value", moves)]
