"""Requests to stop. A handler only sets a flag: signals come twice, and at any instant."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hpcrel.base.errors import Stopped

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_received: list[int] = []
_listeners = 0


def stop_requested() -> bool:
    return bool(_received)


def stopped() -> Stopped:
    return Stopped("stopped on a signal; run the same job into the same folder to go on")


@contextmanager
def listening() -> Iterator[None]:
    """Inside the block, USR1, TERM and Ctrl-C ask for a stop between two units of work."""
    global _listeners
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, lambda number, _: _received.append(number)) for number in STOP_SIGNALS}
    _listeners += 1
    try:
        yield
    finally:
        _listeners -= 1
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if not _listeners:
            _received.clear()
