"""The one parallel primitive: numbered units of work, spread over the ranks, journalled and replayed.

Every rank executes the same program and calls `map`, `fold` and `step` in the same order. A unit must be a function
of its number and of what the program computed before: no clock, no rank, no state left by other units.
"""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from hpcrel.base.errors import HpcrelError
from hpcrel.base.records import path_part
from hpcrel.base.settings import describe
from hpcrel.runtime import pairwise, signals
from hpcrel.runtime.dispatch import dispatch
from hpcrel.runtime.journal import EXTENDABLE, Node, branch
from hpcrel.runtime.packing import Packed, pack, unpack
from hpcrel.runtime.progress import Progress
from hpcrel.runtime.streams import Stream
from hpcrel.runtime.world import World, portable

T = TypeVar("T")
Tally = dict[str, int]

ALONE = World()


@dataclass
class Frame:
    """The unit that is being computed, or the whole run."""

    world: World
    journal: Node
    path: str
    pulse: Callable[[], None]
    progress: Progress
    calls: Counter[str] = field(default_factory=Counter)
    tally: Counter[str] = field(default_factory=Counter)


@dataclass
class Share:
    """What some ranks did in one round of a fold."""

    subtrees: pairwise.Subtrees[Any]
    seconds: float
    error: HpcrelError | None


