"""`hpcrel report`."""

import argparse
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.report.page import write_report
from hpcrel.report.terminal import say, show_result
from hpcrel.runtime.folder import newest_checkpoint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a finished run")


def execute(arguments: argparse.Namespace) -> int:
    stored = newest_checkpoint(arguments.folder)
    if stored is None or stored.result is None:
        raise InputError(f"{arguments.folder} holds no finished run; see: hpcrel status")
    path = write_report(arguments.folder, stored.result, stored.arrays)
    show_result(stored.result)
    say(f"The report is {path}")
    return 0
