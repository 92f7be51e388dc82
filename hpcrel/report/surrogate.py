"""What a result that rests on a surrogate adds to its report."""

from hpcrel.base.records import path_part
from hpcrel.report.elements import Arrays, Cell, Chart, Document, Figure, Series, Table, within


def tables(result: Document) -> list[Table]:
    surrogate = result["surrogate"]
    fits: list[list[Cell]] = [
        [name, fit["runs"], _form(fit), fit["leave_one_out"], fit["leave_one_out_rmse"]]
        for name, fit in surrogate["responses"].items()
    ]
    title = f"Surrogate ({surrogate['strategy']}, {result['model_runs']:,} model runs)"
    found = [
        Table(title, ["response", "points", "modelled as", "leave-one-out error / spread", "in its own units"], fits)
    ]
    if errors := surrogate["limit_states"]:
        rows = [[name, error["beta_error"], error.get("pf_band")] for name, error in errors.items()]
        found.append(Table("The surrogate's own error", ["limit state", "in beta", "band on Pf"], rows))
    if points := surrogate.get("confirmations"):
        keys = ("design", "output", "predicted", "true", "error", "confirmed")
        rows = [[point[key] for key in keys] for point in points]
        columns = ["design", "output", "surrogate", "model", "error in beta", "confirmed"]
        found.append(Table("Confirmation on the true model", columns, rows, brief=len(rows) <= 12))
    # Only whole rows, so that the table can serve as the `data` of another job.
    runs = [list(row) for row in zip(*surrogate["runs"].values(), strict=True) if None not in row]
    return [*found, Table("Model runs", list(surrogate["runs"]), runs, brief=False)]


def _form(fit: Document) -> str:
    """Results of version 1.0 do not record it."""
    if "trend" not in fit:
        return ""
    response = "logarithm" if fit["log_response"] else "value"
    inputs = " of log inputs" if fit["log_inputs"] else ""
    return f"{response}, {fit['trend']} trend{inputs}"


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    figures: list[Figure] = []
    for name in result["surrogate"]["responses"]:
        fit = within(arrays, "surrogate", "responses", name)
        ends = [fit["observed"].min(), fit["observed"].max()]
        series = [Series("runs", fit["observed"], fit["predicted"], "points"), Series("no error", ends, ends)]
        figures.append(Chart(f"{name}: each run predicted from the others", "model", "surrogate", series))
    if (history := arrays.get("surrogate/history/objective")) is not None:
        series = [Series("optimum of the surrogate", history[0], history[1], "line-points")]
        figures.append(Chart("Sequential sampling", "model runs", "objective", series))
    for name in result["surrogate"]["limit_states"]:
        history = within(arrays, "surrogate", "history").get(path_part(f"Pf of {name}"))
        if history is not None and (shown := history[:, history[2] > 0]).shape[1] > 1:
            series = [Series("band", shown[0], (shown[2], shown[3]), "band"), Series("Pf", shown[0], shown[1])]
            figures.append(Chart(f"{name}: active learning", "model runs", "Pf", series, log_y=True))
    return figures
