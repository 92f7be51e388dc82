"""Each call leaves a line in $CALLS, and call number $STOP_AT stops the run. Stored runs hold this file's digest."""

import os
import signal
from pathlib import Path

import numpy as np


def called(line):
    calls = Path(os.environ["CALLS"])
    with calls.open("a") as file:
        print(line, file=file)
    if str(len(calls.read_text().splitlines())) == os.environ.get("STOP_AT"):
        os.kill(os.getpid(), signal.SIGUSR1)


def cheap(a):
    called(np.size(a))
    return 2 - a


def costly(a, b):
    called(f"{a!r} {b!r}")
    return 3 - a - 0.2 * b * b


def solver(a, b):
    return {"margin": costly(a, b)}
