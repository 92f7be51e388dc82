"""`task = "confidence"`."""

import numpy as np

from hpcrel.report.elements import Arrays, Chart, Document, Figure, Series, Table, number, within


def density(label: str, histogram: Arrays, total: int) -> Series:
    """From a histogram whose bins differ in width."""
    return Series(label, histogram["edges"], histogram["counts"] / (total * np.diff(histogram["edges"])), "steps")


def headline(result: Document) -> str:
    entries = result["limit_states"]
    name = min(entries, key=lambda name: (entries[name].get("confidence", 2), -(entries[name]["assured"]["pf"] or 0)))
    entry = entries[name]
    sentences = []
    if result.get("joint_confidence") and "joint" in result:
        low, high = result["joint_ci95"]
        sentences.append(
            f"All targets are met at once with {result['joint']:.1%} confidence (95% interval {low:.1%} to {high:.1%})."
        )
    if "confidence" in entry:
        low, high = entry["confidence_ci95"]
        subject = name if len(entries) == 1 else f"The least sure is {name}, which"
        sentences.append(
            f"{subject} meets its target of beta {number(entry['target_beta'], 4)} with {entry['confidence']:.1%} "
            f"confidence (95% interval {low:.1%} to {high:.1%})."
        )
    if entry["assured"]["beta"] is not None:
        kind = "joint confidence" if result.get("joint_confidence") else "confidence"
        sentences.append(
            f"With {100 * result['confidence']:g}% {kind}, the Pf of {name} is at most "
            f"{number(entry['assured']['pf'])} (beta {number(entry['assured']['beta'], 4)})."
        )
    return " ".join(sentences) or f"Most realisations gave {name} no finite beta."


def tables(result: Document) -> list[Table]:
    entries = result["limit_states"]
    columns = {
        "beta": "nominal beta",
        "target_beta": "target",
        "confidence": "confidence",
        "confidence_ci95": "95% interval",
        "mean_pf": "mean Pf",
        "not_converged": "not converged",
        "checked": "checked",
    }
    rows = [[name, *map(entry.get, columns), entry["assured"]["beta"]] for name, entry in entries.items()]
    if "joint" in result:
        joint = {"confidence": result["joint"], "confidence_ci95": result["joint_ci95"]}
        rows.append(["all at once", *map(joint.get, columns), None])
    first = next(iter(entries.values()))
    quantiles = [
        [level["level"], *(entry["quantiles"][place][key] for entry in entries.values() for key in ("beta", "pf"))]
        for place, level in enumerate(first["quantiles"])
    ]
    return [
        Table(
            f'{first["realisations"]:,} realisations, drawn by the "{result["sampling_rule"]}" rule',
            ["limit state", *columns.values(), f"beta at {100 * result['confidence']:g}%"],
            rows,
        ),
        Table(
            "Quantiles",
            ["share with a lower beta", *(f"{key} of {name}" for name in entries for key in ("beta", "Pf"))],
            quantiles,
        ),
    ]


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    figures: list[Figure] = []
    for name, entry in result["limit_states"].items():
        betas, pfs = (within(arrays, "limit_states", name, key) for key in ("beta_histogram", "pf_histogram"))
        if not betas or not betas["counts"].any():
            continue
        marks = [
            (label, entry[key]) for label, key in (("target", "target_beta"), ("nominal", "beta")) if entry.get(key)
        ]
        total = entry["realisations"]
        below = (entry["pf_histogram"]["below"] + np.concatenate([[0], np.cumsum(pfs["counts"])])) / total
        shown = pfs["edges"] > 1e-6 * (entry["quantiles"][4]["pf"] or 0)
        figures += [
            Chart(f"Beta of {name}", "beta", "density", [density(name, betas, total)], x_marks=marks),
            Chart(
                f"Confidence that the Pf of {name} is below a value",
                "Pf",
                "confidence",
                [Series(name, pfs["edges"][shown], below[shown])],
                log_x=True,
                y_marks=[("required", result["confidence"])],
            ),
        ]
    return figures
