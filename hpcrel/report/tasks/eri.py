"""`task = "eri"`."""

from hpcrel.report.elements import Arrays, Bars, Document, Figure, Table, number
from hpcrel.report.limit_states import limit_state_charts


def _targeted(result: Document) -> dict[str, Document]:
    return {name: entry for name, entry in result["limit_states"].items() if "cri" in entry}


def _reached(entry: Document) -> bool | None:
    if entry["beta"] is not None:
        return bool(entry["beta"] >= entry["cri"] - 1e-3)
    return False if entry["pf"] == 1 else None


def headline(result: Document) -> str:
    entries = _targeted(result)
    name = max(entries, key=lambda name: entries[name]["eri"])
    entry, short = entries[name], [name for name, entry in entries.items() if _reached(entry) is False]
    return (
        f"For {100 * result['confidence']:g}% confidence, the target of {name} rises from "
        f"{number(entry['target_beta'], 4)} to {number(entry['cri'], 4)} (ERI {number(entry['eri'], 4)})."
        + (f" This design falls short for {', '.join(short)}." if short else "")
    )


def tables(result: Document) -> list[Table]:
    needed = {
        name: "no number will do" if count is None else count for name, count in result["measurements_needed"].items()
    }
    rows = [
        [name, entry["target_beta"], entry["eri"], entry["cri"], entry["beta"], _reached(entry), needed.get(name)]
        for name, entry in _targeted(result).items()
    ]
    columns = ["limit state", "target", "ERI", "CRI", "beta", "reaches the CRI", "measurements needed"]
    return [Table(f'Indices by the "{result["sampling_rule"]}" rule', columns, rows)]


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    indices = {name: entry["eri"] for name, entry in _targeted(result).items()}
    return [Bars("What few measurements add to each target", "ERI", indices), *limit_state_charts(result, arrays)]
