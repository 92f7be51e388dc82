"""Fewer units than ranks: each unit gets a group."""

import signal
from collections import defaultdict

from runs import assert_serial_digits, start, until
from support import run_words

# No run ends before every point has one under way, so points that took turns would wait in vain.
MODEL = """
import os, pathlib, time
HERE = pathlib.Path(__file__).parent
def g(a, b, c, limit):
    with (HERE / "calls").open("a") as calls:
        calls.write(f"{limit} {os.getpid()} {(a, b, c)}\\n")
    deadline = time.monotonic() + 60
    while len({line.split()[0] for line in (HERE / "calls").read_text().splitlines()}) < 2:
        assert time.monotonic() < deadline, "the points run one after another"
        time.sleep(0.01)
    if (HERE / "hold").exists():
        time.sleep(0.3)
    return limit - a - b - c - 0.1 * a * a
"""
JOB = """
[constants]
limit = 4
[variables]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "normal", mean = 0, std = 1 }
c = { distribution = "normal", mean = 0, std = 1 }
[limit_states]
g = { python = "model.py:g", costly = true }
[analysis]
method = "monte-carlo"
samples = 200
[sweep]
"constants.limit" = [1, 2]
"""


def test_points_on_a_costly_model_run_side_by_side_and_resume_in_other_groups(tmp_path):
    def processes():
        found = defaultdict(set)
        for line in calls.read_text().splitlines():
            limit, process, _ = line.split(maxsplit=2)
            found[limit].add(process)
        return sorted(map(len, found.values()))

    job = tmp_path / "job.toml"
    out = tmp_path / "out"
    calls = tmp_path / "calls"
    job.write_text(JOB)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "hold").touch()
    calls.touch()
    launch = start(5, *run_words(job, out, every=0.1))
    until(lambda: processes() == [2, 3])
    # Only one rank hears it, and the other group must learn of it through rank 0.
    launch.signal(signal.SIGUSR1, launch.pids()[-1:])
    assert launch.wait().returncode == 4
    assert len(calls.read_text().splitlines()) < 400
    (tmp_path / "hold").unlink()
    assert start(4, *run_words(job, out)).wait().returncode == 0
    assert len(calls.read_text().splitlines()) == 400
    run = assert_serial_digits(out, job)
    assert run["resumed"]
