"""The output folder of a run, as rank 0 keeps it: when a checkpoint is resumed, refused, replaced or written."""

import json
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hpcrel.base.errors import InputError, Stopped, StorageError
from hpcrel.runtime import lock, parts, signals, work_folder
from hpcrel.runtime.changes import differences, listed
from hpcrel.runtime.checkpoint import (
    Checkpoint,
    DamagedCheckpoint,
    read_checkpoint,
    require_known_format,
    write_checkpoint,
)
from hpcrel.runtime.files import read_json, write_atomically
from hpcrel.runtime.journal import extendable_part, flatten, outline
from hpcrel.runtime.progress import Progress
from hpcrel.runtime.result_text import result_pieces
from hpcrel.runtime.shelf import Shelf
from hpcrel.runtime.slurm import scheduler
from hpcrel.runtime.upgrade import job_changes, lasting_units, same_series
from hpcrel.runtime.work_folder import POPULATIONS, WORK

CHECKPOINT, PREVIOUS, RESULT, REPORT = "run.h5", "run.previous.h5", "result.json", "report.html"
REPORT_FILES = "report.files"
# What a run had found before it was extended: the larger run may never end.
PREVIOUS_RESULT = "result.previous.json"
# For `hpcrel status`: small, and fresher than the checkpoint.
NEWS, NEWS_SECONDS = ".progress.json", 3.0
# For the batch script: this attempt has saved new work, and the run should go on.
RESUMABLE = ".resumable"
# A checkpoint is rewritten whole. Pausing 50 times as long as a large one took keeps that cost linear, at 2%.
PAUSE_FACTOR, NEGLIGIBLE_SECONDS = 50, 0.02
# A run that failed sooner than this is not worth protecting from the mended job.
FALSE_START_SECONDS = 60.0
_WAY_OUT = "Use --fresh to replace it, with --keep-runs to reuse its model runs, or another --out"


class UnstoredResult(StorageError):
    """The run is over but its folder would not take the result, which this error carries instead."""

    def __init__(self, cause: str, result: dict[str, Any]) -> None:
        super().__init__(cause, result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.args[0]}; make room, and run the same job again to go on from the last checkpoint"


