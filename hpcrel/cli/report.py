"""`hpcrel report`."""

import argparse
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.report.page import write_report
from hpcrel.report.terminal import say, show_result
from hpcrel.runtime.checkpoint import DamagedCheckpoint, read_checkpoint
from hpcrel.runtime.folder import CHECKPOINT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a finished run")


def execute(arguments: argparse.Namespace) -> int:
    try:
        stored = read_checkpoint(arguments.folder / CHECKPOINT)
    except DamagedCheckpoint as damage:
        raise InputError(f"{damage}; run the job into this folder again to mend it") from None
    if stored.result is None:
        raise InputError(f"the run in {arguments.folder} has no result yet; see: hpcrel status")
    path = write_report(arguments.folder, stored.result, stored.arrays)
    show_result(stored.result)
    say(f"The report is {path}")
    return 0
