"""`task = "optimize"`."""

from hpcrel.report.elements import Arrays, Cell, Chart, Document, Figure, Series, Table, number
from hpcrel.report.limit_states import limit_state_charts, limit_state_tables


def headline(result: Document) -> str:
    design = ", ".join(f"{name} = {number(value)}" for name, value in list(result["design"].items())[:8])
    more = ", ..." if len(result["design"]) > 8 else ""
    sentence = f"The best design is {design}{more}, with objective {number(result['objective'], 6)}."
    designs = result.get("designs", {})
    if "conservative" in designs and designs["aleatory"]["status"] == "converged":
        known, price = designs["aleatory"]["objective"], abs(result["objective"] - designs["aleatory"]["objective"])
        sentence += f" The lack of data costs {number(price, 4)}" + (f" ({price / abs(known):.1%})." if known else ".")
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
    return [Table("Designs", ["", *designs], rows), *limit_state_tables(result), *history]


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    costs = [cycle["objective"] for cycle in result.get("cycles", ())]
    series = [Series("objective", range(1, len(costs) + 1), costs, "line-points")]
    convergence: list[Figure] = [Chart("Convergence", "cycle", "objective", series)] if costs else []
    return convergence + limit_state_charts(result, arrays)
