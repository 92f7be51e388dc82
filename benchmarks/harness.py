"""Timing, and the model that the speed targets refer to."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hpcrel as hr

JOBS = Path(__file__).resolve().parents[1] / "jobs"
CANTILEVER = "2.2535 - 4e6/(E*w*t)*sqrt((fy/t^2)^2 + (fx/w^2)^2)"
MOMENTS = {"w": (2.45, 0.01), "t": (3.88, 0.01), "fx": (500, 100), "fy": (1000, 100), "E": (29e6, 1.45e6)}
# A common test of high dimension: 100 standard normal variables, Pf = 3.77e-4.
WIDE_NAMES = [f"x{i}" for i in range(1, 101)]
WIDE = f"0.1*({' + '.join(f'{name}^2' for name in WIDE_NAMES[1:])}) - 4.5 - x1"
# A command's peak memory counts from that of the process that starts it, so a small one does.
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


@dataclass(frozen=True)
class Figure:
    measure: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        return (self.at_least or -math.inf) <= self.value <= (math.inf if self.at_most is None else self.at_most)

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = {None: "", True: "yes", False: "**no**"}[self.met]
        value = f"{self.value:.0f}" if abs(self.value) >= 1000 else f"{self.value:.3g}"
        return f"| {self.measure} | {value} {self.unit} | {target} | {verdict} |"


@dataclass(frozen=True)
class Command:
    """One `hpcrel run`: its result, its whole wall time, and the peak memory of its largest process."""

    result: dict[str, Any]
    seconds: float
    megabytes: float

    @property
    def compute_seconds(self) -> float:
        return float(self.result["run"]["seconds"])


def cantilever(**laws: Callable[..., Any]) -> hr.Problem:
    """Normal inputs, except for those given another law."""
    variables = {name: laws.get(name, hr.Normal)(mean=mean, std=std) for name, (mean, std) in MOMENTS.items()}
    return hr.Problem(variables=variables, limit_states={"g": CANTILEVER})


def wide() -> hr.Problem:
    return hr.Problem(variables={name: hr.Normal(mean=0, std=1) for name in WIDE_NAMES}, limit_states={"g": WIDE})


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of some calls, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def least_in_turns(*measures: Callable[[], float], rounds: int = 3) -> list[float]:
    """The least figure of each. They take turns, because the speed of a virtual machine drifts."""
    return [min(figures) for figures in zip(*([each() for each in measures] for _ in range(rounds)), strict=True)]


def run_command(
    job: Path,
    settings: Mapping[str, Any] | None = None,
    ranks: int = 1,
    options: tuple[str, ...] = (),
    env: Mapping[str, str] | None = None,
) -> Command:
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "hpcrel", "run", str(job), "--out", folder, "-n", str(ranks), *options]
        words += [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={json.dumps(value)}")]
        done = subprocess.run(
            [sys.executable, "-S", "-c", WATCHER, *words],
            capture_output=True,
            text=True,
            env={**os.environ, **(env or {})},
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return Command(json.loads(Path(folder, "result.json").read_text()), *map(float, done.stdout.split()))


def on_one_and_two(job: Path, settings: Mapping[str, Any], repeats: int = 3) -> tuple[Command, Command]:
    """The quickest run on 1 rank and on 2. They too take turns."""
    pairs = [[run_command(job, settings, ranks) for ranks in (1, 2)] for _ in range(repeats)]
    one, two = (min(runs, key=lambda run: run.compute_seconds) for runs in zip(*pairs, strict=True))
    return one, two


def machine_speed_up(job: Path, settings: Mapping[str, Any], alone: Command, repeats: int = 3) -> Figure:
    """What 2 ranks could reach at best. Cores may share a cache, or be two threads of one."""
    with ThreadPoolExecutor(2) as pool:
        pairs = [list(pool.map(lambda _: run_command(job, settings).compute_seconds, "ab")) for _ in range(repeats)]
    best = max(sum(alone.compute_seconds / seconds for seconds in pair) for pair in pairs)
    return Figure("two separate runs at once, over 1", best, "times")
