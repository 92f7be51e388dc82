"""The levels of a splitting, and the distribution of g that they trace."""

import numpy as np

from hpcrel.report.elements import Arrays, Chart, Document, Figure, Series, Table, histogram_series, within

SHOWN_LEVELS = 10
_COLUMNS = {
    "route": "failure by",
    "threshold": "threshold",
    "probability": "probability",
    "survivors": "survivors",
    "ancestors": "effective ancestors",
    "acceptance": "moves accepted",
}


def tables(name: str, entry: Document) -> list[Table]:
    rows = [[level.get(key) for key in _COLUMNS] for level in entry.get("levels", ())]
    found = [Table(f"Levels of {name}", list(_COLUMNS.values()), rows, brief=False)] if rows else []
    if quantile := entry.get("quantile"):
        row = [quantile["probability"], quantile["value"], quantile["ci95"]]
        found.append(Table(f"Quantile of {name}", ["probability", name, "95% interval"], [row]))
    return found


def charts(name: str, entry: Document, arrays: Arrays) -> list[Figure]:
    routes: dict[str, list[tuple[Document, Arrays]]] = {}
    for place, level in enumerate(entry.get("levels", ())):
        if histogram := within(arrays, "levels", place, "histogram"):
            routes.setdefault(level["route"], []).append((level, histogram))
    figures: list[Figure] = []
    for route, levels in routes.items():
        subject, marks = name if route == name else f"{name}, failure by {route}", [("failure", 0.0)]
        curve = [_distribution(levels, entry["particles"])]
        steps = [histogram_series(f"level {k}", each) for k, (_, each) in enumerate(levels[:SHOWN_LEVELS], start=1)]
        figures += [
            Chart(f"Distribution of {subject}", route, "probability below", curve, log_y=True, x_marks=marks),
            Chart(f"Particles of each level of {subject}", route, "particles", steps, log_y=True, x_marks=marks),
        ]
    return figures


def _distribution(levels: list[tuple[Document, Arrays]], particles: int) -> Series:
    """Each level gives the stretch between its own probability and that of the level before."""
    x, y, before = [], [], 1.0
    for level, histogram in levels:
        below = level["histogram"]["below"] + np.concatenate([[0], np.cumsum(histogram["counts"])])
        probability = before * below / particles
        own = (below > 0) & (below < particles) & ((probability >= level["probability"]) | (level is levels[-1][0]))
        x.append(histogram["edges"][own])
        y.append(probability[own])
        before = level["probability"]
    return Series("splitting", np.concatenate(x[::-1]), np.concatenate(y[::-1]))