class OutputFolder:
    def __init__(self, path: Path, checkpoint: Checkpoint, every: float, progress: Progress) -> None:
        self.path, self.checkpoint, self.every, self.progress = path, checkpoint, every, progress
        self.resumed = self.repeating = False
        # The run as another series finished it. Its result stands, and the folder is left as it is.
        self.inherited: Checkpoint | None = None
        self.checkpoint_seconds = 0.0
        self._clock = self._saved = self._news_due = time.monotonic()
        self._pause = 0.0
        self._newest_is_whole = True
        # What the folder held at the start, until a checkpoint has more.
        self._found: tuple[int, int] | None = None
        self._shelf = Shelf(path)
        self._lock = lock.FolderLock(path)
        checkpoint.history = {"seconds": 0.0, "earlier_versions": [], "state": "running"}

    def open(self, fresh: bool, for_later: bool = False, keep_runs: bool = False) -> None:
        """Take the folder, and load the journal of an earlier run of the same job.

        The result of a failed run is removed, unless the new attempt is `for_later`.
        """
        try:
            self._lock.take()
        except OSError as error:
            self.progress.note(f"{self.path} cannot be locked ({error.strerror}): start no second run in it")
        for part in filter(lock.is_held, parts.part_folders(self.path)):
            raise lock.in_use(part)
        self._remove(RESUMABLE)
        stored = None if fresh else self._newest_checkpoint()
        if stored is None and not fresh:
            self._refuse_foreign_parts()
        if fresh or (stored is not None and not self._adopt(stored, for_later)):
            self._remove(RESULT, PREVIOUS_RESULT, PREVIOUS, CHECKPOINT, NEWS)
            work_folder.clear(self.path)
        if fresh and not keep_runs and (aside := work_folder.set_aside(self.path)):
            self.progress.note(
                f"the model runs of the earlier job are set aside in {aside}; to reuse them, put that in the place "
                f"of {WORK} and run with --fresh --keep-runs"
            )
        if self.checkpoint.result is None:
            self._absorb_parts()
            self.save()
            self._remove(RESULT, REPORT)
            shutil.rmtree(self.path / REPORT_FILES, ignore_errors=True)
        self._found = self._contents()

    def close(self) -> None:
        self._lock.close()

    def _remove(self, *names: str) -> None:
        for path in (self.path / name for name in names):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"cannot remove {path}: {error.strerror}; choose another folder with --out") from None

    def _newest_checkpoint(self) -> Checkpoint | None:
        def on_damage(text: str) -> None:
            self._newest_is_whole = False
            self.progress.note(text)

        stored = newest_checkpoint(self.path, on_damage, self._shelf)
        if stored is None and not self._newest_is_whole:
            raise InputError(f"no checkpoint in {self.path} can be read. {_WAY_OUT}")
        return stored

    def _adopt(self, stored: Checkpoint, for_later: bool) -> bool:
        """Go on from `stored`. Returns False if it is to be replaced instead."""
        own = self.checkpoint
        changes = job_changes(stored, own)
        refused = [change for change in changes if not change.extends]
        failed = stored.history["state"] == "failed"
        if changes and scheduler.was_submitted_for(self.path):
            raise InputError(
                f"the job has changed since it was submitted: {listed(changes)}. Submit it again, as it was or as it is"
            )
        if stored.result is None and not any(flatten(stored.journal)):
            if not (self.path / WORK).exists():
                return False
            # All the work is in the parts, so they say whose folder this is.
            if refused and any(not job_changes(part, own) for part in self._parts()):
                return True
        if refused and failed and stored.history["seconds"] < FALSE_START_SECONDS:
            self.progress.note(f"replacing the run in {self.path}, which failed at its start")
            return False
        if refused:
            raise InputError(f"{self.path} holds a run of a different job: {listed(refused)}. {_WAY_OUT}")
        if changes and stored.result is not None and not failed:
            write_atomically(self.path / PREVIOUS_RESULT, result_pieces(stored.result))
        if same_series(stored, own):
            own.journal = extendable_part(stored.journal) if changes else stored.journal
            if not changes and (for_later or not failed):
                own.result = stored.result
                own.arrays = stored.arrays
            self.repeating = stored.result is not None and not changes
        elif stored.result is None or failed or changes or "part" in own.job:
            # The result of a part is its journal, which the merge could not use.
            self._upgrade(stored)
        else:
            self._inherit(stored, stored.result)
            return True
        own.history = stored.history | {"state": "running"}
        self.resumed = True
        self.progress.note(f"{'extending' if changes else 'resuming'} the run in {self.path}")
        self._note_versions(stored)
        return True

    def _inherit(self, stored: Checkpoint, result: dict[str, Any]) -> None:
        self.inherited = stored
        self.checkpoint.result = result
        if read_json(self.path / RESULT) is None:
            write_atomically(self.path / RESULT, result_pieces(result))

    def _upgrade(self, stored: Checkpoint) -> None:
        self.checkpoint.journal = lasting_units(stored, self.checkpoint)
        shutil.rmtree(self.path / WORK / POPULATIONS, ignore_errors=True)
        kept = "Monte Carlo's sums and any logged model runs" if self.checkpoint.journal else "any logged model runs"
        self.progress.note(f"hpcrel {stored.versions['hpcrel']} began this run: only {kept} are kept")

    def _note_versions(self, stored: Checkpoint) -> None:
        own = self.checkpoint
        for versions in (*stored.history["earlier_versions"], stored.versions):
            if versions != own.versions and versions not in own.history["earlier_versions"]:
                own.history["earlier_versions"].append(versions)
                changed = listed(list(differences(versions, own.versions)))
                self.progress.note(f"{changed}: the last digits may differ from a fresh run's")

    def _parts(self) -> Iterator[Checkpoint]:
        for folder in parts.part_folders(self.path):
            if part := newest_checkpoint(folder, self.progress.note, self._shelf):
                yield parts.as_whole(part)

    def _refuse_foreign_parts(self) -> None:
        refused = []
        for part in self._parts():
            changes = job_changes(part, self.checkpoint)
            if not (refused := [change for change in changes if not change.extends]):
                return
        if refused:
            raise InputError(f"{self.path} holds parts of a different job: {listed(refused)}. {_WAY_OUT}")

    def _absorb_parts(self) -> None:
        own, seconds = self.checkpoint, 0.0
        for part in self._parts():
            if job_changes(part, own):
                continue
            if same_series(part, own):
                parts.absorb(own.journal, part.journal)
            else:
                parts.absorb_sums(own.journal, lasting_units(part, own))
            self._note_versions(part)
            seconds += part.history["seconds"]
        own.history["seconds"] = max(own.history["seconds"], seconds)

    def _contents(self) -> tuple[int, int]:
        """Changes when work is added: to the journal, or to a log near the top of the work folder."""
        size = 0
        for path in (*(self.path / WORK).glob("*"), *(self.path / WORK).glob("*/*"), *(self.path / WORK).glob("*/*/*")):
            with suppress(OSError):
                size += path.stat().st_size if path.is_file() else 0
        return outline(self.checkpoint.journal), size

    def save(self) -> None:
        start, worked, checkpoint = time.monotonic(), time.thread_time(), self.checkpoint
        checkpoint.history["seconds"] += start - self._clock
        checkpoint.progress, self._clock = self.progress.state(), start
        try:
            write_checkpoint(
                self.path / CHECKPOINT, checkpoint, self.path / PREVIOUS if self._newest_is_whole else None
            )
            self._newest_is_whole = True
            if self._found is not None and checkpoint.result is None and self._contents() != self._found:
                write_atomically(self.path / RESUMABLE, b"", sync=False)
                self._found = None
        finally:
            self._tell()
            self._saved = time.monotonic()
            self.checkpoint_seconds += self._saved - start
            # Who asks for a checkpoint after every unit accepts the wait for the disk.
            cost = self._saved - start if self.every else time.thread_time() - worked
            self._pause = PAUSE_FACTOR * (cost - NEGLIGIBLE_SECONDS)

    def save_if_due(self) -> None:
        now = time.monotonic()
        # After a signal some rank may never finish its unit, so what the others bring is saved without delay.
        every = min(self.every, NEWS_SECONDS) if signals.stop_requested() else self.every
        if now >= self._saved + max(every, self._pause):
            try:
                self.save()
            except StorageError as error:
                self.progress.note(f"{error}; the run goes on, and tries again at the next checkpoint")
        elif now >= self._news_due:
            self._tell()

    def _tell(self) -> None:
        self._news_due = time.monotonic() + NEWS_SECONDS
        history = self.checkpoint.history
        seconds = history["seconds"] + time.monotonic() - self._clock
        news = {"state": history["state"], "seconds": seconds, "progress": self.progress.state(), "time": time.time()}
        with suppress(StorageError):
            write_atomically(self.path / NEWS, json.dumps(news).encode(), sync=False)

    def finish(self, result: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        self.checkpoint.result, self.checkpoint.arrays = result, arrays
        self.checkpoint.history["state"] = "failed" if result["status"] == "model-failed" else "finished"
        self._remove(RESUMABLE)
        try:
            try:
                self.save()
            finally:
                write_atomically(self.path / RESULT, result_pieces(result))
        except StorageError as error:
            raise UnstoredResult(str(error), result) from None

    def abandon(self, error: BaseException) -> None:
        """Keep what there is of a run that ends without a result."""
        if self.checkpoint.result is not None:
            return
        stopped = isinstance(error, Stopped | KeyboardInterrupt)
        self.checkpoint.history["state"] = "stopped" if stopped else "failed"
        try:
            self.save()
        except StorageError:
            if isinstance(error, Stopped):  # whose exit status promises a checkpoint
                raise
        finally:
            if not stopped or signals.stop_is_final():
                with suppress(InputError):
                    self._remove(RESUMABLE)


def newest_checkpoint(
    folder: Path, on_damage: Callable[[str], None] = lambda _: None, shelf: Shelf | None = None
) -> Checkpoint | None:
    for path in (folder / CHECKPOINT, folder / PREVIOUS):
        try:
            if path.exists():
                return read_checkpoint(path, shelf)
        except DamagedCheckpoint as damage:
            on_damage(str(damage))
    return None


def stored_result(folder: Path) -> dict[str, Any] | None:
    result = read_json(folder / RESULT)
    if result is not None and isinstance(number := result.get("format"), int):
        require_known_format(folder / RESULT, number)
        return result
    return None
