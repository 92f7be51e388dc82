"""`hpcrel report`."""

import argparse
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.report.page import write_report
from hpcrel.report.terminal import say, show_result
from hpcrel.runtime.folder import CHECKPOINT, newest_checkpoint, stored_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a finished run")


def execute(arguments: argparse.Namespace) -> int:
    folder = arguments.folder
    stored = newest_checkpoint(folder)
    if stored is None or stored.result is None:
        if (result := stored_result(folder)) is None or "part" in result:
            raise InputError(f"{folder} holds no finished run; see: hpcrel status")
        show_result(result)
        raise InputError(
            f"the plots need {folder / CHECKPOINT}, which is missing, damaged or was changed by another program; "
            "run the job again to restore it"
        )
    if "part" in stored.result:
        raise InputError(f"{folder} holds only one part of a sweep; join the parts with: hpcrel run --merge")
    path = write_report(folder, stored.result, stored.arrays)
    show_result(stored.result)
    say(f"The report is {path}")
    return 0
