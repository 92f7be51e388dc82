"""`hpcrel status`."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcrel.base.version import __version__
from hpcrel.runtime.progress import duration, one_line
from hpcrel.runtime.result_text import result_text
from hpcrel.runtime.status import status_of

SHOWN_JOBS = 12
MEANINGS = {
    "queued": "waiting for Slurm",
    "stopped": "run or submit the same job again to go on",
    "interrupted": "it ended without warning; run or submit the same job again to go on from its checkpoint",
    "failed": "its log says why",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a run")
    parser.add_argument("--json", action="store_true", help="print the same as JSON")


def execute(arguments: argparse.Namespace) -> int:
    status = status_of(arguments.folder)
    if arguments.json:
        sys.stdout.write(result_text(status))
    else:
        print("\n".join(map(one_line, _lines(arguments.folder, status))))
    return 0


def _lines(folder: Path, status: dict[str, Any]) -> Iterator[str]:
    state, result = status["state"], status.get("result")
    meaning = result.get("status") if result else MEANINGS.get(state)
    yield f"{folder}: {state}{f' ({meaning})' if meaning else ''}, after {duration(status['seconds'])} of work"
    if result and "task" in result:
        from hpcrel.report.content import headline

        yield f"  {headline(result)}"
        yield from (f"  Warning: {warning}" for warning in result["warnings"])
        if (version := result.get("run", {}).get("versions", {}).get("hpcrel", __version__)) != __version__:
            yield f"  This result was computed by hpcrel {version}."
    for loop in () if result else status["progress"]:
        line = f"  {loop['name']}: {loop['done']:,} of {loop['total']:,} ({loop['done'] / max(1, loop['total']):.0%})"
        if loop["seconds_left"] is not None:
            line += f", about {duration(loop['seconds_left'])} left"
        yield line + (f"; {loop['estimate']}" if loop["estimate"] else "")
    if status.get("seconds_since_news", 0) >= 60:
        yield f"  That was {duration(status['seconds_since_news'])} ago: no unit of work has ended since."
    for job in status["slurm"][:SHOWN_JOBS]:
        reason = f" ({job['reason']})" if job["reason"] not in ("", "None") else ""
        limit = f", {job['time_left']} to its time limit" if job["state"] == "RUNNING" and job["time_left"] else ""
        yield f"  Slurm job {job['id']}: {job['state']}{reason}{limit}"
    if len(status["slurm"]) > SHOWN_JOBS:
        yield f"  ... and {len(status['slurm']) - SHOWN_JOBS:,} more Slurm jobs"
