"""Slurm's commands."""

import json
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcrel.base.errors import InputError

# Inside an output folder: the scripts, the logs, and the ids of the last submission.
BATCH, SUBMISSION = "slurm", "submission.json"
QUERY_SECONDS = 30
ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)


class JobState(NamedTuple):
    """`id` may stand for several tasks of an array. `time_left` is to the limit, as Slurm words it."""

    id: str
    state: str
    reason: str = ""
    time_left: str = ""

    @property
    def ended(self) -> bool:
        return self.state in ENDED


def ask(*words: str) -> str | None:
    """The output of a command that only reads, or None if it is missing or fails."""
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, errors="replace", timeout=QUERY_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout + done.stderr


def pmi_plugins() -> list[str] | None:
    listing = ask("srun", "--mpi=list")
    return None if listing is None else re.findall(r"^(?:srun:)?\s*(\w+)\s*$", listing, re.MULTILINE)


def array_limit() -> int | None:
    """The most tasks that an array may have, numbered from 0."""
    found = re.findall(r"(?:MaxArraySize\s*= |max_array_tasks=)(\d+)", ask("scontrol", "show", "config") or "")
    return min(map(int, found), default=None)


def submit(script: Path, *options: str) -> str:
    """The id of the new job. It starts in the script's folder, so that its log needs no path."""
    words = ["sbatch", "--parsable", *options, script.name]
    try:
        done = subprocess.run(words, cwd=script.parent, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise InputError(f"cannot run sbatch: {error.strerror}") from None
    number = re.search(r"^(\d+)(;\S+)?$", done.stdout, re.MULTILINE)
    if done.returncode or not number:
        raise InputError(f"Slurm refused {script}: {(done.stderr or done.stdout).strip()}")
    return number[1]


def submitted_jobs(out: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [str(int(job)) for job in json.loads((out / BATCH / SUBMISSION).read_bytes())["jobs"]]
    return []


def was_submitted_for(out: Path) -> bool:
    """Whether this process belongs to a job that `hpcrel submit` queued for the folder."""
    return "SLURM_JOB_ID" in os.environ and os.environ["SLURM_JOB_ID"] in submitted_jobs(out)


def job_states(jobs: list[str]) -> list[JobState]:
    """From the queue, or else from the accounts. A job that Slurm has forgotten, or cannot be asked about, has none."""
    states = []
    for job in jobs:
        rows = ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%i|%T|%r|%L") or ask(
            "sacct", "--noheader", "--allocations", "--parsable2", f"--jobs={job}", "--format=JobID,State"
        )
        for fields in (row.strip().split("|") for row in (rows or "").splitlines()):
            if len(fields) in (2, 4):
                states.append(JobState(fields[0], fields[1].partition(" ")[0], *fields[2:]))
    return states
