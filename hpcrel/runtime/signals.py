"""Requests to stop. A handler only sets a flag: signals come twice, and at any instant."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hpcrel.base.errors import Stopped

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
# A terminal and a launcher may both deliver one Ctrl-C.
ECHO_SECONDS = 0.25

_received: dict[int, float] = {}
_listening = False


def stop_requested() -> bool:
    return bool(_received)


def stop_is_final() -> bool:
    """USR1 asks for a pause. TERM and Ctrl-C mean that the run should not come back by itself."""
    return signal.SIGTERM in _received or signal.SIGINT in _received


def stopped() -> Stopped:
    return Stopped("stopped on a signal; run the same job into the same folder to go on")


def check() -> None:
    """Any rank may call this between two units of work: the others follow at their next meeting."""
    if _received:
        raise stopped()


def _handle(number: int, _: object) -> None:
    if number not in _received:
        _received[number] = time.monotonic()
        if number == signal.SIGINT and os.isatty(2):
            with suppress(OSError):
                os.write(2, b"\nhpcrel: stopping after the work in hand; press Ctrl-C again to leave at once\n")
    elif number == signal.SIGINT and time.monotonic() - _received[number] > ECHO_SECONDS:
        raise KeyboardInterrupt


@contextmanager
def listening(pass_on: bool = False) -> Iterator[None]:
    """Inside the block, USR1, TERM and Ctrl-C ask for a stop between two units of work. A second Ctrl-C interrupts.

    With `pass_on`, a signal that came too late to stop the block goes to the caller's own handler afterwards.
    """
    global _listening
    if _listening or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _handle) for number in STOP_SIGNALS}
    _listening = True
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        unheeded, _listening = list(_received), False
        _received.clear()
    for late in unheeded if pass_on else ():
        signal.raise_signal(late)


def _release_child() -> None:
    """A pool ends its forked workers with TERM, and would wait for ever if they only took note of it."""
    if _listening:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


os.register_at_fork(after_in_child=_release_child)


def ignore_from_now() -> None:
    """For a rank that is about to exit: dying of a late signal would change the exit status of the whole job."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
