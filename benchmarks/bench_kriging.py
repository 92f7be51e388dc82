"""Kriging: the speed of prediction against scikit-learn, and the model runs that sequential sampling takes."""

import runpy
import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hpcrel as hr
from benchmarks.harness import JOBS, Figure, best_seconds
from hpcrel.surrogate.kriging import gaussian_process, interpolate
from hpcrel.surrogate.latin_hypercube import latin_hypercube
from hpcrel.surrogate.likelihood import fit_kriging

TRAINING, INPUTS, POINTS = 1000, 8, 4096
# scikit-learn is fastest on batches whose matrix stays in the cache, so it gets the best of these.
BATCHES = (64, 256, POINTS)


def prediction() -> Iterator[Figure]:
    generator = np.random.default_rng(1)
    x, new = latin_hypercube(generator, INPUTS, TRAINING), generator.random((INPUTS, POINTS))
    y = np.sin(3 * x[0]) + x[1] * x[2] / (1 + x[3:].sum(axis=0))
    centred = np.ascontiguousarray((new - x.mean(axis=1, keepdims=True)).T)
    for kernel in ("matern", "gaussian"):
        model = interpolate(x, y, np.linspace(0.5, 1.5, INPUTS), kernel, nugget=1e-8)
        peer = gaussian_process(x, y, model.length_scales, kernel, model.nugget)
        peer.set_params(normalize_y=False).fit(peer.X_train_, y - model.trend)

        def in_batches(size: int, peer: Any = peer) -> Any:
            return np.concatenate([peer.predict(centred[start : start + size]) for start in range(0, POINTS, size)])

        theirs = min(best_seconds(partial(in_batches, size)) for size in BATCHES)
        ours = best_seconds(partial(model.predict, new))
        difference = np.abs(in_batches(POINTS) + model.trend - model.predict(new)).max() / y.std()
        name = f"Kriging, {kernel}, {TRAINING} points in {INPUTS} inputs"
        yield Figure(f"{name}: one prediction", 1e6 * ours / POINTS, "µs")
        yield Figure(f"{name}: against scikit-learn's predict", theirs / ours, "times", at_least=3)
        yield Figure(f"{name}: largest difference from it, over the spread", float(difference), at_most=1e-9)
    start = time.process_time()
    fit_kriging(x, y)
    yield Figure(f"Kriging: a fit of {TRAINING} points in {INPUTS} inputs", time.process_time() - start, "s")


def over_seeds(job: str, settings: Mapping[str, Any], seeds: int) -> list[hr.Result]:
    """With default settings of the surrogate, so the budget does not shape the count."""
    results = []
    for seed in range(1, seeds + 1):
        try:
            results.append(hr.run_job(JOBS / f"{job}.toml", {"seed": seed, "surrogate": settings}))
        except hr.AnalysisError as error:
            results.append(error.result)
    return results


def counts(name: str, results: list[hr.Result], right: list[bool], budget: int, needed: int) -> Iterator[Figure]:
    runs = [result.model_runs for result in results]
    good = [ok and r.status == "converged" and r.model_runs <= budget for ok, r in zip(right, results, strict=True)]
    yield Figure(f"{name}, in at most {budget} runs: seeds of {len(results)}", sum(good), at_least=needed)
    yield Figure(f"{name}: median runs", float(np.median(runs)))
    yield Figure(f"{name}: most runs", max(runs))


def model_runs() -> Iterator[Figure]:
    margin, angles = (
        runpy.run_path(str(JOBS / "i-beam-model" / "model.py"))["margin"],
        np.linspace(0, 2 * np.pi, 20_001),
    )

    def is_optimal(result: hr.Result) -> bool:
        x1, x2 = result.design["height"] + 6.075 * np.cos(angles), result.design["thickness"] + 0.675 * np.sin(angles)
        return bool(margin(x1, x2, 600, 50).min() >= -1.6e-5 and abs(result.objective / 200.486 - 1) <= 0.01)

    for name, settings, budget in (("I-beam", {}, 60), ("I-beam with the log transform", {"transform": "log"}, 30)):
        results = over_seeds("i-beam-surrogate", settings, 10)
        yield from counts(f"{name}, feasible and within 1%", results, list(map(is_optimal, results)), budget, 9)
    results = over_seeds("three-constraint", {}, 5)
    right = [list(each.design.values()) for each in results]
    right = [bool(np.abs(np.subtract(design, [3.43908, 3.28658])).max() < 0.003) for design in right]
    yield from counts("Three constraints, the optimum within 0.003", results, right, 50, 5)
    results = over_seeds("four-branch-surrogate", {}, 5)
    right = [abs(each["g"].pf / 2.2228e-3 - 1) <= 0.03 for each in results]
    yield from counts("Four branches, Pf within 3%", results, right, 130, 5)


def measure() -> Iterator[Figure]:
    with threadpool_limits(limits=1):
        yield from prediction()
    yield from model_runs()
