"""Jobs whose pace a test controls, and ways to watch a run from outside."""

import atexit
import json
import time
from contextlib import ExitStack
from functools import cache

import hpcrel as hr
from hpcrel.cli.main import main
from support import JOBS, digits, digits_but_influence
from warm import warm_ranks

# One job of each pattern of communication, of about half a second, and the settings that make it a mere warm-up.
PATTERNS = {
    "monte-carlo": (JOBS / "cantilever.toml", {"analysis.samples": 2e7}, {"analysis.samples": 1e4}),
    "splitting": (JOBS / "rare-event.toml", {"analysis.particles": 6e5}, {"analysis.particles": 1e4}),
    "double-loop": (JOBS / "ito-confidence.toml", {"analysis.realisations": 3e4}, {"analysis.realisations": 100}),
    "sweep": (
        JOBS / "cantilever.toml",
        {"analysis.samples": 2e6, "sweep.seed": [1, 2, 3, 4, 5, 6, 7]},
        {"analysis.samples": 1e4, "sweep.seed": [1, 2]},
    ),
}

HELD_MODEL = """
import pathlib, time
HOLD = pathlib.Path(__file__).with_name("hold")
def g(a):
    if HOLD.exists():
        HOLD.with_name("called").touch()
        time.sleep(float(HOLD.read_text()))
    return 2.5 - a
"""


@cache
def _starter():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(warm_ranks(*[(job, small) for job, _, small in PATTERNS.values()]))


def start(ranks, *words):
    """`hpcrel ...` on ranks that have their imports behind them."""
    return _starter()(ranks, *words)


def held_job(folder, name="job", pause=0.5, extra=""):
    """A job of 500 units, each of which sleeps for `pause` seconds until the file `hold` is removed."""
    (folder / "model.py").write_text(HELD_MODEL)
    (folder / f"{name}.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_states]\ng = { python = "model.py:g" }\n'
        f'[analysis]\nmethod = "monte-carlo"\nsamples = {500 * 4096}\n{extra}'
    )
    if pause:
        (folder / "hold").write_text(str(pause))
    return folder / f"{name}.toml"


def release(job):
    (job.parent / "hold").unlink()


def assert_serial_digits(out, job, settings=None):
    result = json.loads((out / "result.json").read_text())
    compared = digits_but_influence if result["run"].get("earlier_versions") else digits
    assert compared(result) == compared(hr.run_job(job, settings))
    return result["run"]


def until(condition, seconds=120, every=0.02):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "this never came about"
        time.sleep(every)
    return outcome


def news(out):
    """The outermost loop, as the run last told it."""
    path = out / ".progress.json"
    return next(iter(json.loads(path.read_text())["progress"]), {}) if path.exists() else {}


def has_sampled(out, more_than=0):
    loop = news(out)
    return loop.get("name") == "samples" and loop["done"] > more_than


def cli(capfd, *words):
    """`hpcrel ...` in this process: its exit status, output and errors."""
    capfd.readouterr()
    status = main([*map(str, words)])
    return status, *capfd.readouterr()
