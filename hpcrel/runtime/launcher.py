"""Start ranks on this machine."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from hpcrel.base.errors import InputError
from hpcrel.runtime import signals
from hpcrel.runtime.announcement import without_the_shells_step
from hpcrel.runtime.progress import terminal_columns

# Tells the ranks that `-n` has been acted on, and how many they should be.
RANKS_VARIABLE = "HPCREL_LAUNCHED_RANKS"
# Unbound, since a solver inherits the binding of its rank, and may use several cores.
OPEN_MPI_OPTIONS = ("--oversubscribe", "--bind-to", "none")
PR_SET_PDEATHSIG = 1


def find_launcher() -> str:
    """HPCREL_MPIEXEC; else the `mpich` wheel's, unless another library is chosen; else the one on PATH."""
    own = Path(sys.executable).parent
    chosen = os.environ.get("MPI4PY_LIBMPI") or os.environ.get("MPI4PY_MPIABI")
    folders = [folder for folder in os.get_exec_path() if Path(folder) != own]
    path = os.pathsep.join(folders if chosen else [str(own), *folders])
    launcher = shutil.which(os.environ.get("HPCREL_MPIEXEC", "mpiexec"), path=path)
    if launcher is None:
        raise InputError("several ranks need mpiexec: install hpcrel with its 'mpich' extra, or load the site's MPI")
    return launcher


def launch_command(ranks: int, command: Sequence[str]) -> list[str]:
    launcher = find_launcher()
    version = subprocess.run([launcher, "--version"], capture_output=True, text=True, check=False).stdout
    options = OPEN_MPI_OPTIONS if "Open" in version and "HYDRA" not in version else ()
    return [launcher, *options, "-n", str(ranks), *command]


def become_launcher(ranks: int, command: Sequence[str]) -> NoReturn:
    """Replace this process if the launcher passes signals on, so that they and the exit status need no relay."""
    words = launch_command(ranks, command)
    defaults = {"HPCREL_TERMINAL_COLUMNS": str(terminal_columns()), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    environment = defaults | without_the_shells_step(dict(os.environ)) | {RANKS_VARIABLE: str(ranks)}
    if words[1] == OPEN_MPI_OPTIONS[0]:
        sys.exit(_relay_signals(words, environment))
    os.execve(words[0], words, environment)


def _relay_signals(words: list[str], environment: Mapping[str, str]) -> int:
    """Open MPI answers TERM and Ctrl-C by killing its ranks a second later, and exits with 1. It passes on USR1."""

    def end_with_parent() -> None:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)

    # In a session of its own, the launcher does not hear the terminal.
    launcher = subprocess.Popen(
        words, env=environment, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=end_with_parent
    )
    try:
        with signals.listening():
            while launcher.poll() is None and not signals.stop_requested():
                time.sleep(0.02)
            launcher.send_signal(signal.SIGUSR1)
            status = launcher.wait()
    except KeyboardInterrupt:
        launcher.terminate()
        launcher.wait()
        raise
    return status if status >= 0 else 128 - status
