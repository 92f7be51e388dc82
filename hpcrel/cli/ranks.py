"""Commands that run on many ranks: start them, and let only rank 0 speak."""

import argparse
import sys
from collections.abc import Callable

from hpcrel.base.errors import HpcrelError
from hpcrel.cli.main import report_error
from hpcrel.runtime import signals
from hpcrel.runtime.launcher import become_launcher
from hpcrel.runtime.world import World, connect, launched_size, portable


def on_ranks(arguments: argparse.Namespace, work: Callable[[World], int]) -> int:
    """Start the ranks that `-n` asks for, or join those of a launcher. Then do `work` on each."""
    launched = launched_size()
    if arguments.ranks > 1 and (launched is None or launched[1] == 1):
        become_launcher(arguments.ranks, [sys.executable, "-P", "-m", "hpcrel", *arguments.words])
    # Before the slow imports, so that an early signal does not kill a rank.
    with signals.listening():
        world = connect()
        try:
            with world.guard():
                return work(world)
        except Exception as error:
            failure = error if isinstance(error, HpcrelError) else portable(error)
            return report_error(failure) if world.rank == 0 else failure.exit_status
