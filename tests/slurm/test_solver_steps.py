"""A solver that is itself an MPI program, as a step in the job's allocation."""

import json
import re

from runs import until
from support import HPCREL

SOLVER = """
import os, sys
from mpi4py import MPI

places = MPI.COMM_WORLD.gather(os.environ["SLURMD_NODENAME"])
total = MPI.COMM_WORLD.allreduce(float(sys.argv[1]))
if places:
    print("total", total, "nodes", len(set(places)), "job", os.environ["SLURM_JOB_ID"])
"""
JOB = """
variables.a = { distribution = "normal", mean = 0, std = 1 }
limit_states.g = "3 - total"
analysis = { method = "monte-carlo", samples = 3 }

[solvers.s]
command = ["srun", "--nodes=2", "--ntasks=2", "--mpi=pmi2", "{python}", "{job}/solver.py", "{{ a }}"]
outputs = { total = "total", nodes = "nodes", job = "job" }
timeout = 120
"""


def test_a_solver_runs_on_both_nodes_and_queues_no_job_of_its_own(login, tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "job.toml").write_text(JOB)
    said = login(*HPCREL, "submit", "job.toml", "--nodes", 2, "--ranks", 2)
    number = int(re.search(r"Submitted job (\d+)", said)[1])
    until(lambda: not login("squeue", "--noheader"), seconds=200, every=0.5)
    out = tmp_path / "results" / "job"
    assert json.loads((out / "result.json").read_text())["status"] == "converged"
    runs = [json.loads(line) for log in out.glob("run.work/runs/*/*.jsonl") for line in log.read_text().splitlines()]
    assert len(runs) == 3
    for run in runs:
        total, nodes, job = run["outputs"]
        assert (round(total / run["inputs"]["a"], 9), nodes, job) == (2, 2, number)
