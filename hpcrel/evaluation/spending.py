"""The count of model runs, and the budget for them.

The count travels with the units in the run's tally. Each run of a costly model stands there under a key of its own,
so the distinct keys are the same on any ranks and after a resume, which the hits and misses of the log are not.
"""

import math
from collections import Counter
from collections.abc import Mapping

from hpcrel.base.errors import HpcrelError
from hpcrel.runtime.run import Run

EVALUATIONS, MODEL_RUNS, FAILED_RUNS = "evaluations", "model_runs", "failed_runs"
# Under a budget: the points at which a function that is not costly was called. Formulas are free.
FUNCTION_RUNS = "function_runs"
_RUN = "run "


class BudgetSpent(HpcrelError):
    """The next runs would pass `max_model_runs`. The job turns this into its result."""

    exit_status = 3

    def __init__(self, spent: int, needed: int) -> None:
        super().__init__(spent, needed)
        self.spent = spent
        self.needed = needed


def run_entry(point: str, model: str, version: str) -> str:
    """A run's key in the tally. `version` changes with the model's content, as it may in a sweep."""
    return f"{_RUN}{point} {model} {version}"


def distinct_runs(tally: Mapping[str, int]) -> int:
    """The points at which costly models were run. A point counts again for each further version of a model."""
    versions = Counter(key.rpartition(" ")[0] for key in tally if key.startswith(_RUN))
    at_point: dict[str, int] = {}
    for key, count in versions.items():
        point = key.rpartition(" ")[0]
        at_point[point] = max(count, at_point.get(point, 0))
    return sum(at_point.values())


def model_runs(spent: Counter[str]) -> int:
    """From a tally: the distinct points at which costly models were run or, if there were none, all evaluations."""
    return distinct_runs(+spent) or spent[FUNCTION_RUNS] or spent[MODEL_RUNS]


def runs_so_far(run: Run, further: Mapping[str, int] | None = None) -> int:
    """Of functions and solvers: in the current unit, in those around it, and in the tally `further`."""
    total = Counter(further)
    for tally in run.tallies:
        total.update(tally)
    return distinct_runs(total) or total[FUNCTION_RUNS]


def runs_left(run: Run) -> float:
    return math.inf if run.budget is None else run.budget - runs_so_far(run)


def spend(run: Run, entries: Mapping[str, int]) -> None:
    """Tally runs that are about to be done, unless the budget has no room for them."""
    if run.budget is not None:
        at_most = sum(len(tally) + tally.get(FUNCTION_RUNS, 0) for tally in (*run.tallies, entries))
        if at_most > run.budget and (needed := runs_so_far(run, entries)) > run.budget:
            raise BudgetSpent(runs_so_far(run), needed)
    run.tally.update(entries)
