"""Slurm's commands."""

import json
import os
import re
import subprocess
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from hpcrel.base.errors import InputError
from hpcrel.runtime.files import write_atomically

# Inside an output folder: the scripts, the logs, and the ids of the last submission.
BATCH, SUBMISSION = "slurm", "submission.json"
QUERY_SECONDS = 30
# What a job or its step leaves in the environment. A job that inherited it would take it for its own.
JOB_PREFIXES = ("SLURM_", "SLURMD_", "SRUN_CPUS_PER_TASK", "PMI_", "PMIX_")
# Of those, the user's and the site's settings.
SETTING_PREFIXES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "PMIX_MCA_")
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


@dataclass
class Submitted:
    """The last submission for a folder. A number alone does not tell a job: several clusters may see the folder.

    Version 1.0 stored neither the `cluster` nor the jobs' `names`.
    """

    jobs: list[str] = field(default_factory=list)
    cluster: str | None = None
    names: dict[str, str] = field(default_factory=dict)

    def write(self, out: Path) -> None:
        write_atomically(out / BATCH / SUBMISSION, json.dumps(asdict(self)).encode())


def ask(*words: str) -> str | None:
    """The output of a command that only reads, or None if it is missing or fails."""
    # A user's defaults, such as SQUEUE_PARTITION, would hide jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SACCT_"))}
    try:
        done = subprocess.run(
            words, env=environment, capture_output=True, text=True, errors="replace", timeout=QUERY_SECONDS, check=True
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


def local_cluster() -> str | None:
    found = re.search(r"^ClusterName\s*= (\S+)", ask("scontrol", "show", "config") or "", re.MULTILINE)
    return found[1] if found else None


def submit(script: Path, *options: str) -> tuple[str, str | None]:
    """The id of the new job, and its cluster. It starts in the script's folder, so that its log needs no path."""
    words = ["sbatch", "--parsable", *options, script.name]
    try:
        done = subprocess.run(
            words, cwd=script.parent, env=_outside_job(), capture_output=True, text=True, errors="replace", check=False
        )
    except OSError as error:
        raise InputError(f"cannot run sbatch: {error.strerror}") from None
    job = re.search(r"^(\d+)(?:;(\S+))?$", done.stdout, re.MULTILINE)
    if done.returncode or not job:
        raise InputError(f"Slurm refused {script}: {(done.stderr or done.stdout).strip()}")
    return job[1], job[2] or local_cluster()


def _outside_job() -> dict[str, str]:
    """The environment, without what a surrounding job has added."""
    if "SLURM_JOB_ID" not in os.environ:
        return dict(os.environ)
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(SETTING_PREFIXES) or not name.startswith(JOB_PREFIXES)
    }


def submitted_for(out: Path) -> Submitted:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads((out / BATCH / SUBMISSION).read_bytes())
        jobs = [str(int(job)) for job in stored["jobs"]]
        names = {job: str(name) for job, name in stored.get("names", {}).items()}
        return Submitted(jobs, stored.get("cluster"), names)
    return Submitted()


def was_submitted_for(out: Path) -> bool:
    """Whether this process belongs to a job that `hpcrel submit` queued for the folder."""
    if "SLURM_JOB_ID" not in os.environ:
        return False
    submitted = submitted_for(out)
    cluster = os.environ.get("SLURM_CLUSTER_NAME", submitted.cluster)
    return os.environ["SLURM_JOB_ID"] in submitted.jobs and submitted.cluster in (None, cluster)


def job_states(out: Path) -> list[JobState]:
    """Of the folder's jobs: from the queue, or else from the accounts.

    A job that Slurm has forgotten, or cannot be asked about, has none.
    """
    submitted = submitted_for(out)
    elsewhere = submitted.cluster is not None and submitted.cluster != local_cluster()
    states = []
    for job in submitted.jobs:
        which = ["--noheader", f"--jobs={job}"]
        if elsewhere:
            which.append(f"--clusters={submitted.cluster}")
        # Slurm would read a name with a comma or a quote as a list of others.
        if re.fullmatch(r"[^,'\"]+", submitted.names.get(job, "")):
            which.append(f"--name={submitted.names[job]}")
        rows = ask("squeue", *which, "--states=all", "--format=%i|%T|%r|%L") or ask(
            "sacct", *which, "--allocations", "--parsable2", "--format=JobID,State"
        )
        for fields in (row.strip().split("|") for row in (rows or "").splitlines()):
            if len(fields) in (2, 4):
                states.append(JobState(fields[0], fields[1].partition(" ")[0], *fields[2:]))
    return states
