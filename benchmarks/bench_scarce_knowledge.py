"""FOBRA in a batch, and Bayesian design against the number of observations."""

from collections.abc import Iterator

import numpy as np
from scipy import special

import hpcrel as hr
from benchmarks.harness import JOBS, Figure, best_seconds, run_command
from hpcrel.api.job_file import load_job
from hpcrel.epistemic.belief.fobra import first_order, quantile_indices
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.columns import Columns

DESIGNS, BATCH = 20_000, 1000


def fobra_seconds() -> float:
    """For one cantilever among many of different sections, with the guards against saddles and further modes."""
    problem = load_job(JOBS / "chen-cantilever.toml").problem
    # The section is an input of g here, so that each column can have its own.
    offsets = {"w": hr.UncertainNormal(mean=0, std=0.3), "t": hr.UncertainNormal(mean=0, std=0.4)}
    deflection = "2.5 - 4e6/(E*(d1 + w)*(d2 + t)) * sqrt((p1/(d2 + t)^2)^2 + (p2/(d1 + w)^2)^2)"
    space = Space(Evaluator(problem.replace(variables=problem.variables | offsets, limit_states={"g": deflection})))
    sections = np.random.default_rng(1).uniform([2.8, 3.8], [3.4, 4.4], (DESIGNS, 2))
    sections[0] = 3, 4
    columns = Columns(space, {"d1": sections[:, 0], "d2": sections[:, 1]})

    def analyse() -> None:
        parts = [columns.part(slice(first, first + BATCH)) for first in range(0, DESIGNS, BATCH)]
        indices = np.concatenate([quantile_indices(part, "g")[0] for part in parts])
        # As in the product, a search that does not settle in the batch is made alone. Its time counts.
        for column in np.flatnonzero(np.isnan(indices)).tolist():
            indices[column] = first_order(columns.one(column), "g", thorough=True)[0]
        if not (np.isfinite(indices).all() and abs(indices[0] - 1.549905) < 1e-6):
            raise RuntimeError("FOBRA did not converge for every section")

    return best_seconds(analyse) / DESIGNS


def design_seconds(inner: str, count: int) -> float:
    data = 1 + 0.1 * special.ndtri((np.arange(count) + 0.5) / count)
    settings = {"analysis.inner": inner, "variables.x3.data": data.tolist()}
    return best_seconds(lambda: hr.run_job(JOBS / "youn-example-3.toml", settings), repeats=2)


def measure() -> Iterator[Figure]:
    yield Figure("FOBRA of the cantilever, one analysis in a batch", 1e6 * fobra_seconds(), "µs", at_most=50)
    for inner in ("form", "edr"):
        name = f"Bayesian design by {inner.upper()}"
        seconds = {count: design_seconds(inner, count) for count in (500, 2000, 8000)}
        settings = {"analysis.inner": inner, "variables.x3.data.file": "youn-data/quantiles-500.csv"}
        whole = run_command(JOBS / "youn-example-3.toml", settings).seconds
        yield Figure(f"{name}, N = 500, with its check by sampling", seconds[500], "s", at_most=5)
        yield Figure(f"{name}, N = 500, the whole command", whole, "s", at_most=5)
        # Linear growth gives 1, and quadratic growth 4.
        growth = (seconds[8000] / 8000) / (seconds[2000] / 2000)
        yield Figure(f"{name}, time for an observation at N = 8000 over that at 2000", growth, at_most=1.25)
