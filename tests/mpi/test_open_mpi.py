"""What only Open MPI does. Debian's is used, unless the tests already run under a chosen library."""

import os
import shutil
import subprocess
import sys

import pytest

SETTINGS = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "HPCREL_MPIEXEC": "mpiexec.openmpi",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
} | os.environ

pytestmark = pytest.mark.skipif(not shutil.which(SETTINGS["HPCREL_MPIEXEC"]), reason="needs Open MPI")


def test_ranks_are_not_bound_so_a_solver_may_use_several_cores():
    # In one write, since the ranks' outputs interleave.
    rank = [sys.executable, "-S", "-c", "import os; os.write(1, b'%d ' % len(os.sched_getaffinity(0)))"]
    launch = f"from hpcrel.runtime.launcher import become_launcher; become_launcher(2, {rank})"
    done = subprocess.run([sys.executable, "-c", launch], env=SETTINGS, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == [str(len(os.sched_getaffinity(0)))] * 2, done.stderr
