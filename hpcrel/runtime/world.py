"""The ranks of a run. `World` is one rank alone; `MpiWorld` has the same methods over a communicator.

Every collective call begins with a meeting, at which each rank says what it has come for or that it has failed. So a
rank that fails alone, or takes another path than the rest, ends the job with one message instead of hanging it.
"""

import os
import pickle
import sys
import time
import traceback
import zlib
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import compress
from math import inf
from typing import Any, NoReturn, TypeVar

from hpcrel.base.errors import HpcrelError, InputError, ModelError, Stopped

T = TypeVar("T")

# In this order: under mpiexec inside a Slurm job, Slurm counts one task for each node.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# How long a failed rank waits for the others, which may be stuck in a model's own MPI calls.
PATIENCE_SECONDS = 300.0
INTERRUPTED_STATUS = 130
DIVERGED = (
    "the ranks have taken different paths through the analysis: a model must give the same values for the same "
    "inputs on every rank, and the nodes must have one kind of processor"
)


def portable(error: BaseException) -> HpcrelError:
    """The error in a form that can be sent to other ranks."""
    if not isinstance(error, HpcrelError):
        return HpcrelError("internal fault\n" + "".join(traceback.format_exception(error)).rstrip())
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return HpcrelError(str(error))
    return error


def wait_until(ready: Callable[[], object], seconds: float = inf, spin: float = 2e-3) -> bool:
    """Poll, and soon sleep in between: a rank that spins in MPI takes the core from one that works."""
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        if waited < spin:
            os.sched_yield()
        else:
            time.sleep(min(max(waited / 20, 1e-4), 1e-3))
    return True


