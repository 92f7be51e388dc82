"""`task = "coverage"`."""

from hpcrel.report.elements import Arrays, Bars, Chart, Document, Figure, Table, within
from hpcrel.report.tasks.confidence import density


def _least(rule: Document) -> float:
    return float(min(entry["coverage"] for entry in rule["limit_states"].values()))


def headline(result: Document) -> str:
    chosen, rules = result["sampling_rule"], result["rules"]
    others = ", ".join(f"{name} {_least(rule):.1%}" for name, rule in rules.items() if name != chosen)
    name, entry = min(result["limit_states"].items(), key=lambda pair: pair[1]["coverage"])
    low, high = entry["coverage_ci95"]
    return (
        f'Designs by the "{chosen}" rule truly meet the target of {name} for {entry["coverage"]:.1%} of '
        f"{result['realisations']:,} data sets (95% interval {low:.1%} to {high:.1%}), where "
        f"{100 * result['confidence']:g}% is claimed." + (f" For comparison: {others}." if others else "")
    )


def tables(result: Document) -> list[Table]:
    rules = result["rules"]
    each = [
        [name, rule, *(rules[rule]["limit_states"][name][key] for key in ("coverage", "coverage_ci95", "cri", "beta"))]
        for name in result["limit_states"]
        for rule in rules
    ]
    keys = ("joint", "joint_ci95", "mean_objective", "infeasible", "not_converged")
    found = [
        Table("Coverage", ["limit state", "rule", "coverage", "95% interval", "mean CRI", "median true beta"], each),
        Table(
            "All targets at once",
            ["rule", "coverage", "95% interval", "mean objective", "infeasible", "not converged"],
            [[name, *(rule[key] for key in keys)] for name, rule in rules.items()],
        ),
    ]
    if truths := result.get("truths"):
        found.append(Table("By the true family", ["truth", "least coverage"], list(truths.items())))
    return found


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    rules = result["rules"]
    figures: list[Figure] = [Bars("Least coverage of a target", "coverage", {k: _least(v) for k, v in rules.items()})]
    for name, entry in result["limit_states"].items():
        series = [
            density(rule, within(arrays, "rules", rule, "limit_states", name, "beta_histogram"), result["realisations"])
            for rule in rules
        ]
        figures.append(
            Chart(f"True beta of {name}", "beta", "density", series, x_marks=[("target", entry["target_beta"])])
        )
    return figures
