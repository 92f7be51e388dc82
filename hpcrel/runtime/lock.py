"""One run to a folder.

The kernel holds the lock, so it ends with its process however that ends. It is an fcntl lock, because GPFS keeps those
of flock within a node. Some mounts keep both kinds there, so the holder also signs the lock's file and keeps touching
it, and a fresh signature from another host counts as a lock.
"""

import errno
import fcntl
import os
import re
import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.runtime.waiting import wait_until

LOCK = ".lock"
# `is_held` takes the lock for an instant, and a killed process needs one to let go of it.
WAIT_SECONDS = 1.0
TOUCH_SECONDS = 3.0
# Allows for a holder that is slow to touch the file, and for clocks that differ.
FRESH_SECONDS = 30.0


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._closing = threading.Event()
        self._toucher = threading.Thread(target=self._keep_touching, daemon=True)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder with --out") from None

    def take(self) -> None:
        """Raises OSError on a file system without locks, where only the signature guards the folder."""
        try:
            if not wait_until(lambda: _try(self._descriptor, fcntl.F_WRLCK), WAIT_SECONDS, spin=0):
                raise in_use(self.folder)
        except OSError:
            self._sign()
            raise
        self._sign()

    def _sign(self) -> None:
        # A run that was killed a moment ago must not cost its successor the job, so watch for the next touch.
        first = touched = _touched_elsewhere(self.folder)
        while touched is not None:
            if touched != first:
                raise in_use(self.folder)
            time.sleep(TOUCH_SECONDS / 10)
            touched = _touched_elsewhere(self.folder)
        job = f", Slurm job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, f"process {os.getpid()} on {socket.gethostname()}{job}".encode())
        self._toucher.start()

    def _keep_touching(self) -> None:
        while not self._closing.wait(TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def close(self) -> None:
        if self._toucher.is_alive():
            self._closing.set()
            self._toucher.join()
            with suppress(OSError):
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)


def is_held(folder: Path) -> bool | None:
    """Whether a run is using the folder; None if the file system cannot tell."""
    if _touched_elsewhere(folder) is not None:
        return True
    try:
        with (folder / LOCK).open("rb") as file:
            return not _try(file.fileno(), fcntl.F_RDLCK)
    except FileNotFoundError:
        return False
    except OSError:
        return None


def in_use(folder: Path) -> InputError:
    holder = ""
    with suppress(OSError):
        holder = (folder / LOCK).read_text(errors="replace")[:200]
    place = f"{folder} ({holder})" if holder else folder
    return InputError(f"another run is using {place}; wait for it, or use another --out")


def _touched_elsewhere(folder: Path) -> float | None:
    """When a process of another host last touched its signature, if that is fresh."""
    try:
        # Opened anew each time, which makes NFS ask its server.
        with (folder / LOCK).open(errors="replace") as file:
            touched = os.fstat(file.fileno()).st_mtime
            signature = re.match(r"process \d+ on ([^,]+)", file.read(500))
    except OSError:
        return None
    if signature and signature[1] != socket.gethostname() and abs(time.time() - touched) < FRESH_SECONDS:
        return touched
    return None


def _try(descriptor: int, kind: int) -> bool:
    """Lock the whole file. The lock belongs to this opening of it, so that two runs in one process also meet."""
    try:
        if not hasattr(fcntl, "F_OFD_SETLK"):
            fcntl.flock(descriptor, fcntl.LOCK_NB | (fcntl.LOCK_EX if kind == fcntl.F_WRLCK else fcntl.LOCK_SH))
            return True
        # A run of version 1.0 holds an flock.
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, os.SEEK_SET, 0, 0, 0))
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True
