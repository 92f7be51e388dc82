"""One run to a folder. The kernel holds the lock, so it ends with its process however that ends."""

import errno
import fcntl
import os
import socket
from contextlib import suppress
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.runtime.waiting import wait_until

LOCK = ".lock"
# `is_held` takes the lock for an instant, and a killed process needs one to let go of it.
WAIT_SECONDS = 1.0


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder with --out") from None

    def take(self) -> None:
        """Raises OSError on a file system without locks."""
        if not wait_until(lambda: _try(self._descriptor, fcntl.LOCK_EX), WAIT_SECONDS, spin=0):
            raise in_use(self.folder)
        job = f", Slurm job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, f"process {os.getpid()} on {socket.gethostname()}{job}".encode())

    def close(self) -> None:
        os.close(self._descriptor)


def is_held(folder: Path) -> bool | None:
    """Whether a run is using the folder; None if the file system cannot tell."""
    try:
        with (folder / LOCK).open("rb") as file:
            return not _try(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False
    except OSError:
        return None


def in_use(folder: Path) -> InputError:
    holder = ""
    with suppress(OSError):
        holder = (folder / LOCK).read_text(errors="replace")[:200]
    return InputError(
        f"another run is using {folder}{f' ({holder})' * bool(holder)}; wait for it, or use another --out"
    )


def _try(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True
