"""Which MPI library the ranks will load, and which launcher it understands."""

import json
import os
import re
import subprocess
import sys
from typing import NamedTuple

from hpcrel.base.errors import InputError
from hpcrel.runtime.launcher import find_launcher

PROBE_SECONDS = 120
# In a process of its own, and without MPI_Init, which fails on many login nodes.
_PROBE = """
import json, os, mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
name, version = MPI.get_vendor()
maps = open("/proc/self/maps").read().splitlines() if os.path.exists("/proc/self/maps") else []
paths = [line.split(maxsplit=5)[-1] for line in maps if "/libmpi" in line]
print(json.dumps([name, ".".join(map(str, version)), MPI.Get_library_version(), paths[0] if paths else ""]))
"""


class Library(NamedTuple):
    """`build` is the library's own account of its version and configuration."""

    name: str
    version: str
    build: str
    path: str

    @property
    def pmi(self) -> str | None:
        """Slurm's plugin for the protocol that it speaks, where that can be told."""
        if self.name == "Open MPI" or re.search(r"--with-pmi(x\b(?!=no)|=pmix)", self.build):
            return "pmix"
        return "pmi2" if self.name.startswith(("MPICH", "MVAPICH")) and not self.is_cray else None

    @property
    def is_cray(self) -> bool:
        return "CRAY" in self.build.upper()


def find_library() -> Library:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, timeout=PROBE_SECONDS, check=False
        )
        if done.returncode == 0:
            return Library(*json.loads(done.stdout.splitlines()[-1]))
        cause = next((line for line in done.stderr.splitlines() if "Error" in line), f"exit status {done.returncode}")
    except subprocess.TimeoutExpired:
        cause = f"no answer in {PROBE_SECONDS} s"
    chosen = f" MPI4PY_LIBMPI is {os.environ['MPI4PY_LIBMPI']}." if "MPI4PY_LIBMPI" in os.environ else ""
    raise InputError(
        f"no MPI library can be loaded ({cause}).{chosen} Load the site's MPI and name its library in MPI4PY_LIBMPI, "
        "or install hpcrel's 'mpich' extra"
    )


def batch_launcher(library: Library, plugins: list[str] | None) -> list[str]:
    """srun if it has the library's protocol among its `plugins` or cannot be asked; else the library's own launcher."""
    # Without this option the other ranks wait for a killed one until the time limit.
    watchful = "--kill-on-bad-exit=1"
    if library.is_cray:
        return ["srun", watchful]
    if library.pmi and (plugins is None or library.pmi in plugins):
        return ["srun", f"--mpi={library.pmi}", watchful]
    return [find_launcher()]
