"""Start ranks on this machine."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from hpcrel.base.errors import InputError
from hpcrel.runtime.progress import terminal_columns

# Tells the ranks that `-n` has been acted on, and how many they should be.
RANKS_VARIABLE = "HPCREL_LAUNCHED_RANKS"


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
    options = ["--oversubscribe", "--quiet"] if "Open" in version and "HYDRA" not in version else []
    return [launcher, *options, "-n", str(ranks), *command]


def become_launcher(ranks: int, command: Sequence[str]) -> NoReturn:
    """Replace this process, so that signals and the exit status need no relay."""
    words = launch_command(ranks, command)
    environment = {"HPCREL_TERMINAL_COLUMNS": str(terminal_columns()), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    os.execve(words[0], words, environment | os.environ | {RANKS_VARIABLE: str(ranks)})
