"""Hand units to ranks on demand, or to groups of ranks if there are fewer units than ranks.

Rank 0 answers the requests. Unless there will be very many, it also works, and a thread then answers. The first rank
of a group speaks for it, so that to rank 0 a group is one worker.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from hpcrel.base.errors import HpcrelError, Stopped
from hpcrel.runtime import signals
from hpcrel.runtime.journal import Node, branch, shared_part, snapshot
from hpcrel.runtime.packing import Packed
from hpcrel.runtime.waiting import wait_until, waiting
from hpcrel.runtime.world import World, portable

# Units far shorter than this are handed out several at a time, to hide the round trip.
HANDFUL_SECONDS = 0.1
# With many ranks, handfuls and heartbeats grow so that rank 0 gets no more requests than this in a second.
REQUESTS_PER_SECOND = 2000
# From this many ranks, with this many units for each, rank 0 does nothing but answer.
BUSY_RANKS = 16
BUSY_UNITS = 8
# Idle groups join the others after this share of the loop's time so far: regrouping repeats a part of the work.
PATIENCE_SHARE = 0.25
IDLE_SECONDS = 0.5
SWITCH_SECONDS = 5e-4

Pulse = Callable[[], None]
# Units to do, each with what an earlier attempt had journalled of it.
Assignment = dict[int, Node]


@dataclass(frozen=True)
class Loop:
    """`compute(group, unit, its journal, pulse)` gives a unit's entries, and calls `pulse` between its inner units.

    Their progress then reaches rank 0's journal every `heartbeat` seconds, so that even a unit longer than a batch
    job gets done. There `store` takes the entries, and `on_news` the number of units that are left.
    """

    journal: Node
    pending: list[int]
    compute: Callable[[World, int, Node, Pulse], Node]
    store: Callable[[Node], None]
    on_news: Callable[[int], None]
    heartbeat: float
    # Whether rank 0 has journals of pending units to hand out.
    begun: bool
    # Whether all ranks need the values, or only rank 0.
    everywhere: bool
    # Whether a unit can use a group, and whether it may be stopped and resumed on a larger one.
    divisible: bool
    movable: bool


@dataclass
class Report:
    """From a worker: units that are finished or under way. If it is not `busy`, it asks for more."""

    rank: int
    units: Node = field(default_factory=dict)
    busy: int | None = None
    failure: tuple[int, HpcrelError] | None = None
    stopping: bool = False
    wanted: int = 1


@dataclass
class Outcome:
    """The units that are `left` were stopped, to go on in larger groups."""

    finished: Node
    left: list[int]
    error: HpcrelError | None


class Dispatcher:
    def __init__(self, world: World, loop: Loop, workers: int, queue: list[int]) -> None:
        self.world = world
        self.loop = loop
        self.workers = workers
        self.queue = deque(queue)
        self.left = set(loop.pending)
        self.failures: dict[int, HpcrelError] = {}
        self.stopping = False
        self.regrouping = False
        self.lock = threading.Lock()
        self._started = time.monotonic()
        self._regroup_at = inf

    def answer(self, report: Report) -> Assignment:
        """The units that the worker should do, or go on with. Nothing tells it to leave."""
        with self.lock:
            self.loop.store(report.units)
            self.left -= {int(unit) for unit, value in report.units.items() if isinstance(value, Packed)}
            self.failures.update([report.failure] if report.failure else [])
            self.stopping |= report.stopping
            self._spread_news()
            self._consider_regrouping()
            if self.stopping or self.regrouping:
                return {}
            if report.busy is not None:
                # Earlier units go on after a failure, so that the error reported is the one a serial run meets.
                needless = report.busy > min(self.failures, default=report.busy)
                return {} if needless else {report.busy: {}}
            if self.failures:
                return {}
            count = min(report.wanted, -(-len(self.queue) // (4 * self.world.size)))
            units = [self.queue.popleft() for _ in range(count)]
            return {unit: snapshot(branch(self.loop.journal, str(unit))) for unit in units}

    def _consider_regrouping(self) -> None:
        """It is worth its cost once each unit that is left would get twice the ranks."""
        if not self.loop.movable or self.failures or 2 * len(self.left) > self.workers:
            return
        now = time.monotonic()
        patience = max(self.loop.heartbeat, PATIENCE_SHARE * (now - self._started))
        self._regroup_at = min(self._regroup_at, now + patience)
        self.regrouping = now >= self._regroup_at

    def serve(self, workers: int, working: threading.Event) -> None:
        """Answer until all `workers` have been sent away. In a long silence, checkpoints still fall due."""
        with self.world.conversation():
            while workers:
                if not wait_until(self.world.has_message, IDLE_SECONDS, spin=0 if working.is_set() else 2e-3):
                    self.tick()
                    continue
                report: Report = self.world.receive()
                units = self.answer(report)
                self.world.send(units, report.rank)
                workers -= not units and report.busy is None
            while working.is_set() and not wait_until(lambda: not working.is_set(), IDLE_SECONDS, spin=0):
                self.tick()

    def tick(self) -> None:
        with self.lock:
            self._spread_news()

    def _spread_news(self) -> None:
        try:
            self.loop.on_news(len(self.left))
        except Stopped:
            self.stopping = True

    def outcome(self) -> Outcome:
        shared = self.loop.pending if self.loop.everywhere else []
        finished = {str(unit): self.loop.journal[str(unit)] for unit in shared if unit not in self.left}
        # A unit that failed during the regrouping fails again, after those before it.
        if not self.left or (self.regrouping and not self.stopping):
            return Outcome(finished, sorted(self.left), None)
        if self.failures and not self.stopping:
            return Outcome(finished, [], self.failures[min(self.failures)])
        return Outcome(finished, [], signals.stopped())


def dispatch(world: World, loop: Loop) -> None:
    """Put the value of each pending unit in the loop's journal."""
    while loop.pending:
        with world.conversation():
            own = _share_out(world, loop)
        outcome = world.broadcast(own)
        assert outcome is not None
        loop.journal.update(outcome.finished)
        world.raise_everywhere(outcome.error)
        loop = replace(loop, pending=outcome.left, begun=True)


