"""Hand units to ranks on demand.

Rank 0 works like the others. A thread of it answers their requests meanwhile, and is then the only one to call MPI.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hpcrel.base.errors import HpcrelError, Stopped
from hpcrel.runtime import signals
from hpcrel.runtime.journal import Node, branch, snapshot
from hpcrel.runtime.packing import Packed
from hpcrel.runtime.world import World, portable

# Units far shorter than this are handed out several at a time, to hide the round trip.
HANDFUL_SECONDS = 0.1

Compute = Callable[[int, Node, Callable[[], None]], Packed]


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
    def __init__(self, world: World, loop: Node, pending: list[int], on_news: Callable[[int], None]) -> None:
        self.world, self.loop, self.on_news = world, loop, on_news
        self.queue = deque(pending[world.size :])
        self.others = min(world.size, len(pending)) - 1
        self.finished: Node = {}
        self.failures: dict[int, HpcrelError] = {}
        self.stopping = False
        self.lock = threading.Lock()

    def answer(self, report: Report) -> list[int]:
        """The units that the worker should do, or go on with. Nothing tells it to leave."""
        with self.lock:
            self.loop.update(report.units)
            self.finished.update((unit, value) for unit, value in report.units.items() if isinstance(value, Packed))
            self.failures.update([report.failure] if report.failure else [])
            self.stopping |= report.stopping or signals.stop_requested()
            self.on_news(len(self.finished))
            if report.busy is not None:
                # Earlier units go on after a failure, so that the error reported is the one a serial run meets.
                return [] if self.stopping or report.busy > min(self.failures, default=report.busy) else [report.busy]
            if self.stopping or self.failures:
                return []
            count = min(report.wanted, -(-len(self.queue) // (4 * self.world.size)))
            return [self.queue.popleft() for _ in range(count)]

    def serve(self) -> None:
        with self.world.guard():
            while self.others:
                report: Report = self.world.receive(spin=0)
                units = self.answer(report)
                self.world.send(units, report.rank)
                self.others -= not units and report.busy is None


def dispatch(
    world: World, loop: Node, pending: list[int], compute: Compute, on_news: Callable[[int], None], heartbeat: float
) -> None:
    """Put the value of each pending unit in `loop`, on every rank.

    `compute(unit, its journal, pulse)` calls `pulse` between its inner units. Their progress then reaches rank 0's
    journal every `heartbeat` seconds, so that even a unit longer than a batch job gets done.
    """
    begun = {unit: snapshot(branch(loop, str(unit))) for unit in pending if str(unit) in loop}
    first = pending[world.rank : world.rank + 1]
    outcome: tuple[Node, HpcrelError | None] = {}, None
    if world.rank == 0:
        dispatcher = Dispatcher(world, loop, pending, on_news)
        server = threading.Thread(target=dispatcher.serve, daemon=True)
        server.start()
        _work(0, first, begun, compute, dispatcher.answer, heartbeat)
        server.join()
        error = dispatcher.failures[min(dispatcher.failures)] if dispatcher.failures else None
        if dispatcher.stopping and len(dispatcher.finished) < len(pending):
            error = signals.stopped()
        outcome = dispatcher.finished, error
    else:

        def ask(report: Report) -> list[int]:
            world.send(report, 0)
            return list(world.receive(0))

        _work(world.rank, first, begun, compute, ask, heartbeat)
    finished, error = world.broadcast(outcome)
    loop.update(finished)
    world.raise_everywhere(error)


def _work(
    rank: int,
    units: list[int],
    begun: dict[int, Node],
    compute: Compute,
    ask: Callable[[Report], list[int]],
    heartbeat: float,
) -> None:
    last_word = time.monotonic()

    def pulse() -> None:
        nonlocal last_word
        if signals.stop_requested():
            raise signals.stopped()
        if time.monotonic() - last_word >= heartbeat:
            if not ask(Report(rank, {str(unit): snapshot(node)}, busy=unit)):
                raise signals.stopped()
            last_word = time.monotonic()

    while units:
        report, start = Report(rank), time.monotonic()
        for unit in units:
            node = begun.pop(unit, {})
            try:
                report.units[str(unit)] = compute(unit, node, pulse)
            except Exception as error:
                report.units[str(unit)] = node
                report.failure = None if isinstance(error, Stopped) else (unit, portable(error))
                break
        last_word = time.monotonic()
        report.stopping = signals.stop_requested()
        report.wanted = max(1, min(2 * len(units), int(len(units) * HANDFUL_SECONDS / (last_word - start + 1e-9))))
        units = ask(report)
