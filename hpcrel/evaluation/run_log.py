"""The finished runs of a costly model, by their inputs.

Each process appends to a file of its own, one line of JSON for each run, and reads those of the others. A line that a
kill cut short is never valid JSON, and nothing is appended after it.
"""

import errno
import fcntl
import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from hpcrel.base.errors import StorageError
from hpcrel.base.records import Record
from hpcrel.runtime import signals
from hpcrel.runtime.folder import WORK
from hpcrel.runtime.run import Run

# A run that took this long is forced to the disk, so that it outlives the node.
PRECIOUS_SECONDS = 0.5
# With thousands of ranks, looking through all their files before each run would swamp the file system. Beyond this
# share of the time, a rank risks repeating a run that another has just finished.
READING_SHARE, FEW_FILES = 0.02, 64


class ModelRun(Record):
    """Has either `outputs`, or a `failure` that says why it has none."""

    outputs: list[float] | None = None
    failure: str | None = None


def key_of(point: Mapping[str, float]) -> str:
    return hashlib.sha256(repr(sorted(point.items())).encode()).hexdigest()[:24]


class RunLog:
    """Without a `folder`, runs are only remembered."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.runs: dict[str, ModelRun] = {}
        self._own = f"{uuid.uuid4().hex[:12]}.jsonl"
        self._bytes_read: dict[str, int] = {}
        self._next_reading = 0.0
        self.refresh()

    def refresh(self) -> None:
        """Take in what other processes have logged. A file that cannot be read only costs its runs again."""
        start = time.monotonic()
        paths = sorted(self.folder.glob("*.jsonl")) if self.folder else []
        for path in paths:
            with suppress(OSError):
                if path.name != self._own and path.stat().st_size > self._bytes_read.get(path.name, 0):
                    self._read(path)
        self._next_reading = start + (time.monotonic() - start) / READING_SHARE if len(paths) > FEW_FILES else 0.0

    def _read(self, path: Path) -> None:
        with path.open("rb") as file:
            start = file.seek(self._bytes_read.get(path.name, 0))
            lines, end, _ = file.read().rpartition(b"\n")
        self._bytes_read[path.name] = start + len(lines) + len(end)
        for line in lines.splitlines():
            self._take(line)

    def _take(self, line: bytes) -> None:
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            entry = json.loads(line)
            if "failure" in entry:
                run = ModelRun(failure=str(entry["failure"]))
            else:
                run = ModelRun(outputs=[float(value) for value in entry["outputs"]])
            self.runs.setdefault(key_of(entry["inputs"]), run)

    def write(self, point: Mapping[str, float], run: ModelRun, seconds: float) -> None:
        if self.folder is None:
            return
        outcome = {"outputs": run.outputs} if run.failure is None else {"failure": run.failure}
        line = json.dumps({"inputs": point, **outcome, "seconds": round(seconds, 6)}) + "\n"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / self._own).open("a", encoding="ascii") as file:
                file.write(line)
                file.flush()
                if seconds >= PRECIOUS_SECONDS:
                    os.fsync(file.fileno())
        except OSError as error:
            raise StorageError(f"cannot log a model run in {self.folder}: {error.strerror}") from None

    @contextmanager
    def claim(self, key: str) -> Iterator[None]:
        """Wait while another rank is running these inputs, and then read what is new in the log.

        The claim is a lock on one byte of a file, which ends with its process. Without locks, both ranks do the run.
        """
        if self.folder is None:
            yield
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            claims = (self.folder / "claims").open("ab")
        except OSError as error:
            raise StorageError(f"cannot log a model run in {self.folder}: {error.strerror}") from None
        with claims:
            started = time.monotonic()
            while _is_taken(claims.fileno(), int(key[:7], 16)):
                signals.check()
                self._next_reading = 0.0
                time.sleep(min(0.002 + (time.monotonic() - started) / 50, 0.2))
            if time.monotonic() >= self._next_reading:
                self.refresh()
            yield


def _is_taken(descriptor: int, byte: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False


_logs: WeakKeyDictionary[Run, dict[str, RunLog]] = WeakKeyDictionary()


def log_of(run: Run, model: str) -> RunLog:
    """The one log of a model, for all evaluators and sweep points of a run. `model` changes with its content."""
    logs = _logs.setdefault(run, {})
    if model not in logs:
        logs[model] = RunLog(run.folder.absolute() / WORK / "runs" / model if run.folder else None)
    return logs[model]
