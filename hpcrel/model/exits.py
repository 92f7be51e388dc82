"""Users' code that ends its process, as Fortran's STOP does, must not end a job in silence and with status 0.

`os._exit` becomes SystemExit, and so a failed run. C's `exit` cannot return, but it calls a handler, which names the
point and sets the status. Nothing within a process can see C's `_exit`.
"""

import atexit
import ctypes
import os
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NoReturn

from hpcrel.base.errors import ModelError

_REAL_EXIT = os._exit
# The calls under way, by process and thread: a model's own workers may end as they like.
_calls: dict[tuple[int, int], tuple[str, Mapping[str, Any]]] = {}


def guarded(who: str, call: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call users' code, which messages name as `who`."""
    _watch_c_exit()
    caller = os.getpid(), threading.get_ident()
    if caller in _calls:
        return call(*arguments, **keywords)
    _calls[caller] = who, keywords
    before = os._exit
    os._exit = _python_exit
    try:
        return call(*arguments, **keywords)
    finally:
        os._exit = before
        _calls.pop(caller, None)


def _python_exit(status: int) -> NoReturn:
    if (os.getpid(), threading.get_ident()) in _calls:
        raise SystemExit(status)
    _REAL_EXIT(status)


def _on_c_exit(_: object) -> None:
    for (process, _), (who, keywords) in list(_calls.items()):
        if process == os.getpid():
            cause = (
                f"{who} ended the process, as Fortran's STOP and C's exit do, so there is no result. Make it raise an "
                "error, or run it as a solver's command. If it takes only numbers, set vectorized = false"
            )
            point = {name: value for name, value in keywords.items() if isinstance(value, float)}
            ctypes.CDLL(None).fflush(None)
            os.write(2, f"hpcrel: {ModelError(cause, point)}\n".encode(errors="replace"))
            _REAL_EXIT(ModelError.exit_status)


@cache
def _watch_c_exit() -> object:
    """Returns the handler, which the cache keeps alive."""
    library = ctypes.CDLL(None)
    # The handler must be withdrawn before the interpreter ends, which other C libraries cannot do.
    if not hasattr(library, "gnu_get_libc_version"):
        return None
    handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_on_c_exit)
    owner = ctypes.cast(handler, ctypes.c_void_p)

    def withdraw() -> None:
        _calls.clear()
        library["__cxa_finalize"](owner)

    library["__cxa_atexit"](handler, None, owner)
    atexit.register(withdraw)
    return handler
