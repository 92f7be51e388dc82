"""Run a program so that nothing of it outlives its run: not after a time-out, a signal, or the death of hpcrel."""

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.evaluation.solver.outputs import STDERR, STDOUT
from hpcrel.evaluation.sources import RunFailed
from hpcrel.runtime import signals

POLL_SECONDS = 0.05
# How long a program gets to clean up after TERM, and how long a signal that hit it may take to reach this rank too.
GRACE_SECONDS = 2.0

# With these, a solver that uses MPI would try to join hpcrel's ranks, or to start its own through Slurm.
_LAUNCHER_VARIABLE = re.compile(
    r"PMI_|PMIX_|HYDRA_|HYDI_|MPI_LOCAL|PRTE_|SLURM_|SRUN_|OMPI_(?!MCA_|ALLOW_)"
    r"|OMPI_MCA_(ess|orte_|pmix|initial_wdir|plm_slurm_)|I_MPI_(HYDRA_BOOTSTRAP|PMI(_|$)|INFO_|PIN_(INFO|MAPPING))"
)
# But srun needs these to start a step in the job's allocation. Other launchers look for SLURM_JOBID and the nodes.
_FOR_SRUN = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JOB_ID", "SLURM_MPI_TYPE")
# Leads the solver's process group, and kills it when its standard input closes, as it does if hpcrel is killed.
_WATCHDOG = ("/bin/sh", "-c", "trap '' TERM INT USR1 HUP; read line; kill -s KILL 0")


def clean_environment(own: Mapping[str, str]) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not _LAUNCHER_VARIABLE.match(name)}
    inherited |= {name: os.environ[name] for name in _FOR_SRUN if name in os.environ}
    return {"OMP_NUM_THREADS": "1", **inherited, **_step_options(), **own}


def _step_options() -> dict[str, str]:
    """A solver's step takes only the CPUs that it asks for, and waits until other solvers' steps have freed them.

    Where hpcrel's own step holds CPUs, it would wait for ever, and so shares them instead.
    """
    if "SLURM_JOB_ID" not in os.environ:
        return {}
    if "SLURM_STEP_ID" in os.environ and "SLURM_OVERLAP" not in os.environ:
        return {"SLURM_EXACT": "1", "SLURM_OVERLAP": "1"}
    return {"SLURM_EXACT": "1"}


def run_program(
    words: Sequence[str], folder: Path, environment: Mapping[str, str], stdin: str | None, timeout: float | None
) -> None:
    """Raises RunFailed unless the program ends in time with status 0, and Stopped as soon as a stop is asked for."""
    with (
        _process_group() as group,
        (folder / stdin if stdin else Path(os.devnull)).open("rb") as source,
        (folder / STDOUT).open("wb") as output,
        (folder / STDERR).open("wb") as errors,
    ):
        try:
            process = subprocess.Popen(
                words,
                cwd=folder,
                env={**environment, "PWD": str(folder)},
                stdin=source,
                stdout=output,
                stderr=errors,
                process_group=group,
            )
        except OSError as error:
            # Not a failed run: no point would fare better.
            raise InputError(f"cannot start {words[0]!r}: {error.strerror}", "command") from None
        try:
            _wait(process, timeout)
        finally:
            if process.returncode is None:
                _end(process, group)
    _judge(process.returncode)


@contextmanager
def _process_group() -> Iterator[int]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(_WATCHDOG, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0) as watchdog:
        try:
            yield watchdog.pid
        finally:
            with suppress(OSError):
                os.killpg(watchdog.pid, signal.SIGKILL)


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> None:
    # A thread learns of the end at once, where polling would leave the rank idle.
    waiter, start = threading.Thread(target=process.wait, daemon=True), time.monotonic()
    waiter.start()
    while True:
        waiter.join(POLL_SECONDS)
        if not waiter.is_alive():
            return
        signals.check()
        if timeout is not None and time.monotonic() - start > timeout:
            raise RunFailed(f"it was still running after the timeout of {timeout:g} s")


def _end(process: subprocess.Popen[bytes], group: int) -> None:
    import psutil

    # MPI launchers put their ranks in groups of their own.
    family = []
    with suppress(psutil.Error):
        family = [leader := psutil.Process(process.pid), *leader.children(recursive=True)]
    with suppress(OSError):
        os.killpg(group, signal.SIGTERM)
    with suppress(subprocess.TimeoutExpired):
        process.wait(GRACE_SECONDS)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def _judge(status: int) -> None:
    if any(status in (-number, 128 + number) for number in signals.STOP_SIGNALS):
        # Slurm signals every process of a job, and the solver may be the first.
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline:
            signals.check()
            time.sleep(POLL_SECONDS)
    if status < 0:
        raise RunFailed(f"it was ended by signal {-status} ({signal.strsignal(-status)})")
    if status:
        raise RunFailed(f"it ended with exit status {status}")
