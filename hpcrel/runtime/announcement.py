"""What a launcher has told this process through its environment."""

import os
from pathlib import Path

# In this order: under mpiexec inside a Slurm job, Slurm counts one task for each node.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK")
# Set by Open MPI's mpiexec and by Hydra, and never by srun.
MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")


def launched_size() -> tuple[str, int] | None:
    """The variable in which a launcher announced the number of ranks, and that number."""
    if in_interactive_shell():
        return None
    return next(
        ((name, int(os.environ[name])) for name in SIZE_VARIABLES if os.environ.get(name, "").isdecimal()), None
    )


def is_a_rank() -> bool:
    """For launchers that announce no size."""
    return any(name in os.environ for name in RANK_VARIABLES) and not in_interactive_shell()


def in_interactive_shell() -> bool:
    """Whether this process was started from the shell of `srun --pty`, and not by a launcher of its own.

    That shell is one of several announced tasks, and the others will never join it. A step that is started from the
    shell inherits its variables, but its tasks have no terminal.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or task == str(os.getpid()):
        return False
    if any(name in os.environ for name in MPIEXEC_VARIABLES):
        return False
    try:
        return Path("/proc", task, "fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:
        # A container may hide the task.
        return os.isatty(0)


def without_the_shells_step(environment: dict[str, str]) -> dict[str, str]:
    """For ranks that are started from such a shell, which must not look for its other tasks."""
    if not in_interactive_shell():
        return environment
    kept = {
        name: value
        for name, value in environment.items()
        if name.startswith("PMIX_MCA_") or not name.startswith(("PMI_", "PMIX_"))
    }
    # mpiexec may start a step of its own, which would wait for the processors that the shell holds.
    return kept | {"SLURM_OVERLAP": "1", "SLURM_MPI_TYPE": "none"}
