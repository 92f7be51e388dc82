"""Particle splitting against the subset simulation of OpenTURNS, and how it scales with particles and ranks."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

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
    run_command,
    wide,
)
from hpcrel.runtime.launcher import launch_command


def openturns_nanoseconds(law: Any, names: list[str], formula: str, particles: int, blocks: tuple[int, ...]) -> float:
    """For an evaluation, at its fastest: a symbolic function, and the best block size."""
    import openturns as ot

    function = ot.SymbolicFunction(names, [formula])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)
    times = []
    for block in blocks:
        algorithm = ot.SubsetSampling(event)
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(particles // block)
        start, calls = time.process_time(), function.getEvaluationCallsNumber()
        algorithm.run()
        times.append((time.process_time() - start) / (function.getEvaluationCallsNumber() - calls))
    return min(times) * 1e9


def own_nanoseconds(problem: hr.Problem, particles: int, repeats: int = 5) -> float:
    def analyse() -> int:
        return hr.reliability(problem, hr.Splitting(particles=particles))["g"].evaluations

    return best_seconds(analyse, repeats) / analyse() * 1e9


def per_core() -> Iterator[Figure]:
    import openturns as ot

    means, stds = zip(*MOMENTS.values(), strict=True)
    laws = ot.Normal(means, stds), ot.JointDistribution([ot.Normal(*pair) for pair in MOMENTS.values()])
    blocks = 100, 1000, 10_000
    peer, small, middle = least_in_turns(
        lambda: min(openturns_nanoseconds(law, list(MOMENTS), CANTILEVER, 100_000, blocks) for law in laws),
        lambda: own_nanoseconds(cantilever(), 10**5),
        lambda: own_nanoseconds(cantilever(), 10**6),
    )
    yield Figure("Cantilever, 10^6 particles a level: an evaluation", middle, "ns")
    yield Figure("the same by OpenTURNS", peer, "ns")
    yield Figure("speed over OpenTURNS", peer / middle, "times", at_least=20)
    yield Figure("speed over OpenTURNS at 10^5 particles, set-up included", peer / small, "times")
    own = own_nanoseconds(wide(), 10**5)
    peer = openturns_nanoseconds(ot.Normal(100), WIDE_NAMES, WIDE, 10_000, (100, 1000))
    yield Figure("100 normal inputs, 10^5 particles: an evaluation", own, "ns")
    yield Figure("speed over OpenTURNS", peer / own, "times")


def warm_seconds(problem: hr.Problem, particles: int, repeats: int) -> float:
    """The least wall time of an analysis, on the ranks that were launched."""
    best = math.inf
    for _ in range(repeats):
        result = hr.reliability(problem, hr.Splitting(particles=particles))
        best = min(best, result.run["seconds"])
    return best


def on_ranks(ranks: int) -> list[float]:
    words = launch_command(ranks, [sys.executable, "-m", "benchmarks.bench_splitting"])
    done = subprocess.run(words, cwd=JOBS.parent, capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def scaling() -> Iterator[Figure]:
    alone, paired = np.min([(on_ranks(1), on_ranks(2)) for _ in range(3)], axis=0).tolist()
    labels = "Cantilever, 10^6", "Cantilever, 10^7", "100 inputs, 10^6"
    for label, one, two in zip(labels, alone, paired, strict=True):
        yield Figure(f"{label} particles: 2 ranks over 1, start-up aside", one / two, "times", at_least=1.7)
    yield Figure("Cantilever: time of 10^7 particles over that of 10^6", alone[1] / alone[0], "times", at_most=12)
    settings = {"analysis.method": "splitting", "analysis.particles": 1e7}
    one, two = (run_command(JOBS / "cantilever.toml", settings, ranks) for ranks in (1, 2))
    yield Figure("Cantilever, 10^7 particles a level, written to HDF5: whole command", one.seconds, "s")
    yield Figure("peak memory on 1 rank", one.megabytes, "MB", at_most=2000)
    yield Figure("peak memory of a rank of 2", two.megabytes, "MB", at_most=2000)


def measure() -> Iterator[Figure]:
    yield from scaling()
    yield from per_core()


if __name__ == "__main__":
    from mpi4py import MPI

    seconds = (
        warm_seconds(cantilever(), 10**6, 12),
        warm_seconds(cantilever(), 10**7, 2),
        warm_seconds(wide(), 10**6, 2),
    )
    if MPI.COMM_WORLD.rank == 0:
        print(*seconds)