class World:
    rank = 0
    size = 1
    # Whether a thread other than the main one may call MPI.
    threaded = True

    def meet(self, purpose: str) -> None:
        """Wait for all ranks, which must have come for the same purpose."""

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def reduce(self, value: T, merge: Callable[[T, T], T]) -> T:
        """All ranks' values merged in rank order, on every rank. `merge` must be associative."""
        return value

    def exchange(self, outgoing: list[T]) -> list[T]:
        """Send item r to rank r, and return what each rank sent here. An empty list costs no message."""
        return outgoing

    def send(self, value: Any, rank: int) -> None:
        """Messages between two ranks belong inside `conversation`."""
        raise NotImplementedError

    def receive(self, rank: int | None = None, spin: float = 2e-3) -> Any:
        raise NotImplementedError

    def has_message(self, rank: int | None = None) -> bool:
        return False

    def raise_everywhere(self, error: HpcrelError | None) -> None:
        """Raise an error that all ranks are known to hold."""
        if error is not None:
            raise error

    def on_first(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 alone, and give every rank its value or its error."""
        return work()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """All ranks enter the block together, and leave it together: if one fails, all do, with the same error."""
        yield

    @contextmanager
    def conversation(self) -> Iterator[None]:
        """A block in which ranks wait for each other's messages, so that an error can only abort the job."""
        yield

    def close(self) -> None:
        pass


class _Agreed(BaseException):
    """Carries the error of some rank to the nearest guard, past handlers that only the other ranks would reach."""


class MpiWorld(World):
    def __init__(self, communicator: Any) -> None:
        from mpi4py import MPI

        self._any_source, self._max = MPI.ANY_SOURCE, MPI.MAX
        self._comm = communicator.Dup()
        self.rank, self.size = self._comm.rank, self._comm.size
        self.threaded = self._comm.bcast(MPI.Query_thread() >= MPI.THREAD_SERIALIZED)

    def meet(self, purpose: str, error: BaseException | None = None) -> None:
        tag = zlib.crc32(ascii(purpose).encode())
        own, largest = array("q", [error is not None, tag, -tag]), array("q", [0, 0, 0])
        request = self._comm.Iallreduce(own, largest, self._max)
        if error is None or isinstance(error, Stopped):
            wait_until(request.Test)
        elif not wait_until(request.Test, PATIENCE_SECONDS):
            self._abort(error)
        if largest[0]:
            raise _Agreed(self._comm.allreduce(error and portable(error), op=_graver))
        if largest[1] != -largest[2]:
            raise _Agreed(ModelError(DIVERGED))

    def broadcast(self, value: T) -> T:
        self.meet("broadcast")
        received: T = self._comm.bcast(value)
        return received

    def reduce(self, value: T, merge: Callable[[T, T], T]) -> T:
        self.meet("reduce")
        with self.conversation():
            merged: T = self._comm.allreduce(value, op=merge)
        return merged

    def exchange(self, outgoing: list[T]) -> list[T]:
        self.meet("exchange")
        targets = [not (isinstance(item, list) and not item) for item in outgoing]
        senders = array("i", [0])
        incoming: list[Any] = [[] for _ in outgoing]
        with self.conversation():
            self._comm.Reduce_scatter_block(array("i", targets), senders)
            sent = [self._comm.isend((self.rank, outgoing[rank]), rank) for rank in compress(range(self.size), targets)]
            for _ in range(senders[0]):
                source, item = self.receive()
                incoming[source] = item
            for request in sent:
                wait_until(request.Test)
        return incoming

    def send(self, value: Any, rank: int) -> None:
        self._comm.send(value, rank)

    def receive(self, rank: int | None = None, spin: float = 2e-3) -> Any:
        wait_until(lambda: self.has_message(rank), spin=spin)
        return self._comm.recv(source=self._any_source if rank is None else rank)

    def has_message(self, rank: int | None = None) -> bool:
        source = self._any_source if rank is None else rank
        # The first probe may only move a message from the network to the queue.
        return bool(self._comm.Iprobe(source) or self._comm.Iprobe(source))

    def on_first(self, work: Callable[[], T]) -> T:
        outcome: tuple[Any, HpcrelError | None] = None, None
        if self.rank == 0:
            try:
                outcome = work(), None
            except Exception as error:
                outcome = None, portable(error)
        value, failure = self.broadcast(outcome)
        self.raise_everywhere(failure)
        return value  # type: ignore[no-any-return]

    @contextmanager
    def guard(self) -> Iterator[None]:
        self.meet("enter")
        own: BaseException | None = None
        try:
            try:
                yield
            except (Exception, SystemExit) as error:
                own = error
            self.meet("leave", own)
        except _Agreed as agreed:
            (shared,) = agreed.args
            if own is not None and isinstance(own, type(shared)) and str(own) == str(shared):
                raise own from own.__cause__
            raise shared from None
        except KeyboardInterrupt as error:
            self._abort(error)

    @contextmanager
    def conversation(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._abort(error)

    def _abort(self, error: BaseException) -> NoReturn:
        status = INTERRUPTED_STATUS
        try:
            if not isinstance(error, KeyboardInterrupt):
                status = portable(error).exit_status
                print(f"hpcrel: rank {self.rank}: {portable(error)}", file=sys.stderr, flush=True)
                time.sleep(0.1)  # the launcher must forward the message before it is torn down
        finally:
            self._comm.Abort(status)
            os._exit(status)  # Abort can return

    def close(self) -> None:
        self._comm.Free()


def _graver(first: HpcrelError | None, second: HpcrelError | None) -> HpcrelError | None:
    """The error of the lower rank, but any fault before a mere stop."""
    if first is None or (isinstance(first, Stopped) and second is not None and not isinstance(second, Stopped)):
        return second
    return first


def launched_size() -> tuple[str, int] | None:
    """The variable in which a launcher announced the number of ranks, and that number."""
    # Under `srun --pty` only one of the announced tasks runs the user's shell.
    names = SIZE_VARIABLES[:-1] if "SLURM_PTY_PORT" in os.environ else SIZE_VARIABLES
    return next(((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdecimal()), None)


def connect(communicator: Any = None, announced: tuple[str, int] | None = None) -> World:
    """Join the ranks that a launcher started. A serial run never loads MPI."""
    if communicator is None:
        announced = announced or launched_size()
        launched = announced[1] > 1 if announced else "PMIX_RANK" in os.environ or "PMI_RANK" in os.environ
        if not launched and "mpi4py.MPI" not in sys.modules:
            return World()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"started on several ranks, but no MPI library can be loaded ({str(error).splitlines()[0]}); "
                "install hpcrel's 'mpich' extra, or set MPI4PY_LIBMPI to the site's library"
            ) from None
        if not launched and not MPI.Is_initialized():
            return World()
        communicator = MPI.COMM_WORLD
        if announced and announced[1] != communicator.size:
            raise InputError(
                f"the launcher started {announced[1]} ranks ({announced[0]}), but MPI sees {communicator.size}: "
                f"it does not belong to this MPI library ({MPI.get_vendor()[0]}). `hpcrel doctor` names the right one"
            )
    return MpiWorld(communicator) if communicator.size > 1 else World()
