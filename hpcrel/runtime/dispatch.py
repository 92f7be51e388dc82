"""Hand units to ranks on demand.

Rank 0 answers the requests. Unless there will be very many, it also works: a thread then answers, and is the only
one to call MPI.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from hpcrel.base.errors import HpcrelError, Stopped
from hpcrel.runtime import signals
from hpcrel.runtime.journal import Node, branch, snapshot
from hpcrel.runtime.packing import Packed
from hpcrel.runtime.world import World, portable, wait_until

# Units far shorter than this are handed out several at a time, to hide the round trip.
HANDFUL_SECONDS = 0.1
# With many ranks, handfuls and heartbeats grow so that rank 0 gets no more requests than this in a second.
REQUESTS_PER_SECOND = 2000
# From this many ranks, with this many units for each, rank 0 does nothing but answer.
BUSY_RANKS, BUSY_UNITS = 16, 8
IDLE_SECONDS = 0.5
SWITCH_SECONDS = 5e-4

Compute = Callable[[int, Node, Callable[[], None]], Node]
# Units to do, each with what an earlier attempt had journalled of it.
Assignment = dict[int, Node]


@dataclass
class Report:
    """From a worker: units that are finished or under way. If it is not `busy`, it asks for more."""

    rank: int
    units: Node = field(default_factory=dict)
    busy: int | None = None
    failure: tuple[int, HpcrelError] | None = None
    stopping: bool = False
    wanted: int = 1


class Dispatcher:
    def __init__(self, world: World, loop: Node, queue: list[int], on_news: Callable[[int], None]) -> None:
        self.world, self.loop, self.queue, self.on_news = world, loop, deque(queue), on_news
        self.finished: Node = {}
        self.failures: dict[int, HpcrelError] = {}
        self.stopping = False
        self.lock = threading.Lock()

    def answer(self, report: Report) -> Assignment:
        """The units that the worker should do, or go on with. Nothing tells it to leave."""
        with self.lock:
            self.loop.update(report.units)
            self.finished.update((unit, value) for unit, value in report.units.items() if isinstance(value, Packed))
            self.failures.update([report.failure] if report.failure else [])
            self.stopping |= report.stopping
            self._spread_news()
            if report.busy is not None:
                # Earlier units go on after a failure, so that the error reported is the one a serial run meets.
                needless = self.stopping or report.busy > min(self.failures, default=report.busy)
                return {} if needless else {report.busy: {}}
            if self.stopping or self.failures:
                return {}
            count = min(report.wanted, -(-len(self.queue) // (4 * self.world.size)))
            units = [self.queue.popleft() for _ in range(count)]
            return {unit: snapshot(branch(self.loop, str(unit))) for unit in units}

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
            self.on_news(len(self.finished))
        except Stopped:
            self.stopping = True

    def error(self, count: int) -> HpcrelError | None:
        if len(self.finished) == count:
            return None
        return signals.stopped() if self.stopping or not self.failures else self.failures[min(self.failures)]


def dispatch(
    world: World,
    loop: Node,
    pending: list[int],
    compute: Compute,
    on_news: Callable[[int], None],
    heartbeat: float,
    begun: bool,
    everywhere: bool,
) -> None:
    """Put the value of each pending unit in `loop`: on rank 0, or `everywhere`.

    `compute(unit, its journal, pulse)` calls `pulse` between its inner units. Their progress then reaches rank 0's
    journal every `heartbeat` seconds, so that even a unit longer than a batch job gets done.
    """
    only_answers = not world.threaded or (world.size >= BUSY_RANKS and len(pending) > BUSY_UNITS * world.size)
    workers = range(world.size)[only_answers:][: len(pending)]
    # A worker knows its first unit without asking, unless there are journals of `begun` units to hand out.
    first = {} if begun else dict(zip(workers, pending, strict=False))
    own: Assignment = {first[world.rank]: {}} if world.rank in first else {}
    least = world.size / REQUESTS_PER_SECOND
    pace = max(HANDFUL_SECONDS, least), max(heartbeat, least)
    outcome: tuple[Node, HpcrelError | None] = {}, None

    def ask(report: Report) -> Assignment:
        world.send(report, 0)
        return dict(world.receive(0))

    with world.conversation():
        if world.rank == 0:
            dispatcher = Dispatcher(world, loop, pending[len(first) :], on_news)
            if only_answers:
                dispatcher.serve(len(workers), threading.Event())
            else:
                with _answering(dispatcher, len(workers) - 1):
                    _Worker(0, compute, dispatcher.answer, *pace).work(own)
            outcome = dispatcher.finished if everywhere else {}, dispatcher.error(len(pending))
        elif world.rank in workers:
            _Worker(world.rank, compute, ask, *pace).work(own)
    finished, error = world.broadcast(outcome)
    loop.update(finished)
    world.raise_everywhere(error)


@contextmanager
def _answering(dispatcher: Dispatcher, others: int) -> Iterator[None]:
    if not others:
        yield
        return
    # The thread must win the interpreter back after every MPI call, which by default takes 5 ms each time.
    interval, working = sys.getswitchinterval(), threading.Event()
    sys.setswitchinterval(SWITCH_SECONDS)
    working.set()
    server = threading.Thread(target=dispatcher.serve, args=(others, working), daemon=True)
    server.start()
    yield
    working.clear()
    server.join()
    sys.setswitchinterval(interval)


@dataclass
class _Worker:
    rank: int
    compute: Compute
    ask: Callable[[Report], Assignment]
    handful: float
    heartbeat: float
    last_word: float = field(default_factory=time.monotonic)
    called_off: bool = False

    def work(self, units: Assignment) -> None:
        units = units or self.ask(Report(self.rank))
        while units:
            report, start = Report(self.rank), time.monotonic()
            for unit, node in units.items():
                try:
                    entries = self.compute(unit, node, partial(self._pulse, unit, node, report))
                    report.units.update(entries)
                except Stopped:
                    report.units[str(unit)], report.stopping = node, not self.called_off
                except Exception as error:
                    report.units[str(unit)], report.failure = node, (unit, portable(error))
                report.stopping |= signals.stop_requested()
                if report.stopping or report.failure or self.called_off:
                    break
            self.last_word = time.monotonic()
            fitting = int(len(units) * self.handful / (self.last_word - start + 1e-9))
            report.wanted = max(1, min(4 * len(units), fitting))
            units = self.ask(report)

    def _pulse(self, unit: int, node: Node, finished: Report) -> None:
        signals.check()
        if time.monotonic() - self.last_word >= self.heartbeat:
            news, finished.units = finished.units | {str(unit): snapshot(node)}, {}
            self.called_off = not self.ask(Report(self.rank, news, busy=unit))
            self.last_word = time.monotonic()
            if self.called_off:
                raise signals.stopped()
