"""`task = "optimize"`."""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.report.elements import Arrays, Cell, Chart, Document, Figure, Series, Table, number
from hpcrel.report.limit_states import limit_state_charts, limit_state_tables
from hpcrel.report.vectors import folded


def _in_words(optimum: Document) -> str:
    values = folded(list(optimum["design"].items()))
    design = ", ".join(f"{name} = {number(value)}" for name, value in values[:8])
    more = ", ..." if len(values) > 8 else ""
    return f"{design}{more}, with objective {number(optimum['objective'], 6)}"


def headline(result: Document) -> str:
    sentence = f"The best design is {_in_words(result)}."
    if "reliability" in result:
        sentence += (
            f" Its reliability, {number(result['reliability'], 6)}, is the greatest found within the cost limit."
        )
    if "priced_pf" in result:
        risks = ", ".join(f"pf({name}) = {number(pf)}" for name, pf in result["priced_pf"].items())
        sentence += f" That counts {risks}; without failures it is {number(result['initial_cost'], 6)}."
    if "gap" in result:
        sentence += f" It is {result['gap']:.2%} short of the optimum with continuous sizes."
    designs = result.get("designs", {})
    if "conservative" in designs and designs["aleatory"]["status"] == "converged":
        known, price = designs["aleatory"]["objective"], abs(result["objective"] - designs["aleatory"]["objective"])
        sentence += f" The lack of data costs {number(price, 4)}" + (f" ({price / abs(known):.1%})." if known else ".")
    if "tight" in designs:
        tight = _in_words(designs["tight"])
        sentence += f' By sampling_rule = "posterior", the design with just the required confidence is {tight}.'
    return sentence


def tables(result: Document) -> list[Table]:
    designs = result.get("designs") or {"optimum": {**result, "beta": {}}}
    rows: list[list[Cell]] = [[name, *(each["design"][name] for each in designs.values())] for name in result["design"]]
    rows.append(["objective", *(each["objective"] for each in designs.values())])
    if "designs" in result:
        rows += [
            [f"beta of {name}", *(each["beta"].get(name) for each in designs.values())]
            for name in result["limit_states"]
        ]
    if any(each["status"] != "converged" for each in designs.values()):
        rows.append(["status", *(each["status"] for each in designs.values())])
    cycles = [
        [count, *cycle["design"].values(), cycle["objective"], cycle.get("slack")]
        for count, cycle in enumerate(result.get("cycles", ()), start=1)
    ]
    history = (
        [Table("Cycles", ["cycle", *result["design"], "objective", "least slack"], cycles, brief=False)]
        if cycles
        else []
    )
    starts = [
        [count, *each["design"].values(), each["objective"], _least(each["beta"]), each["status"]]
        for count, each in enumerate(result.get("starts", ()), start=1)
    ]
    if starts:
        columns = ["start", *result["design"], "objective", "least beta", "status"]
        history.append(Table("Optimum from each start", columns, starts, brief=False))
    return [Table("Designs", ["", *designs], rows), *limit_state_tables(result), *history]


def _least(betas: Document) -> float | None:
    return min((beta for beta in betas.values() if beta is not None), default=None)


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    costs = [cycle["objective"] for cycle in result.get("cycles", ())]
    series = [Series("objective", range(1, len(costs) + 1), costs, "line-points")]
    convergence: list[Figure] = [Chart("Convergence", "cycle", "objective", series)] if costs else []
    path = [_path(result, arrays)] if "design_grid" in arrays else []
    return [*path, *convergence, *limit_state_charts(result, arrays)]


def _path(result: Document, arrays: Arrays) -> Chart:
    across, up = result["design"]
    # Systems follow the limit states, and have no grid.
    grids = zip(result["limit_states"], arrays["design_grid"], strict=False)
    lines = {name: zero_line(arrays["design_axes"], grid) for name, grid in grids}
    series = [
        Series(f"{name} = 0 at the means", line[0], line[1], "contour") for name, line in lines.items() if line.size
    ]
    if steps := [cycle["design"] for cycle in result["cycles"]]:
        series.append(Series("path", [step[across] for step in steps], [step[up] for step in steps], "line-points"))
    for label, each in result["designs"].items():
        series.append(Series(f"{label} optimum", [each["design"][across]], [each["design"][up]], "points"))
    return Chart("Path of the design", across, up, series)


def zero_line(axes: Floats, values: Floats) -> Floats:
    """Marching squares: (2, n) ends of short segments on which `values` is 0, with NaN between them."""
    nodes, ends = np.array([*np.meshgrid(*axes), values]), []
    corners = np.array([nodes[:, :-1, :-1], nodes[:, :-1, 1:], nodes[:, 1:, 1:], nodes[:, 1:, :-1]]).reshape(4, 3, -1)
    failing = corners[:, 2] < 0
    for cell in np.flatnonzero(failing.any(axis=0) & ~failing.all(axis=0) & np.isfinite(corners[:, 2]).all(axis=0)):
        own = corners[:, :, cell]
        edges = [(a, b) for a, b in zip(own, np.roll(own, -1, axis=0), strict=True) if (a[2] < 0) != (b[2] < 0)]
        crossings = [(a + (b - a) * a[2] / (a[2] - b[2]))[:2] for a, b in edges]
        for first, second in zip(crossings[::2], crossings[1::2], strict=True):
            ends += [first, second, np.full(2, np.nan)]
    return np.reshape(ends, (-1, 2)).T
