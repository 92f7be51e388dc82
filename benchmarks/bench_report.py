"""What the report adds to a short run."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import hpcrel as hr
from benchmarks.harness import JOBS, Figure, best_seconds
from hpcrel.report.page import write_report


def measure() -> Iterator[Figure]:
    for name in ("cantilever", "ito-example-2", "rare-event"):
        result = hr.run_job(JOBS / f"{name}.toml")
        with tempfile.TemporaryDirectory() as folder:
            seconds = best_seconds(partial(write_report, Path(folder), result.to_dict(), result.arrays()))
        yield Figure(f"Drawing and writing the report of `{name}`", 1e3 * seconds, "ms", at_most=100)
