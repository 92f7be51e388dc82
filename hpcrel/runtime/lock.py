"""One run to a folder.

The kernel holds the lock, so it ends with its process however that ends. It is an fcntl lock, because GPFS keeps those
of flock within a node. Some mounts keep both kinds there, so the holder also signs the lock's file with its
host and the time, again and again, and a fresh signature from another host counts as a lock.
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
SIGN_SECONDS = 3.0
# Allows for a holder that is slow to sign, and for clocks that differ.
FRESH_SECONDS = 30.0


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._host = socket.gethostname()
        self._closing = threading.Event()
        self._signer = threading.Thread(target=self._keep_signing, daemon=True)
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
            self._take_by_signature()
            raise
        self._take_by_signature()

    def _take_by_signature(self) -> None:
        # A run that was killed a moment ago must not cost its successor the job, so watch for its next signature.
        first = signed = _signed_elsewhere(self.folder)
        while signed is not None:
            if signed != first:
                raise in_use(self.folder)
            time.sleep(SIGN_SECONDS / 10)
            signed = _signed_elsewhere(self.folder)
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            self._sign()
        self._signer.start()

    def _sign(self) -> None:
        """The time stands in the text, so that a copy of the folder does not look fresh."""
        job = f", Slurm job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        signature = f"process {os.getpid()} on {self._host}{job}\n{time.time():.3f}\n"
        os.pwrite(self._descriptor, signature.encode(), 0)

    def _keep_signing(self) -> None:
        while not self._closing.wait(SIGN_SECONDS):
            with suppress(OSError):
                self._sign()
                os.fsync(self._descriptor)

    def close(self) -> None:
        if self._signer.is_alive():
            self._closing.set()
            self._signer.join()
            with suppress(OSError):
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)


def is_held(folder: Path) -> bool | None:
    """Whether a run is using the folder; None if the file system cannot tell."""
    if _signed_elsewhere(folder) is not None:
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
        holder = (folder / LOCK).read_text(errors="replace").partition("\n")[0][:200]
    place = f"{folder} ({holder})" if holder else folder
    return InputError(f"another run is using {place}; wait for it, or use another --out")


def _signed_elsewhere(folder: Path) -> float | None:
    """When a process of another host last signed, if that is fresh."""
    try:
        signature = re.match(r"process \d+ on ([^,\n]+).*\n(\d+\.\d+)\n", (folder / LOCK).read_text(errors="replace"))
    except OSError:
        return None
    if signature is None or signature[1] == socket.gethostname():
        return None
    signed = float(signature[2])
    return signed if abs(time.time() - signed) < FRESH_SECONDS else None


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
