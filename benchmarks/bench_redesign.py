"""The redesign study on the cantilever of Price et al."""

from collections.abc import Iterator

import hpcrel as hr
from benchmarks.harness import JOBS, Figure, best_seconds, run_command


def measure() -> Iterator[Figure]:
    job, futures = JOBS / "price-futures.toml", {"analysis.realisations": 5000}
    seconds = best_seconds(lambda: hr.run_job(job, futures))
    yield Figure("5000 futures with SORM, in a running process", seconds, "s", at_most=5)
    yield Figure("The same, as a whole command on one core", run_command(job, futures).seconds, "s", at_most=5)
    seconds = best_seconds(lambda: hr.run_job(JOBS / "price-redesign.toml"), 1)
    yield Figure("The best mixed margins, checked by 5000 futures", seconds, "s")
    curves = {"analysis.trade_off": [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]}
    seconds = run_command(JOBS / "price-trade-off.toml", curves, ranks=2).seconds
    yield Figure("Three trade-off curves of seven points, as a whole command on 2 ranks", seconds, "s", at_most=180)
