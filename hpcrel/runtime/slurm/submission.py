"""The scripts of one submission, and their way into the queue."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcrel.base.bundled import bundled_folder
from hpcrel.base.errors import InputError
from hpcrel.runtime.files import write_atomically
from hpcrel.runtime.mpi_library import batch_launcher, find_library
from hpcrel.runtime.slurm import scheduler
from hpcrel.runtime.slurm.request import Request
from hpcrel.runtime.slurm.script import Value, fill, job_name, options_in

JOB_SCRIPT, MERGE_SCRIPT = "job.sbatch", "merge.sbatch"
LOG, ARRAY_LOG = "%j.log", "%A_%a.log"
# Slurm's own default, for when it cannot be asked.
USUAL_ARRAY_LIMIT = 1001


@dataclass(frozen=True)
class Submission:
    """`options` are further words for `hpcrel run`. With `parts`, the job is an array of so many tasks."""

    request: Request
    job: Path
    out: Path
    options: Sequence[str]
    parts: int | None = None

    def scripts(self) -> dict[str, str]:
        request, templates = self.request, bundled_folder("slurm")
        minutes = -(-request.time // 60)
        directives: dict[str, str | int | None] = {
            "job-name": self.job.stem,
            "nodes": request.nodes,
            "ntasks": None if self._counts_by_directive and not request.ranks else request.tasks,
            "time": f"{minutes // 60:02}:{minutes % 60:02}:00",
            "output": ARRAY_LOG if self.parts else LOG,
        }
        shared = {"mem": request.memory, "partition": request.partition, "account": request.account}
        directives |= {name: value for name, value in shared.items() if value}
        values: dict[str, Value] = {
            "workdir": Path.cwd(),
            "hpcrel": [sys.executable, "-P", "-m", "hpcrel"],
            "job": self.job.absolute(),
            "out": self.out.absolute(),
            "options": self.options,
        }
        own_directives = {
            "signal": f"B:USR1@{request.warning_seconds}",
            **({"cpus-per-task": str(request.cpus_per_rank)} if request.cpus_per_rank else {}),
            **({"array": f"0-{self.parts - 1}"} if self.parts else {}),
        }
        own_values: dict[str, Value] = {
            "launcher": self._launcher(),
            "parts": self.parts or 1,
            "requeues": request.requeues,
            "grace": max(1, request.warning_seconds * 2 // 3),
        }
        template = request.template or templates / JOB_SCRIPT
        scripts = {
            JOB_SCRIPT: fill(
                template, directives | own_directives, request.directives, values | own_values, request.setup
            )
        }
        if self.parts:
            directives |= {"job-name": f"{self.job.stem}-merge", "nodes": 1, "ntasks": 1, "output": LOG}
            extra = [line for line in request.directives if not _is_about_ranks(line)]
            scripts[MERGE_SCRIPT] = fill(templates / MERGE_SCRIPT, directives, extra, values, request.setup)
        return scripts

    @property
    def _counts_by_directive(self) -> bool:
        return any(map(_is_about_ranks, self.request.directives))

    def _launcher(self) -> list[str]:
        if self.request.launcher:
            return shlex.split(self.request.launcher)
        if self.request.tasks == 1 and not self._counts_by_directive:
            return ["srun", "--mpi=none"]
        return batch_launcher(find_library(), scheduler.pmi_plugins())

    def refuse_if_queued(self) -> None:
        for job in scheduler.job_states(self.out):
            if not job.ended:
                raise InputError(
                    f"Slurm job {job.id} is {job.state.lower()} for {self.out}; "
                    "wait for it, cancel it, or use another --out"
                )

    def write(self, scripts: dict[str, str]) -> None:
        folder = self.out / scheduler.BATCH
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from None
        for name, text in scripts.items():
            write_atomically(folder / name, text.encode(errors="surrogateescape"))

    def queue(self, scripts: dict[str, str]) -> list[str]:
        """The ids of the job and, for an array, of its merge."""
        submitted = scheduler.Submitted()

        def submit(name: str, *further: str) -> None:
            options = [*options_in(scripts[name]), *further]
            job, submitted.cluster = scheduler.submit(self.out / scheduler.BATCH / name, *options)
            submitted.jobs.append(job)
            submitted.names[job] = job_name(options)
            submitted.write(self.out)

        submit(JOB_SCRIPT, *self._log(bool(self.parts)))
        if self.parts:
            array = submitted.jobs[0]
            try:
                submit(MERGE_SCRIPT, f"--dependency=afterany:{array}", *self._log(False))
            except InputError as error:
                raise InputError(
                    f"{error}\nThe array is queued as job {array}; submit the merge when it is over"
                ) from None
        return submitted.jobs

    def _log(self, of_array: bool) -> list[str]:
        """Slurm reads the whole path of a log as a pattern, in which a backslash turns all patterns off."""
        folder = str((self.out / scheduler.BATCH).resolve())
        if any(line.startswith(("--output", "-o")) for line in self.request.directives):
            return []
        if "\\" in folder:
            return ["--output=" + folder.replace("\\", "\\\\") + "/all.log"]
        return [f"--output={folder.replace('%', '%%')}/{ARRAY_LOG if of_array else LOG}"] if "%" in folder else []


def array_parts(points: int, asked: int | None, request: Request) -> int:
    """As many tasks as asked for, by default one for each point, but no more than the site allows."""
    limits = [limit for limit in (request.array_limit, scheduler.array_limit()) if limit is not None]
    if 0 in limits:
        raise InputError("this cluster allows no job arrays; submit the sweep without --array")
    return min(points, asked or points, *limits or [USUAL_ARRAY_LIMIT])


def _is_about_ranks(directive: str) -> bool:
    return directive.startswith(("--ntasks", "--nodes", "--array", "-n", "-N", "-a"))
