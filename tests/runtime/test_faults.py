"""Kill runs at random instants, and resume them on random numbers of ranks.

HPCREL_KILLS=200 makes it the long test, and HPCREL_KILLS_SEED gives other instants.
"""

import json
import os
import random
import signal
import time

import pytest

import hpcrel as hr
from hpcrel.runtime.checkpoint import read_checkpoint
from hpcrel.runtime.journal import flatten
from hpcrel.runtime.lock import is_held
from runs import PATTERNS, start, until
from support import digits, run_words

KILLS = int(os.environ.get("HPCREL_KILLS", 20)) // len(PATTERNS)
SEED = os.environ.get("HPCREL_KILLS_SEED", "1")


def kill_at_random(launch, out, chance, span):
    """Mostly while it works, one rank or all; sometimes as it starts, all, as mpiexec would not yet miss one."""
    until(lambda: len(launch.pids()) == launch.ranks, every=0.002)
    if working := chance.random() < 0.85:
        until(lambda: is_held(out) or launch.process.poll() is not None, every=0.002)
    time.sleep(chance.uniform(0, span))
    victim = launch.pids()[chance.randrange(launch.ranks)]
    victims = [victim] if chance.random() < 0.5 and working else launch.pids()
    if launch.process.poll() is None:
        launch.signal(signal.SIGKILL, victims)
    done = launch.wait()
    assert "internal fault" not in done.stderr or "MPI" in done.stderr, done.stderr
    return done


@pytest.mark.timeout(300 + 30 * KILLS)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_no_kill_changes_a_result_or_spoils_a_checkpoint(pattern, tmp_path):
    job, settings, small = PATTERNS[pattern]
    hr.run_job(job, small)
    serial = hr.run_job(job, settings)
    chance, span = random.Random(f"{SEED} {pattern}"), 0.5 * serial.run["seconds"]
    kills = midway = runs = 0
    while kills < KILLS or not midway:
        out, runs = tmp_path / str(runs), runs + 1
        while not (out / "result.json").exists():
            launch = start(chance.randint(1, 4), *run_words(job, out, settings=settings, every=0))
            if kills >= KILLS and midway:
                done = launch.wait()
                assert done.returncode == 0, done.stderr
                break
            done = kill_at_random(launch, out, chance, span)
            journals = [read_checkpoint(path).journal for path in out.glob("run*.h5")]
            if not (out / "result.json").exists():
                assert done.returncode not in (0, 2, 3, 4), done.stderr
                kills, midway = kills + 1, midway + any(any(flatten(journal)) for journal in journals)
        assert digits(json.loads((out / "result.json").read_text())) == digits(serial)
    print(f"{pattern}: {kills} kills, {midway} of them with work in the checkpoint, over {runs} runs")
