"""A population that stays spread over the ranks from one generation to the next.

A generation has numbered units, which ranks hold in equal shares. The units grow from the survivors of the generation
before, and select their own. Survivors are rows of numbers in one sequence, ordered by unit, that no rank holds whole.

The journal keeps only a generation's summary; its survivors go to files. To resume, the newest generation whose files
are whole is read, and any later one is computed again.
"""

import hashlib
import operator
import re
import shutil
import time
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import HpcrelError, ModelError
from hpcrel.runtime import pairwise, signals
from hpcrel.runtime.packing import pack
from hpcrel.runtime.population_files import Columns, read_rows, write_rows
from hpcrel.runtime.progress import Progress
from hpcrel.runtime.run import ALONE, Frame, Run
from hpcrel.runtime.selection import joined, order_statistic
from hpcrel.runtime.work_folder import POPULATIONS, WORK
from hpcrel.runtime.world import portable

T = TypeVar("T")

# Neighbouring ranks share a file, to spare the file system. Each reads it whole on resuming, which limits both.
RANKS_PER_FILE = 16
FILE_BYTES = 2**28


def in_a_loop(run: Run) -> bool:
    """Whether this is a unit of a loop, such as a point of a sweep, of which there may be thousands."""
    return any(part.isdigit() for part in run.frame.path.split("/"))


@dataclass(frozen=True)
class _Generation:
    work: Callable[[], Any]
    survivors: int
    stamp: str


