"""A real Slurm of two nodes, in namespaces of its own."""

import os
import shutil
import subprocess
import tempfile

import pytest

from support import ROOT

SCRIPT = ROOT / "slurm" / "test-cluster"
PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter", "mpirun.openmpi")
# Open MPI avoids loopback and root unless it is told.
OPEN_MPI = {
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def obstacle():
    path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=path)]:
        return f"the Slurm tests need {', '.join(missing)}; .ci/run installs them"
    if os.geteuid() != 0:
        return "the Slurm tests need root, to start a private cluster"
    trial = subprocess.run(["unshare", "--net", "--mount", "--pid", "--fork", "true"], capture_output=True, text=True)
    return trial.returncode and f"the Slurm tests need namespaces: {trial.stderr.strip()}"


@pytest.fixture(scope="session")
def cluster_folder():
    if reason := obstacle():
        pytest.skip(reason)
    # Not under pytest's folder: munge wants all to be able to reach its socket.
    with tempfile.TemporaryDirectory(prefix="hpcrel-slurm-", dir="/tmp") as folder:
        pipe = subprocess.PIPE
        with subprocess.Popen([SCRIPT, folder, "up"], stdin=pipe, stdout=pipe, text=True) as cluster:
            assert cluster.stdout.readline() == "ready\n"
            yield folder


@pytest.fixture
def login(cluster_folder, tmp_path):
    """Runs a command on the login node, and gives all that it printed. It must end with this `status`."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH", "HPCREL_CONFIG"))
    }
    environment = inherited | OPEN_MPI | {"XDG_CONFIG_HOME": str(tmp_path), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}

    def run(*words, status=0):
        words = [SCRIPT, cluster_folder, "exec", *map(str, words)]
        done = subprocess.run(
            words, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=240
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    yield run
    run("scancel", "--user=root")
    for log in tmp_path.rglob("*.log"):
        print(log, log.read_text(), sep="\n")