def group_of(rank: int, ranks: range, groups: int) -> tuple[int, range]:
    """The number and the members of a rank's group. No group shrinks when `ranks` grows."""
    size, larger = divmod(len(ranks), groups)
    place = ranks.index(rank)
    number = max(place // (size + 1), (place - larger) // size)
    start = number * size + min(number, larger)
    return number, ranks[start : start + size + (number < larger)]


def _share_out(world: World, loop: Loop) -> Outcome | None:
    """One division of the ranks into groups, and their work. Rank 0 gets the outcome."""
    count = len(loop.pending)
    only_answers = not world.threaded or (world.size >= BUSY_RANKS and count > BUSY_UNITS * world.size)
    ranks = range(int(only_answers), world.size)
    groups = min(count, len(ranks))
    if not loop.divisible:
        ranks = ranks[:groups]
    # A group knows its first unit without asking, unless there are journals to hand out.
    known = 0 if loop.begun else groups

    def ask(report: Report) -> Assignment:
        world.send(report, 0)
        return dict(world.receive(0))

    if world.rank > 0 and world.rank not in ranks:
        return None
    dispatcher = Dispatcher(world, loop, groups, loop.pending[known:]) if world.rank == 0 else None
    if dispatcher and only_answers:
        dispatcher.serve(groups, threading.Event())
        return dispatcher.outcome()
    number, members = group_of(world.rank, ranks, groups)
    first: Assignment = {loop.pending[number]: {}} if known else {}
    with closing(world.group(members)) as group:
        if dispatcher:
            with _answering(dispatcher, groups - 1):
                _Leader(world, group, loop, dispatcher.answer).work(first)
            return dispatcher.outcome()
        if group.rank == 0:
            _Leader(world, group, loop, ask).work(first)
        else:
            _follow(group, loop)
    return None


@contextmanager
def _answering(dispatcher: Dispatcher, others: int) -> Iterator[None]:
    if not others:
        yield
        return
    # The thread must win the interpreter back after every MPI call, which by default takes 5 ms each time.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    working = threading.Event()
    working.set()
    server = threading.Thread(target=dispatcher.serve, args=(others, working), daemon=True)
    server.start()
    yield
    working.clear()
    with waiting():
        server.join()
    sys.setswitchinterval(interval)


def _follow(group: World, loop: Loop) -> None:
    """Do the units that the group's first rank announces. It reports their values and their errors."""
    nothing: Assignment = {}
    while announced := group.broadcast(nothing):
        [(unit, node)] = announced.items()
        with suppress(Exception), group.guard():
            loop.compute(group, unit, node, signals.check)


class _Leader:
    """The first rank of a group, which may have no other."""

    def __init__(self, world: World, group: World, loop: Loop, ask: Callable[[Report], Assignment]) -> None:
        self.rank = world.rank
        self.group = group
        self.loop = loop
        self.ask = ask
        least = world.size / REQUESTS_PER_SECOND
        self.handful = max(HANDFUL_SECONDS, least)
        self.heartbeat = max(loop.heartbeat, least)
        self.last_word = time.monotonic()
        self.called_off = False

    def work(self, units: Assignment) -> None:
        units = units or self.ask(Report(self.rank))
        while units:
            report = Report(self.rank)
            start = time.monotonic()
            for unit, node in units.items():
                self._do(unit, node, report)
                if report.stopping or report.failure or self.called_off:
                    break
            self.last_word = time.monotonic()
            fitting = int(len(units) * self.handful / (self.last_word - start + 1e-9))
            report.wanted = max(1, min(4 * len(units), fitting))
            units = self.ask(report)
        self.group.broadcast({})

    def _do(self, unit: int, node: Node, report: Report) -> None:
        self.group.broadcast({unit: shared_part(node)})
        try:
            with self.group.guard():
                entries = self.loop.compute(self.group, unit, node, partial(self._pulse, unit, node, report))
            report.units.update(entries)
        except Stopped:
            report.units[str(unit)] = node
            report.stopping = not self.called_off
        except Exception as error:
            report.units[str(unit)] = node
            report.failure = (unit, portable(error))
        report.stopping |= signals.stop_requested()

    def _pulse(self, unit: int, node: Node, finished: Report) -> None:
        signals.check()
        if time.monotonic() - self.last_word >= self.heartbeat:
            news = finished.units | {str(unit): snapshot(node)}
            finished.units = {}
            self.called_off = not self.ask(Report(self.rank, news, busy=unit))
            self.last_word = time.monotonic()
        if self.called_off:
            raise signals.stopped()
