"""Waiting for other processes, and the account of that time, from which a run's busy share follows."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf


class _Account(threading.local):
    """One for each thread: a thread that only answers requests waits while its rank works."""

    seconds = 0.0


_account = _Account()


def seconds_waited() -> float:
    """By this thread, since it started."""
    return _account.seconds


@contextmanager
def waiting() -> Iterator[None]:
    """The time in this block counts as idle. Blocks may nest."""
    start = time.monotonic()
    before = _account.seconds
    try:
        yield
    finally:
        _account.seconds = before + time.monotonic() - start


def wait_until(ready: Callable[[], object], seconds: float = inf, spin: float = 2e-3) -> bool:
    """Poll, and soon sleep in between: a rank that spins in MPI takes the core from one that works."""
    start = time.monotonic()
    with waiting():
        while not ready():
            waited = time.monotonic() - start
            if waited > seconds:
                return False
            if waited < spin:
                os.sched_yield()
            else:
                time.sleep(min(max(waited / 20, 1e-4), 1e-3))
    return True