class Run:
    def __init__(
        self,
        world: World = ALONE,
        journal: Node | None = None,
        save: Callable[[], None] = lambda: None,
        progress: Progress | None = None,
        folder: Path | None = None,
        round_seconds: float = 0.5,
    ) -> None:
        """`save` is called between units, and writes a checkpoint if one is due."""
        self.folder = folder
        self.round_seconds = round_seconds
        # Set when single model runs are worth spreading: loops with few units then leave the ranks to them.
        self.costly = False
        self._purpose: tuple[int | str, ...] = (1,)

        def pulse() -> None:
            save()
            if world.size == 1 and signals.stop_requested():
                raise signals.stopped()

        self.frame = Frame(world, {} if journal is None else journal, "", pulse, progress or Progress())

    def stream(self, purpose: str, unit: int = 0) -> Stream:
        """The random numbers of one unit. The same arguments give the same numbers, except under `independent`."""
        return Stream((*self._purpose, purpose), unit)

    @contextmanager
    def independent(self, *label: int | str) -> Iterator[None]:
        """Inside the block, streams are independent of those outside it and of those under other labels."""
        with self._streams((*self._purpose, json.dumps(label))):
            yield

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Inside the block, streams are those of a run of its own with this seed."""
        with self._streams((seed,)):
            yield

    @contextmanager
    def _streams(self, purpose: tuple[int | str, ...]) -> Iterator[None]:
        outer, self._purpose = self._purpose, purpose
        try:
            yield
        finally:
            self._purpose = outer

    @property
    def tally(self) -> Counter[str]:
        """Counts, such as of evaluations, in the current unit so far. Those of inner units are added as they end."""
        return self.frame.tally

    def step(self, name: str, work: Callable[[], T]) -> T:
        """A unit that all ranks do together. Once it is done, its value replaces its inner units in the journal."""
        frame = self.frame
        key = self._next_key(name)
        if not isinstance(frame.journal.get(key), Packed):
            inner = Frame(frame.world, branch(frame.journal, key), f"{frame.path}{key}/", frame.pulse, frame.progress)
            frame.journal[key] = pack(self._inside(inner, work))
            frame.pulse()
        value: T = self._take(frame.journal[key])
        return value

    def map(
        self, name: str, work: Callable[[int], T], count: int, *, divisible: bool | None = None, journal: bool = True
    ) -> list[T]:
        """[work(0), ..., work(count - 1)] on every rank. Ranks draw the units on demand.

        Say `divisible` if a unit has parallel loops of its own: with few units, those are spread instead.
        Turn `journal` off for units that keep their own log.
        """
        frame = self.frame
        key = self._next_key(name) if journal else name
        loop = branch(frame.journal, key) if journal else {}
        pending = [unit for unit in range(count) if not isinstance(loop.get(str(unit)), Packed)]

        def compute(unit: int, node: Node, pulse: Callable[[], None], together: bool = False) -> Packed:
            world, progress = (frame.world, frame.progress) if together else (ALONE, Progress())
            return pack(
                self._inside(Frame(world, node, f"{frame.path}{key}/{unit}/", pulse, progress), lambda: work(unit))
            )

        with frame.progress.loop(name, count - len(pending), count) as advance:

            def on_news(finished: int) -> None:
                advance(count - len(pending) + finished, None)
                frame.pulse()

            if self._together(count, divisible):
                for finished, unit in enumerate(pending, start=1):
                    loop[str(unit)] = compute(unit, branch(loop, str(unit)), frame.pulse, together=True)
                    on_news(finished)
            elif pending:
                dispatch(frame.world, loop, pending, compute, on_news, 2 * self.round_seconds)
        return [self._take(loop[str(unit)]) for unit in range(count)]

    def fold(
        self,
        name: str,
        work: Callable[[int, int], T],
        combine: Callable[[T, T], T],
        total: int,
        unit_size: int,
        *,
        basis: object = None,
        divisible: bool | None = None,
        status: Callable[[T], str] | None = None,
    ) -> T:
        """Cut `total` items into units, and combine the values of `work(unit, its size)`, in constant memory.

        Ranks take equal shares. `combine` must not change its arguments. `status` words the estimate so far.
        A `basis` promises that a unit depends on nothing but it and the job, whatever the job's `samples` or
        `realisations`: whole units are then kept when those are raised.
        """
        frame = self.frame
        loop = branch(frame.journal, self._next_key(name))
        if "total" not in loop:
            signature = json.dumps(describe([basis, unit_size, self._purpose])).encode()
            key = "units" if basis is None else f"units{EXTENDABLE}{hashlib.sha256(signature).hexdigest()[:16]}"
            whole, count = total // unit_size, -(-total // unit_size)
            together = (self.costly and divisible is None) or self._together(count, divisible)
            world = frame.world if together else ALONE

            def compute(unit: int) -> tuple[T, Tally]:
                inner = Frame(world, {}, f"{frame.path}{name}/{unit}/", lambda: None, Progress())
                return self._inside(inner, lambda: work(unit, min(unit_size, total - unit * unit_size)))

            def combine_counted(left: tuple[T, Tally], right: tuple[T, Tally]) -> tuple[T, Tally]:
                return combine(left[0], right[0]), dict(Counter(left[1]) + Counter(right[1]))

            stored = loop.get(key)
            done: pairwise.Subtrees[Any] = unpack(stored) if isinstance(stored, Packed) else []
            done = done if pairwise.units_in(done) <= whole else []
            rounds = self._rounds(
                compute, combine_counted, done, whole, count, ALONE if world.size > 1 else frame.world
            )
            with frame.progress.loop(name, pairwise.units_in(done) * unit_size, total) as advance:
                for done in rounds:
                    if pairwise.units_in(done) <= whole:
                        loop[key] = pack(done)
                    so_far = status(pairwise.total(done, combine_counted)[0]) if status else None
                    advance(min(total, pairwise.units_in(done) * unit_size), so_far)
                    frame.pulse()
            loop["total"] = pack(pairwise.total(done, combine_counted))
            if basis is None:
                loop.pop(key, None)
        value: T = self._take(loop["total"])
        return value

    def _rounds(
        self,
        compute: Callable[[int], T],
        combine: Callable[[T, T], T],
        done: pairwise.Subtrees[T],
        whole: int,
        count: int,
        world: World,
    ) -> Iterator[pairwise.Subtrees[T]]:
        """The growing result after each round. The last, short unit is kept apart from the `whole` ones."""

        def merge(left: Share, right: Share) -> Share:
            if error := left.error or right.error:
                return Share([], 0.0, error)
            return Share(
                pairwise.extend(left.subtrees, right.subtrees, combine), max(left.seconds, right.seconds), None
            )

        each = 1
        while (first := pairwise.units_in(done)) < count:
            size = min(each * world.size, count - first)
            share, short, start = Share([], 0.0, None), [], time.monotonic()
            try:
                for unit in range(
                    first + size * world.rank // world.size, first + size * (world.rank + 1) // world.size
                ):
                    leaf = [(unit, 1, compute(unit))]
                    if unit < whole:
                        share.subtrees = pairwise.extend(share.subtrees, leaf, combine)
                    else:
                        short = leaf
            except Exception as error:
                if world.size == 1:
                    raise
                share.error = portable(error)
            share.seconds = time.monotonic() - start
            share, short, stop = world.reduce(
                (share, short, signals.stop_requested()), lambda a, b: (merge(a[0], b[0]), a[1] + b[1], a[2] or b[2])
            )
            world.raise_everywhere(share.error)
            done = pairwise.extend(done, share.subtrees, combine)
            if share.subtrees:
                yield done
            if short:
                done = done + short
                yield done
            elif stop and world.size > 1:
                world.raise_everywhere(signals.stopped())
            each = max(1, min(16 * each, int(each * self.round_seconds / (share.seconds + 1e-9))))

    def _together(self, count: int, divisible: bool | None) -> bool:
        """Whether all ranks work on each unit, because at least half of them would otherwise have none."""
        size = self.frame.world.size
        return size == 1 or ((self.costly if divisible is None else divisible) and 2 * count <= size)

    def _next_key(self, name: str) -> str:
        self.frame.calls[name] += 1
        return f"{path_part(name).replace(EXTENDABLE, '%40')}#{self.frame.calls[name]}"

    def _inside(self, frame: Frame, work: Callable[[], T]) -> tuple[T, Tally]:
        outer, self.frame = self.frame, frame
        try:
            return work(), dict(frame.tally)
        finally:
            self.frame = outer

    def _take(self, record: Packed | Node) -> Any:
        assert isinstance(record, Packed)
        value, tally = unpack(record)
        self.frame.tally.update(tally)
        return value
