"""Commands that run on many ranks: start them, and let only rank 0 speak."""

import argparse
import faulthandler
import logging
import os
import sys
from collections.abc import Callable

from hpcrel.base.errors import HpcrelError
from hpcrel.cli.main import report_error
from hpcrel.runtime import signals
from hpcrel.runtime.announcement import launched_size
from hpcrel.runtime.launcher import RANKS_VARIABLE, become_launcher
from hpcrel.runtime.world import World, connect, portable

JOINING_SECONDS = 600.0


def on_ranks(arguments: argparse.Namespace, work: Callable[[World], int]) -> int:
    """Start the ranks that `-n` asks for, or join those of a launcher. Then do `work` on each."""
    launched, asked = launched_size(), os.environ.pop(RANKS_VARIABLE, "")
    if arguments.ranks > 1 and not asked and (launched is None or launched[1] == 1):
        become_launcher(arguments.ranks, [sys.executable, "-P", "-m", "hpcrel", *arguments.words])
    # Before the slow imports, so that an early signal does not kill a rank.
    with signals.listening():
        world = _join(("-n", int(asked)) if asked else launched)
        logging.getLogger("hpcrel").disabled = world.rank > 0
        try:
            with world.guard():
                status = work(world)
        except BrokenPipeError:
            raise
        except Exception as error:
            failure = error if isinstance(error, HpcrelError) else portable(error)
            status = report_error(failure) if world.rank == 0 else failure.exit_status
        # Some launchers end all ranks when the first exits with an error, perhaps before rank 0 has spoken.
        world.meet("exit")
    if world.size > 1:
        signals.ignore_from_now()
    return status


def _join(announced: tuple[str, int] | None) -> World:
    """mpiexec misses a rank that dies before MPI_Init, in which the others would then wait for ever."""
    if announced is None or announced[1] == 1:
        return connect(announced=announced)
    # The one timer that needs neither the interpreter, which MPI_Init holds, nor a signal.
    faulthandler.dump_traceback_later(JOINING_SECONDS, exit=True, file=2)
    try:
        return connect(announced=announced)
    finally:
        faulthandler.cancel_dump_traceback_later()
