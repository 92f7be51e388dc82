"""The moments of g and the law that was fitted to them."""

from hpcrel.report.elements import Arrays, Chart, Document, Figure, Series, Table


def tables(name: str, entry: Document) -> list[Table]:
    if not (moments := entry.get("moments")):
        return []
    rows = [[*moments.values(), entry["pearson_type"]]]
    return [Table(f"Moments of {name}", [*moments, "Pearson type"], rows, brief=False)]


def charts(name: str, entry: Document, arrays: Arrays) -> list[Figure]:
    if "density" not in arrays:
        return []
    series = [Series(f"Pearson type {entry['pearson_type']}", *arrays["density"])]
    return [Chart(f"Fitted density of {name}", name, "density", series, x_marks=[("failure", 0.0)])]
