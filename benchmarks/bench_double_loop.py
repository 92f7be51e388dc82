"""The double loop by FORM against OpenTURNS, and by reweighting against the nested one; both loops on two ranks."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from numba.core import event

import hpcrel as hr
from benchmarks.harness import (
    CANTILEVER,
    JOBS,
    MOMENTS,
    WIDE,
    WIDE_NAMES,
    Figure,
    best_seconds,
    cantilever,
    least_in_turns,
    on_one_and_two,
    run_command,
    wide,
)

SAMPLE_SIZE = 10
NESTED_REALISATIONS = 400
GRID = np.linspace(2, 8, 32).tolist()


def openturns_microseconds(moments: dict[str, tuple[float, float]], formula: str, count: int) -> float:
    """At its fastest: a symbolic function, draws made beforehand, and searches from the nominal design point."""
    function = ot.SymbolicFunction(list(moments), [formula])
    means, stds = np.array(list(moments.values()), dtype=float).T
    generator = np.random.default_rng(1)
    stretches = np.sqrt((SAMPLE_SIZE - 1) / generator.chisquare(SAMPLE_SIZE - 1, (count, len(moments))))
    shifts = generator.normal(0, stretches / SAMPLE_SIZE**0.5)

    def analyse(solver_type: type, mean: np.ndarray, std: np.ndarray, start: ot.Point) -> ot.FORMResult:
        vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(mean, std)))
        solver = solver_type()
        solver.setStartingPoint(start)
        solver.setCheckStatus(False)
        form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Less(), 0.0))
        form.run()
        return form.getResult()

    start = analyse(ot.AbdoRackwitz, means, stds, ot.Point(means)).getPhysicalSpaceDesignPoint()

    def all_of_them(solver_type: type) -> None:
        for shift, stretch in zip(shifts, stretches, strict=True):
            try:
                analyse(solver_type, means + stds * shift, stds * stretch, start)
            except (RuntimeError, TypeError, ValueError):  # a search that fails is timed like the others
                continue

    ot.Log.Show(ot.Log.NONE)
    times = [best_seconds(lambda each=each: all_of_them(each), 1) for each in (ot.AbdoRackwitz, ot.SQP)]
    return min(times) / count * 1e6


def own_microseconds(problem: hr.Problem, count: int) -> float:
    """The whole task, with its draws, its audit and its histograms."""
    settings = {"target_beta": 2, "sample_size": SAMPLE_SIZE, "realisations": count}
    return best_seconds(lambda: hr.confidence(problem, "form", check_evaluations=0, **settings), 2) / count * 1e6


def per_core() -> Iterator[Figure]:
    own, peer = least_in_turns(
        lambda: own_microseconds(cantilever(), 3_000_000), lambda: openturns_microseconds(MOMENTS, CANTILEVER, 2000)
    )
    yield Figure("Cantilever: FORM for a realisation", own, "µs")
    yield Figure("the same by OpenTURNS", peer, "µs")
    yield Figure("speed over OpenTURNS", peer / own, "times", at_least=1000)
    own = own_microseconds(wide(), 15_000)
    peer = openturns_microseconds(dict.fromkeys(WIDE_NAMES, (0, 1)), WIDE, 3)
    yield Figure("100 variables: FORM for a realisation", own, "µs")
    yield Figure("speed over OpenTURNS", peer / own, "times")


def reweighting() -> Iterator[Figure]:
    """By CPU time. Runs with the same number of realisations have the same ones."""

    def timed(problem: hr.Problem, count: int, **keys: Any) -> tuple[float, hr.Result]:
        start = time.process_time()
        result = hr.confidence(
            problem, "importance", target_beta=2.2, sample_size=SAMPLE_SIZE, realisations=count, **keys
        )
        return (time.process_time() - start) / count, result

    def gap(result: hr.Result, other: hr.Result) -> float:
        (first,), (second,) = result.limit_states.values(), other.limit_states.values()
        return abs(first.confidence - second.confidence)

    def margin(w: float, t: float, fx: float, fy: float, E: float) -> float:
        return 2.2535 - 4e6 / (E * w * t) * np.hypot(fy / t**2, fx / w**2)

    beam = cantilever()
    costly = beam.replace(limit_states={"g": {"python": margin, "vectorized": False, "costly": True}})
    _, compared = timed(beam, NESTED_REALISATIONS)
    nested_seconds, nested = timed(beam, NESTED_REALISATIONS, check_evaluations=0)
    own_seconds, own = timed(beam, 100_000)
    _, by_few_runs = timed(costly, 100_000)
    yield Figure("Cantilever: importance sampling for a realisation", nested_seconds * 1e3, "ms")
    yield Figure("the same by reweighting, with the sample's cost, at 10^5", own_seconds * 1e6, "µs")
    yield Figure("speed over the nested loop", nested_seconds / own_seconds, "times", at_least=300)
    yield Figure("its evaluations in all", own.model_runs, at_most=1e6)
    yield Figure(f"its confidence off the nested loop's, in {NESTED_REALISATIONS}", gap(compared, nested), at_most=0.01)
    yield Figure("as a costly model: runs in all", by_few_runs.model_runs, at_most=2000)
    yield Figure("its confidence off that of the formula", gap(by_few_runs, own), at_most=0.01)


def double_loop() -> Iterator[Figure]:
    settings = {"analysis.task": "confidence", "analysis.method": "form", "analysis.sample_size": SAMPLE_SIZE}
    job = JOBS / "cantilever.toml"
    tenth, whole = (run_command(job, settings | {"analysis.realisations": count}) for count in (1e6, 1e7))
    yield Figure("10^7 realisations by FORM on 1 rank", whole.compute_seconds, "s")
    yield Figure("its time over that of 10^6", whole.compute_seconds / tenth.compute_seconds, "times")
    yield Figure("its peak memory over that of 10^6", whole.megabytes / tenth.megabytes, "times", at_most=1.05)
    one, two = on_one_and_two(job, settings | {"analysis.realisations": 3e7})
    yield Figure("2 ranks over 1 at 3 × 10^7", one.compute_seconds / two.compute_seconds, "times", at_least=1.8)


def eri_grid() -> Iterator[Figure]:
    """The published rule for the first limit state of the bundled grid."""
    lines = (JOBS / "ito-eri-grid.toml").read_text().splitlines()
    text = "\n".join(line for line in lines if not line.startswith(("g2", "g3")))
    draws = {"analysis.realisations": 10_000}
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "grid.toml")
        job.write_text(text)
        hr.run_job(job, draws | {"design.d1": 3, "design.d2": 3})
        with event.install_recorder("numba:compile") as recorder:
            hr.run_job(job, draws)
        job.write_text(text.replace("[2, 4, 6, 8]", str(GRID)))
        one, two = on_one_and_two(job, draws, 2)
    yield Figure(f"ERI grid of {len(one.result['points']):,} points on 1 rank", one.compute_seconds, "s")
    yield Figure("2 ranks over 1", one.compute_seconds / two.compute_seconds, "times", at_least=1.8)
    yield Figure("compilations after a first point", len(recorder.buffer), at_most=0)


def measure() -> Iterator[Figure]:
    yield from per_core()
    yield from reweighting()
    yield from double_loop()
    yield from eri_grid()