class Population:
    """Make it inside a `run.step` of its own. All ranks call every method, in the same order.

    Without `spread`, each rank holds every unit, which leaves the ranks to the loops inside one, as of solver runs.
    With `keep`, every generation is written, and stays. Otherwise only slow ones are, until the next one or the end.
    """

    def __init__(
        self,
        run: Run,
        name: str,
        units: int,
        columns: Columns,
        width: int,
        *,
        spread: bool = True,
        keep: bool = False,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        self.run, self.units, self.columns, self.keep, self.notes = run, units, columns, keep, notes or {}
        self._team, self._spread = run.frame.world, spread
        self._world = self._team if spread else ALONE
        self.own = self._share(units, self._world.rank)
        label = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:60]
        place = hashlib.sha256(run.frame.path.encode()).hexdigest()[:12]
        self._folder = None if run.folder is None else run.folder / WORK / POPULATIONS / f"{label}-{place}"
        self._generations: list[_Generation] = []
        self._held = -1  # the generation whose survivors are in memory
        self._written_at = time.monotonic()
        self._nothing = np.empty((0, width))
        self._pieces: Sequence[Floats] = []
        self._first = self.survivors = 0

    def generation(self, work: Callable[[], T]) -> T:
        """The summary that `work` returns. It must call `select`, and give the same if called again at a later time."""
        number = len(self._generations)

        def compute() -> tuple[T, int, str]:
            self._restore(number - 1)
            summary = work()
            self._held, stamp = number, _stamp(summary)
            self._write(number, stamp)
            return summary, self.survivors, stamp

        summary, survivors, stamp = self.run.step("generation", compute)
        self._generations.append(_Generation(work, survivors, stamp))
        return summary

    def close(self) -> None:
        """Call after the last generation."""
        # Their work refers back to the owner, whose memory would then wait for the garbage collector.
        self._generations.clear()
        if self._folder is not None and not self.keep and self._team.rank == 0:
            shutil.rmtree(self._folder, ignore_errors=True)

    def each(self, work: Callable[[int], T]) -> list[T]:
        """`work(unit)` for this rank's `own` units. Counts and errors reach all ranks."""
        if not self._spread:
            return [work(unit) for unit in self.own]
        frame, values = self.run.frame, []
        inner = replace(frame, world=ALONE, journal={}, progress=Progress(), calls=Counter(), tally=Counter())
        error: HpcrelError | None = None
        try:
            with self._inside(inner):
                for unit in self.own:
                    signals.check()
                    values.append(work(unit))
        except Exception as caught:
            if self._world.size == 1:
                raise
            error = portable(caught)
        tally, error = self._world.reduce((inner.tally, error), lambda a, b: (a[0] + b[0], a[1] or b[1]))
        self._world.raise_everywhere(error)
        frame.tally.update(tally)
        return values

    def fold(self, values: Sequence[T], combine: Callable[[T, T], T]) -> T:
        """One value for each of the `own` units, combined with those of the other ranks in a fixed tree."""
        own = pairwise.extend([], [(unit, 1, value) for unit, value in zip(self.own, values, strict=True)], combine)
        return pairwise.total(self._world.reduce(own, lambda a, b: pairwise.extend(a, b, combine)), combine)

    def order_statistic(self, values: Sequence[Floats], place: int) -> float:
        """The value at `place`, from 0, among those of all units."""
        return order_statistic(self._world, values, place)

    def select(self, rows: Sequence[Floats]) -> None:
        """Make these rows, of each of the `own` units, the survivors."""
        self._pieces = rows
        self._first, self.survivors = self._locate(rows)

    def sample(self, limit: int, rows: Sequence[Floats] | None = None) -> Floats:
        """At most `limit` of the survivors, or of other `rows` of the `own` units, evenly spaced, on every rank."""
        pieces = self._pieces if rows is None else rows
        first, total = self._locate(pieces)
        count = min(limit, total)
        chosen, taken = (2 * np.arange(count) + 1) * total // max(2 * count, 1), [self._nothing]
        for piece in pieces:
            start, stop = np.searchsorted(chosen, [first, first + len(piece)])
            taken.append(piece[chosen[start:stop] - first])
            first += len(piece)
        return joined(self._world, taken)

    def parents(self, span: Callable[[int], tuple[int, int]]) -> Callable[[int], Floats]:
        """Bring each unit the survivors from `span(unit)[0]` up to `span(unit)[1]`. Neither may fall as units rise.

        Only those that lie on another rank travel: about the difference between the ranks' numbers of survivors.
        """
        world, held = self._world, _Rows(self._first, self._pieces)
        # Only a few ranks want these rows, and asking each of thousands would take longer than the level.
        first = bisect_right(range(self.units), held.starts[0], key=lambda unit: span(unit)[1])
        stop = bisect_left(range(self.units), held.starts[-1], key=lambda unit: span(unit)[0])
        outgoing: list[list[Floats]] = [[]] * world.size
        for rank in range(first * world.size // self.units, -(-stop * world.size // self.units)):
            if share := self._share(self.units, rank):
                outgoing[rank] = held.between(span(share[0])[0], span(share[-1])[1])
        staying, outgoing[world.rank] = outgoing[world.rank], []
        incoming = world.exchange(outgoing)
        incoming[world.rank] = staying
        arrived = _Rows(span(self.own[0])[0] if self.own else 0, [piece for pieces in incoming for piece in pieces])
        self._pieces = []
        return lambda unit: np.concatenate(arrived.between(*span(unit)))

    def _share(self, count: int, rank: int) -> range:
        return range(count * rank // self._world.size, count * (rank + 1) // self._world.size)

    def _locate(self, pieces: Sequence[Floats]) -> tuple[int, int]:
        """The number of this rank's first row, and of all rows."""
        return self._world.count_off(sum(map(len, pieces)))

    @contextmanager
    def _inside(self, frame: Frame) -> Iterator[None]:
        outer, self.run.frame = self.run.frame, frame
        try:
            yield
        finally:
            self.run.frame = outer

    def _place(self, number: int) -> Path:
        assert self._folder is not None
        return self._folder / f"level-{number + 1}"

    def _write(self, number: int, stamp: str) -> None:
        if self._folder is None:
            return

        def prepare() -> bool:
            due = self.keep or time.monotonic() - self._written_at >= self.run.round_seconds
            if due:
                shutil.rmtree(self._place(number), ignore_errors=True)
            return due

        if not self._team.on_first(prepare):
            return
        fault = None
        pieces = self._pieces_to_write()
        if any(map(len, pieces)):
            try:
                rows = np.concatenate(pieces)
                write_rows(self._place(number), stamp, self._first, rows, self.columns, self.notes)
            except OSError as error:
                fault = f"cannot write in {self._place(number)}: {error.strerror}"
        if fault := self._team.reduce(fault, lambda a, b: a or b):
            self.run.frame.progress.note(f"{fault}; the run goes on, and would compute this level again if resumed")
        if self._team.rank == 0:
            self._prune(number, failed=fault is not None)
        self._written_at = time.monotonic()

    def _pieces_to_write(self) -> Sequence[Floats]:
        """The first of some neighbouring ranks gets the rows of all."""
        if not self._spread:
            return self._pieces if self._team.rank == 0 else []
        world = self._world
        rank_bytes = self.survivors * self._nothing.shape[1] * self._nothing.itemsize // world.size
        neighbours = min(RANKS_PER_FILE, max(1, FILE_BYTES // (rank_bytes + 1)))
        writer = world.rank - world.rank % neighbours
        outgoing: list[list[Floats]] = [[]] * world.size
        if writer != world.rank:
            outgoing[writer] = list(self._pieces)
        others = [piece for pieces in world.exchange(outgoing) for piece in pieces]
        return [*self._pieces, *others] if writer == world.rank else []

    def _prune(self, number: int, failed: bool) -> None:
        """What a full disk left half written must make room for the checkpoint."""
        if failed:
            shutil.rmtree(self._place(number), ignore_errors=True)
        elif not self.keep:
            # The journal on disk lags behind, so it may need any earlier generation: every fourth stays.
            for old in range(number - 1):
                if old % 4 != 3:
                    shutil.rmtree(self._place(old), ignore_errors=True)

    def _restore(self, wanted: int) -> None:
        if self._held == wanted:
            return
        self._held = next((number for number in range(wanted, self._held, -1) if self._read(number)), self._held)
        # These generations were counted when they were first computed.
        with self._inside(replace(self.run.frame, journal={}, calls=Counter(), tally=Counter())):
            for number in range(self._held + 1, wanted + 1):
                generation = self._generations[number]
                if _stamp(generation.work()) != generation.stamp:
                    raise ModelError(
                        "a level that had to be computed again came out differently, so the model or the software has "
                        "changed since the checkpoint; use --fresh"
                    )
                self._write(number, generation.stamp)
        self._held = wanted

    def _read(self, number: int) -> bool:
        generation, pieces = self._generations[number], None
        share = self._share(generation.survivors, self._world.rank)
        if self._folder is not None:
            with suppress(OSError):
                pieces = read_rows(self._place(number), generation.stamp, share.start, share.stop, self.columns)
        if not self._team.reduce(pieces is not None, operator.and_):
            return False
        self.select(pieces or [])
        return True


def _stamp(summary: object) -> str:
    text, arrays = pack(summary).content
    return hashlib.sha256(text.encode() + b"".join(array.tobytes() for array in arrays)).hexdigest()


class _Rows:
    """A stretch of the sequence of survivors, in pieces."""

    def __init__(self, first: int, pieces: Sequence[Floats]) -> None:
        self.pieces, self.starts = pieces, np.array(list(accumulate(map(len, pieces), initial=first)))

    def between(self, start: int, stop: int) -> list[Floats]:
        low, high = self.starts.searchsorted([start + 1, stop]).tolist()
        return [
            self.pieces[k][max(start - self.starts[k], 0) : stop - self.starts[k]]
            for k in range(max(low - 1, 0), min(high, len(self.pieces)))
        ]
