"""The output folder of a run, as rank 0 keeps it: its lock, and when a checkpoint is resumed, refused or written."""

import errno
import fcntl
import json
import shutil
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hpcrel.base.errors import InputError, StorageError
from hpcrel.runtime.checkpoint import Checkpoint, DamagedCheckpoint, read_checkpoint, write_checkpoint
from hpcrel.runtime.files import write_atomically
from hpcrel.runtime.journal import extendable_part
from hpcrel.runtime.progress import Progress

CHECKPOINT, PREVIOUS, RESULT, REPORT = "run.h5", "run.previous.h5", "result.json", "report.html"
# Everything else that a run keeps, such as populations and solver runs, goes in this subfolder.
WORK = "run.work"
EXTENDABLE_KEYS = ("samples", "realisations")
# A checkpoint is rewritten whole. Pausing 50 times as long as a large one took keeps that cost linear, at 2%.
PAUSE_FACTOR, NEGLIGIBLE_SECONDS = 50, 0.02
_ABSENT = "not set"


class OutputFolder:
    def __init__(self, path: Path, checkpoint: Checkpoint, every: float, progress: Progress) -> None:
        self.path, self.checkpoint, self.every, self.progress = path, checkpoint, every, progress
        self.resumed = False
        self.checkpoint_seconds = 0.0
        self._due = time.monotonic() + every
        self._newest_is_whole = True
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / ".lock").open("a")
        except OSError as error:
            raise InputError(f"cannot write in {path}: {error.strerror}; choose another folder with --out") from None

    def open(self, fresh: bool) -> None:
        """Take the folder, and load the journal of an earlier run of the same job."""
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(f"another run is using {self.path}; wait for it, or choose another folder") from None
            self.progress.note(f"{self.path} cannot be locked ({error.strerror}): start no second run in it")
        if fresh:
            shutil.rmtree(self.path / WORK, ignore_errors=True)
            self._remove(PREVIOUS, CHECKPOINT, RESULT, REPORT)
        stored = self._newest_checkpoint()
        if stored is not None:
            self._adopt(stored)
        if stored is None or stored.job != self.checkpoint.job:
            self.save()
            self._remove(RESULT, REPORT)

    def close(self) -> None:
        self._lock.close()

    def _remove(self, *names: str) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _newest_checkpoint(self) -> Checkpoint | None:
        present = [self.path / name for name in (CHECKPOINT, PREVIOUS) if (self.path / name).exists()]
        for path in present:
            try:
                return read_checkpoint(path)
            except DamagedCheckpoint as damage:
                self._newest_is_whole = False
                self.progress.note(str(damage))
        if present:
            raise InputError(f"no checkpoint in {self.path} can be read; use --fresh to start again, or another --out")
        return None

    def _adopt(self, stored: Checkpoint) -> None:
        changes = list(_differences(stored.job, self.checkpoint.job, ""))
        if refused := [change for change in changes if not _extends(*change)]:
            listed = "; ".join(f"{key} was {_brief(old)} and is now {_brief(new)}" for key, old, new in refused[:4])
            raise InputError(
                f"{self.path} holds a run of a different job: {listed}. Use --fresh to replace it, or another --out"
            )
        self.checkpoint.journal = extendable_part(stored.journal) if changes else stored.journal
        if not changes:
            self.checkpoint.result, self.checkpoint.arrays = stored.result, stored.arrays
        self.resumed = True
        self.progress.note(f"{'extending' if changes else 'resuming'} the run in {self.path}")
        for package, old, new in _differences(stored.versions, self.checkpoint.versions, ""):
            self.progress.note(
                f"it began with {package} {old}, not {new}: the last digits may differ from a fresh run's"
            )

    def save(self) -> None:
        start = time.monotonic()
        self.checkpoint.progress = self.progress.state()
        previous = self.path / PREVIOUS if self._newest_is_whole else None
        try:
            write_checkpoint(self.path / CHECKPOINT, self.checkpoint, previous)
            self._newest_is_whole = True
        finally:
            seconds = time.monotonic() - start
            self.checkpoint_seconds += seconds
            self._due = time.monotonic() + max(self.every, PAUSE_FACTOR * (seconds - NEGLIGIBLE_SECONDS))

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            try:
                self.save()
            except StorageError as error:
                self.progress.note(f"{error}; the run goes on, and tries again at the next checkpoint")

    def finish(self, result: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        self.checkpoint.result, self.checkpoint.arrays = result, arrays
        self.save()
        write_atomically(self.path / RESULT, result_text(result).encode())


def result_text(result: Mapping[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _differences(old.get(name, _ABSENT), new.get(name, _ABSENT), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), start=1):
            yield from _differences(pair[0], pair[1], f"{key}.{number}")
    elif old != new:
        yield key, old, new


def _extends(key: str, old: Any, new: Any) -> bool:
    counts = isinstance(old, int) and isinstance(new, int)
    return key.startswith("analysis.") and key.rpartition(".")[2] in EXTENDABLE_KEYS and counts and new > old


def _brief(value: Any) -> str:
    text = value if value is _ABSENT else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 70 else text[:67] + "..."
