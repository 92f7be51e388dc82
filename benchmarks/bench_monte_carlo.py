"""Crude Monte Carlo against OpenTURNS and blocked NumPy, and whole commands."""

import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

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
    machine_speed_up,
    on_one_and_two,
    run_command,
    wide,
)

SKEWED = {"w": hr.Lognormal, "t": hr.Lognormal, "E": hr.Lognormal, "fx": hr.Gumbel, "fy": hr.Gumbel}


def openturns_nanoseconds(laws: list[Any], names: list[str], formula: str, samples: int) -> float:
    """At its fastest: a symbolic function on plain samples, with the best law object and block size."""
    function = ot.SymbolicFunction(names, [formula])

    def count_failures(law: Any, block: int) -> int:
        return sum(int((np.asarray(function(law.getSample(block))) < 0).sum()) for _ in range(samples // block))

    times = [best_seconds(partial(count_failures, law, block), 2) for law in laws for block in (1000, 10_000)]
    return min(times) / samples * 1e9


def numpy_nanoseconds(skewed: bool, samples: int = 2_000_000, block: int = 10_000) -> float:
    generator = np.random.Generator(np.random.SFC64(1))

    def sampler(name: str, mean: float, std: float) -> Callable[[], Any]:
        if skewed and SKEWED[name] is hr.Gumbel:
            scale = std * math.sqrt(6) / math.pi
            return lambda: mean - np.euler_gamma * scale - scale * np.log(generator.standard_exponential(block))
        if skewed:
            variance = math.log1p((std / mean) ** 2)
            return lambda: np.exp(math.log(mean) - variance / 2 + variance**0.5 * generator.standard_normal(block))
        return lambda: mean + std * generator.standard_normal(block)

    samplers = [sampler(name, *moments) for name, moments in MOMENTS.items()]

    def count_failures() -> int:
        failures = 0
        for _ in range(samples // block):
            w, t, fx, fy, modulus = (draw() for draw in samplers)
            g = 2.2535 - 4e6 / (modulus * w * t) * np.sqrt((fy / t**2) ** 2 + (fx / w**2) ** 2)
            failures += int(np.count_nonzero(g < 0))
        return failures

    return best_seconds(count_failures) / samples * 1e9


def own_nanoseconds(problem: hr.Problem, samples: int) -> float:
    return best_seconds(lambda: hr.reliability(problem, hr.MonteCarlo(samples=samples))) / samples * 1e9


def per_core() -> Iterator[Figure]:
    means, stds = zip(*MOMENTS.values(), strict=True)
    normal = [ot.Normal(means, stds), ot.JointDistribution([ot.Normal(*pair) for pair in MOMENTS.values()])]
    forms = {hr.Gumbel: ot.GumbelMuSigma, hr.Lognormal: ot.LogNormalMuSigma}
    skewed = [ot.JointDistribution([forms[SKEWED[name]](*MOMENTS[name]).getDistribution() for name in MOMENTS])]
    for label, problem, laws in (
        ("normal", cantilever(), normal),
        ("lognormal and Gumbel", cantilever(**SKEWED), skewed),
    ):
        own, peer = least_in_turns(
            partial(own_nanoseconds, problem, 30_000_000),
            partial(openturns_nanoseconds, laws, list(MOMENTS), CANTILEVER, 1_000_000),
        )
        yield Figure(f"Cantilever, {label} inputs: a sample", own, "ns")
        yield Figure("the same by OpenTURNS", peer, "ns")
        yield Figure("the same by blocked NumPy", numpy_nanoseconds(laws is skewed), "ns")
        yield Figure("speed over OpenTURNS", peer / own, "times", at_least=10)
    own, peer = own_nanoseconds(wide(), 2_000_000), openturns_nanoseconds([ot.Normal(100)], WIDE_NAMES, WIDE, 100_000)
    yield Figure("100 normal inputs: a sample", own, "ns")
    yield Figure("speed over OpenTURNS", peer / own, "times")


def commands() -> Iterator[Figure]:
    job = JOBS / "cantilever.toml"
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (run_command(job, env={"HPCREL_CACHE_DIR": cache}).seconds for _ in range(4))
    yield Figure("Whole command, 10^7 samples, cold cache", cold, "s", at_most=15)
    yield Figure("the same, warm cache", min(warm), "s", at_most=2)
    tenth, (one, two) = run_command(job, {"analysis.samples": 1e8}), on_one_and_two(job, {"analysis.samples": 1e9})
    yield Figure("10^9 samples on 1 rank", one.compute_seconds, "s")
    yield Figure("its time over that of 10^8", one.compute_seconds / tenth.compute_seconds, "times")
    yield Figure("2 ranks over 1, start-up aside", one.compute_seconds / two.compute_seconds, "times", at_least=1.8)
    yield machine_speed_up(job, {"analysis.samples": 1e9}, one)
    yield Figure("2 ranks over 1, whole command", one.seconds / two.seconds, "times")
    yield Figure("peak memory of a rank", max(one.megabytes, two.megabytes), "MB", at_most=400)
    often = run_command(job, {"analysis.samples": 1e9}, 2, ("--checkpoint-every", "1")).result["run"]
    yield Figure(
        "time in checkpoints, one a second", 100 * often["checkpoint_seconds"] / often["seconds"], "%", at_most=2
    )


def measure() -> Iterator[Figure]:
    yield from per_core()
    yield from commands()
