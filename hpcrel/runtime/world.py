"""The ranks of a run. `World` is one rank alone; `MpiWorld` has the same methods over a communicator."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from hpcrel.base.errors import HpcrelError, InputError

T = TypeVar("T")

# In this order: under mpiexec inside a Slurm job, Slurm counts one task for each node.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
LONE_FAILURE_SECONDS = 3.0


def portable(error: BaseException) -> HpcrelError:
    """The error in a form that can be sent to other ranks."""
    if isinstance(error, HpcrelError):
        return error
    return HpcrelError("internal fault\n" + "".join(traceback.format_exception(error)).rstrip())


def wait_until(ready: Callable[[], object], seconds: float = float("inf"), spin: float = 2e-3) -> bool:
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

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def reduce(self, value: T, merge: Callable[[T, T], T]) -> T:
        """All ranks' values merged in rank order, on every rank. `merge` must be associative."""
        return value

    def exchange(self, outgoing: list[T]) -> list[T]:
        """Send item r to rank r, and return what each rank sent here."""
        return outgoing

    def send(self, value: Any, rank: int) -> None:
        raise NotImplementedError

    def receive(self, rank: int | None = None, spin: float = 2e-3) -> Any:
        raise NotImplementedError

    def raise_everywhere(self, error: HpcrelError | None) -> None:
        """Raise an error that all ranks are known to hold."""
        if error is not None:
            raise error

    def on_first(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 alone, and give every rank its value or its error."""
        return work()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """End the whole job if only some ranks fail inside the block: the others would wait for them for ever."""
        yield

    def close(self) -> None:
        pass


class MpiWorld(World):
    def __init__(self, communicator: Any) -> None:
        from mpi4py import MPI

        self._any_source = MPI.ANY_SOURCE
        self._comm, self._alarm = communicator.Dup(), communicator.Dup()
        self.rank, self.size = self._comm.rank, self._comm.size
        self._shared_error: BaseException | None = None

    def _meet(self) -> None:
        wait_until(self._comm.Ibarrier().Test)

    def broadcast(self, value: T) -> T:
        self._meet()
        received: T = self._comm.bcast(value)
        return received

    def reduce(self, value: T, merge: Callable[[T, T], T]) -> T:
        self._meet()
        merged: T = self._comm.allreduce(value, op=merge)
        return merged

    def exchange(self, outgoing: list[T]) -> list[T]:
        self._meet()
        return list(self._comm.alltoall(outgoing))

    def send(self, value: Any, rank: int) -> None:
        self._comm.send(value, rank)

    def receive(self, rank: int | None = None, spin: float = 2e-3) -> Any:
        source = self._any_source if rank is None else rank
        wait_until(lambda: self._comm.Iprobe(source) or self._comm.Iprobe(source), spin=spin)
        return self._comm.recv(source=source)

    def raise_everywhere(self, error: HpcrelError | None) -> None:
        if error is not None:
            self._shared_error = error
            raise error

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
        try:
            yield
        except (Exception, SystemExit) as error:
            # Later ranks wait longer, so that the first to give up is the only one to speak.
            patience = LONE_FAILURE_SECONDS + 0.5 * min(self.rank, 20)
            if error is not self._shared_error and not wait_until(self._alarm.Ibarrier().Test, patience):
                failure = portable(error)
                print(f"hpcrel: rank {self.rank}: {failure}", file=sys.stderr, flush=True)
                time.sleep(0.1)  # the launcher must forward the message before it is torn down
                self._alarm.Abort(failure.exit_status)
                os._exit(failure.exit_status)  # Abort can return
            self._shared_error = error
            raise

    def close(self) -> None:
        self._comm.Free()
        self._alarm.Free()


def launched_size() -> tuple[str, int] | None:
    """The variable in which a launcher announced the number of ranks, and that number."""
    return next(((name, int(os.environ[name])) for name in SIZE_VARIABLES if os.environ.get(name, "").isdigit()), None)


def connect(communicator: Any = None) -> World:
    """Join the ranks that a launcher started. A serial run never loads MPI."""
    if communicator is None:
        announced = launched_size()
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
        communicator = MPI.COMM_WORLD
        if announced and announced[1] != communicator.size:
            raise InputError(
                f"the launcher started {announced[1]} ranks ({announced[0]}), but MPI sees {communicator.size}: "
                f"it does not belong to this MPI library ({MPI.get_vendor()[0]})"
            )
    return MpiWorld(communicator) if communicator.size > 1 else World()
