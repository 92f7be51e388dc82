"""What users and sites leave in the environment, on a real Slurm."""

import json
import re
import shlex
import sys

import pytest

from runs import until
from support import HPCREL, JOBS

BRACKET = JOBS / "bracket.toml"
# Gives a command a terminal, and ends with its exit status.
IN_TERMINAL = [
    sys.executable,
    "-c",
    "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))",
]


def environment_of_the_ranks(login, tmp_path, before, *words):
    """Submits a job whose step only notes its environment. Gives that, and the job's number."""
    seen = tmp_path / "seen"
    said = login(*before, *HPCREL, "submit", BRACKET, "--launcher", f"srun --mpi=none sh -c 'env >{seen}'", *words)
    until(lambda: not login("squeue", "--noheader"), every=0.3)
    return dict(line.partition("=")[::2] for line in seen.read_text().splitlines()), re.search(
        r"Submitted job (\d+)", said
    )[1]


def test_the_request_and_the_set_up_prevail_over_the_users_defaults(login, tmp_path):
    defaults = ["env", "SBATCH_ACCOUNT=wrong", "SBATCH_TIMELIMIT=7", "SBATCH_NO_REQUEUE=1", "SBATCH_EXPORT=NONE"]
    words = [
        "--account",
        "right",
        "--time",
        30,
        "--setup",
        "export BROUGHT=yes",
        "--setup",
        "export SLURM_CONF=" + login("printenv", "SLURM_CONF").strip(),
    ]
    seen, number = environment_of_the_ranks(login, tmp_path, defaults, *words)
    assert seen["BROUGHT"] == "yes"
    assert {"Account=right", "TimeLimit=00:30:00", "Requeue=1"} <= set(login("scontrol", "show", "job", number).split())


def test_a_job_inherits_nothing_from_the_job_that_submits_it(login, tmp_path):
    outer = ["salloc", "--mem-per-cpu=100", "--cpus-per-task=2", "env", "SLURM_ARRAY_TASK_ID=5"]
    seen, _ = environment_of_the_ranks(login, tmp_path, outer, "--memory", "1G")
    assert seen["SLURM_MEM_PER_NODE"] == "1024"
    assert not {"SLURM_MEM_PER_CPU", "SLURM_ARRAY_TASK_ID"} & seen.keys()


def test_a_job_is_known_by_its_cluster_and_its_name(login, tmp_path):
    def state(**changes):
        record.write_text(json.dumps(stored | changes))
        return json.loads(login("env", "SQUEUE_USERS=nobody", *HPCREL, "status", "out", "--json"))["state"]

    login(*HPCREL, "submit", BRACKET, "--out", "out", "--directive=--hold", "--directive=-J 'my beam'")
    record = tmp_path / "out" / "slurm" / "submission.json"
    stored = json.loads(record.read_text())
    assert stored["cluster"] == "hpcrel"
    assert state() == "queued"
    assert state(cluster="another") == "stopped"
    assert state(names={stored["jobs"][0]: "another"}) == "stopped"


@pytest.mark.parametrize(("protocol", "library"), [("pmi2", []), ("pmix", ["MPI4PY_LIBMPI=libmpi.so.40"])])
def test_the_shell_of_srun_pty_is_not_a_rank(protocol, library, login, tmp_path):
    """But ranks that are started from it are, by -n or by srun."""
    run = shlex.join([*HPCREL, "run", str(BRACKET), "--out"])
    commands = [f"{run} alone", f"{run} own -n 2", f"srun --overlap --mpi={protocol} {run} step"]
    # As a shell does that has no terminal, the other task leaves at once.
    script = "[ -t 0 ] || exit 0; " + " && ".join(commands) + "; exit"
    shell = ["srun", "--nodes=1", "--ntasks=2", f"--mpi={protocol}", "--pty", "bash", "-c", script]
    login("env", *library, *IN_TERMINAL, "timeout", "--foreground", 90, *shell)
    results = [json.loads((tmp_path / out / "result.json").read_text()) for out in ("alone", "own", "step")]
    assert [result["run"]["ranks"] for result in results] == [1, 2, 2]
