"""Solvers as real processes: what they are given, how they fail, and how they are stopped."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import hpcrel as hr
from hpcrel.api.job_file import load_job
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.solver import process
from hpcrel.runtime.launcher import launch_command
from support import HPCREL, digits, run_json, run_words, standard

ROOT_OF = """awk -v a="$1" 'BEGIN { if (a < -2) exit 1; printf "root = %.15e\\n", sqrt(a + 2) }'"""
LINEAR = """awk -v a="$1" -v b="$2" 'BEGIN { printf "y = %.15e\\n", 3*a + 4*b }'"""
TROUBLES = {"exits 1": "exit 1", "hangs": "sleep 600", "writes nothing": "true", "overflows": "echo 'root = ********'"}
SAMPLES = 120


def shell(script, *fields, outputs=("y",), **keys):
    return hr.Solver(command=["sh", "-c", script, "sh", *fields], outputs={name: name for name in outputs}, **keys)


def with_solver(solver, g="10 - y", names="ab", **fields):
    return standard(g, names, solvers={"s": solver}, **fields)


def fragile(trouble, **fields):
    solver = shell(f"{ROOT_OF} || {TROUBLES[trouble]}", "{{ a }}", outputs=["root"], timeout=1.5)
    return with_solver(solver, "root - 0.5", **fields)


def once(solver, **fields):
    return Evaluator(with_solver(solver, "y", **fields)).values(["g"], np.array([[1.0], [2.0]]))[0, 0]


def has_ended(pid):
    """A killed process needs a moment to go, and may stay as a zombie."""
    for _ in range(1000):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


def logged(out):
    return [json.loads(line) for file in out.glob("run.work/runs/*/*.jsonl") for line in file.read_text().splitlines()]


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_failed_run_stops_the_job_shows_the_point_and_keeps_its_folder(trouble, tmp_path):
    with pytest.raises(hr.ModelError) as caught:
        hr.reliability(fragile(trouble), "monte-carlo", samples=SAMPLES, out=tmp_path)
    assert caught.value.point["a"] < -2
    assert (tmp_path / re.search(r"files are in (\S+)", str(caught.value))[1] / "stdout.txt").exists()
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "model-failed"
    assert not list(tmp_path.glob("run.work/runs/*/running/*"))


@pytest.mark.parametrize("trouble", TROUBLES)
def test_going_on_gives_the_bounds_of_the_formula_on_the_same_samples(trouble, tmp_path):
    settings = {"samples": SAMPLES, "on_failure": "continue"}
    expected = hr.reliability(standard("sqrt(a + 2) - 0.5"), "monte-carlo", **settings)["g"]
    found = hr.reliability(fragile(trouble), "monte-carlo", **settings, out=tmp_path)["g"]
    assert found.pf_bounds == expected.pf_bounds
    assert len(list(tmp_path.glob("run.work/runs/*/failed/*"))) == found.failed_runs == expected.failed_runs > 0


def test_the_bounds_tend_to_the_exact_ones():
    solver = hr.Solver(python=lambda a: {"root": np.sqrt(a + 2)}, outputs=["root"])
    found = hr.reliability(with_solver(solver, "root - 0.5"), "monte-carlo", samples=10_000, on_failure="continue")["g"]
    assert found.failed_runs / 10_000 == pytest.approx(0.02275, abs=3 * 0.0015)
    assert found.pf_bounds == pytest.approx((0.01731, 0.04006), abs=3 * 0.002)


def test_one_run_feeds_all_limit_states_and_the_objective(tmp_path):
    solver = shell(f'echo "$1 $2" >> {tmp_path}/calls; {LINEAR}', "{{ a }}", "{{ b }}")
    problem = hr.Problem(
        design={"d": {"start": 0, "lower": -9, "upper": 9}},
        variables={"a": hr.Normal(mean="d", std=1), "b": hr.Normal(mean=0, std=1)},
        solvers={"s": solver},
        limit_states={"near": "10 - y", "far": "20 - y"},
        objective={"maximize": "y"},
    )
    result = hr.optimize(problem, target_beta=3)
    assert (result.objective, result["far"].beta) == pytest.approx((-5, 5), abs=1e-4)
    assert len((tmp_path / "calls").read_text().splitlines()) == result.model_runs


def test_templates_files_standard_input_and_every_way_of_reading(tmp_path):
    (tmp_path / "deck.in").write_bytes(b"\xef\xbb\xbf$ Tr\xe4ger\r\n{{ a:8 }}{{ b*c:8 }}\r\n")
    (tmp_path / "gain").write_text("100")
    (tmp_path / "read.py").write_text("def size(path):\n    return path.stat().st_size\n")
    (tmp_path / "model.py").write_text(
        "import sys\nline = sys.stdin.buffer.read().splitlines()[1]\na, b = float(line[:8]), float(line[8:])\n"
        "print('sum =', a + b)\nopen('o.json', 'w').write('{\"p\": [%r]}' % (a * b))\n"
        "open('o.csv', 'w').write('n,s\\n1,%r\\n' % (a * float(open('data/gain').read())))\n"
    )
    (tmp_path / "job.toml").write_text("""
        constants.c = 3
        variables.a = { distribution = "normal", mean = 2, std = 1 }
        variables.b = { distribution = "normal", mean = 5, std = 1 }
        limit_states = { w = "w", x = "x", y = "y", z = "z" }
        [solvers.s]
        command = ["{python}", "-S", "{job}/model.py"]
        templates = ["deck.in"]
        files = { "data/gain" = "gain" }
        stdin = "deck.in"
        outputs.w = "sum"
        outputs.x = { file = "o.json", json_path = "p.0" }
        outputs.y = { file = "o.csv", column = "s" }
        outputs.z = { file = "deck.in", python = "read.py:size" }
    """)
    job = load_job(tmp_path / "job.toml")
    assert Evaluator(job.problem).values("wxyz", np.array([[2.0], [5.0]]))[:, 0].tolist() == [17, 30, 200, 28]
    described = json.dumps(job.describe())
    assert str(tmp_path) not in described
    assert sys.executable not in described
    for name in ("deck.in", "gain", "read.py", "model.py"):
        with (tmp_path / name).open("a") as file:
            file.write("\n")
        assert described != (described := json.dumps(load_job(tmp_path / "job.toml").describe()))


def test_a_copied_file_is_not_taken_for_a_result(tmp_path):
    (tmp_path / "out").write_text("y = 7\n")
    keys = {"files": [tmp_path / "out"], "outputs": {"y": {"file": "out", "pattern": "y"}}}
    assert once(hr.Solver(command=["sh", "-c", "echo y = 7 > out", "{{ a }}"], **keys)) == 7
    with pytest.raises(hr.ModelError, match="did not write it"):
        once(hr.Solver(command=["true", "{{ a }}"], **keys))


def test_retries(tmp_path):
    script = (
        f"echo >> {tmp_path}/tries; [ $(wc -l < {tmp_path}/tries) -ge 5 ] && [ ! -e seen ] && echo y $1; touch seen"
    )
    with pytest.raises(hr.ModelError, match="failed 2 times"):
        once(shell(script, "{{ a }}", retries=1))
    assert once(shell(script, "{{ a }}", retries=5)) == 1
    assert (tmp_path / "tries").read_text() == "\n" * 5


def test_an_error_message_fails_a_run_that_ends_with_status_0():
    with pytest.raises(hr.ModelError, match=r"printed '\*ERROR in x'"):
        once(shell("echo y $1; echo '*ERROR in x'", "{{ a }}", error_pattern=r"\*ERROR"))


def test_a_missing_program_is_bad_input_and_not_a_failed_run():
    with pytest.raises(hr.InputError, match=r"solvers\.s\.command: cannot start 'no-such-solver'"):
        once(hr.Solver(command=["no-such-solver", "{{ a }}"], outputs={"y": "y"}), on_failure="continue")


def test_a_time_out_ends_children_that_ignore_term_or_have_left_the_group(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "GRACE_SECONDS", 0.1)
    script = f"trap '' TERM; sleep 600 & echo $! > {tmp_path}/pids; setsid sleep 600 & echo $! >> {tmp_path}/pids; wait"
    with pytest.raises(hr.ModelError, match="timeout of 1 s"):
        once(shell(script, "{{ a }}", timeout=1))
    assert [has_ended(int(pid)) for pid in (tmp_path / "pids").read_text().split()] == [True, True]


@pytest.mark.parametrize(
    "ending",
    ["kill $PPID; sleep 600", "kill $PPID $$", 'setsid sh -c "sleep 0.5; kill $PPID" & sleep 0.2; kill $$'],
    ids=["hpcrel alone", "both at once", "the solver first"],
)
def test_a_solver_that_a_stop_signal_ends_is_not_a_failed_run(ending, tmp_path):
    script = f"echo >> {tmp_path}/calls; if [ $(wc -l < {tmp_path}/calls) = 3 ]; then {ending}; fi; {LINEAR}"
    problem = with_solver(shell(script, "{{ a }}", "{{ b }}"), on_failure="continue")
    with pytest.raises(hr.Stopped):
        hr.reliability(problem, "monte-carlo", samples=5, out=tmp_path / "out")
    assert len(logged(tmp_path / "out")) == 2
    assert hr.reliability(problem, "monte-carlo", samples=5, out=tmp_path / "out")["g"].failed_runs is None
    assert (tmp_path / "calls").read_text() == "\n" * 6


def test_a_step_that_vanishes_in_the_text_is_widened():
    problem = with_solver(shell(LINEAR, "{{ a:.3f }}", "{{ b:.3f }}", step=1e-5))
    gradient = Evaluator(problem).gradients(["g"], np.array([[0.1234], [0.7777]]), np.ones((2, 1)))[1]
    assert gradient[0, :, 0] == pytest.approx([-3, -4], rel=0.02)


@pytest.mark.parametrize("method", ["form", "monte-carlo"])
def test_scatter_that_vanishes_in_the_text_is_refused(method):
    problem = hr.Problem(
        variables={"E": hr.Normal(mean=2.1e11, std=1e6)},
        solvers={"s": shell("echo y $1", "{{ E:8 }}")},
        limit_states={"g": "y - 2.09999e11"},
    )
    with pytest.raises(hr.InputError, match=r"solvers\.s: \{\{ E:8 \}\} in the command has too few digits"):
        hr.reliability(problem, method)


def test_a_constant_that_its_field_spoils_is_refused():
    with pytest.raises(hr.InputError, match=r"writes 3e-12 as 0\.0000"):
        once(shell(LINEAR, "{{ a }}", "{{ c:8.4f }}"), constants={"c": 3e-12})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "ccx -i beam"}, "command: must be a list"),
        ({"command": ["ccx"]}, "no input reaches"),
        ({"command": ["ccx", 2]}, r"command\.2: expected text"),
        ({"command": ["{job}/absent.py"]}, "there is no file"),
        ({"command": ["ccx", "{{ aa }}"]}, "did you mean 'a'"),
        ({"outputs": {"y": {"file": "../shared.txt", "pattern": "y"}}}, r"outputs\.y\.file: .* inside the folder"),
        ({"outputs": {"y": {"pattern": "("}}}, "not a regular expression"),
        ({"outputs": {"y": {"file": "out"}}}, "say how to read it"),
        ({"outputs": {"y": {"column": 0}}}, "number from 1"),
        ({"outputs": ["y"]}, "a table of how to read"),
        ({"outputs": {"a": "y"}}, "also defined in variables"),
        ({"stdin": "deck"}, "stdin: must be one of"),
        ({"command": None, "python": lambda a: {}, "outputs": ["y"], "timeout": 1}, "applies to a command only"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(hr.InputError, match=message):
        with_solver(hr.Solver(**{"command": ["ccx", "{{ a }}"], "outputs": {"y": "y"}} | keys))


def job_file(folder, words, analysis):
    (folder / "job.toml").write_text(f"""
        variables.a = {{ distribution = "normal", mean = 0, std = 1 }}
        variables.b = {{ distribution = "normal", mean = 0, std = 1 }}
        solvers.s = {{ command = {json.dumps([*words, "{{ a }}", "{{ b }}"])}, outputs.y = "y", timeout = 100 }}
        limit_states = {{ near = "10 - y", far = "15 - y" }}
        analysis = {{ {analysis} }}
    """)
    return folder / "job.toml"


def test_ranks_that_need_the_same_run_do_it_once(tmp_path):
    job = job_file(tmp_path, ["sh", "-c", f"echo >> {tmp_path}/calls; sleep 0.01; {LINEAR}", "sh"], 'method = "form"')
    result = run_json(job, tmp_path / "out", 2)
    assert len((tmp_path / "calls").read_text()) == result["model_runs"]
    assert result["limit_states"]["far"]["beta"] == pytest.approx(3)
    assert digits(result) == digits(hr.run_job(job))


def test_a_solver_that_uses_mpi_has_ranks_of_its_own(tmp_path):
    program = "from mpi4py import MPI; size = MPI.COMM_WORLD.allreduce(1); MPI.COMM_WORLD.rank or print('y', 4 * size)"
    words = launch_command(3, [sys.executable, "-c", program])
    result = run_json(job_file(tmp_path, words, 'method = "monte-carlo", samples = 2'), tmp_path / "out", 2)
    assert [entry["outputs"] for entry in logged(tmp_path / "out")] == [[12], [12]]
    assert [estimate["pf"] for estimate in result["limit_states"].values()] == [1, 0]


def test_a_solver_does_not_outlive_a_killed_job(tmp_path):
    job = job_file(tmp_path, ["sh", "-c", f"sleep 600 & echo $! > {tmp_path}/pid; wait", "sh"], 'method = "form"')
    pid = Path(tmp_path, "pid")
    with subprocess.Popen([*HPCREL, *run_words(job, tmp_path / "out")]) as running:
        while running.poll() is None and not (pid.exists() and pid.read_text()):
            time.sleep(0.02)
        os.kill(running.pid, signal.SIGKILL)
    assert has_ended(int(pid.read_text()))


def test_a_folder_is_copied_whole_and_a_template_takes_the_place_of_its_file(tmp_path):
    case = tmp_path / "case"
    (case / "mesh").mkdir(parents=True)
    (case / "results").mkdir()
    (case / "mesh" / "size").write_text("30")
    (case / "deck").write_text("{{ a:d }}")
    script = "test -d results && echo y $(($(cat deck) + $(cat mesh/size)))"
    assert once(shell(script, files={".": case}, templates=[case / "deck"])) == 31
    inside = shell(f"cd case; {script}", files=[case], templates={"case/deck": case / "deck"})
    assert once(inside.replace(retries=1)) == 31
    (case / "mesh" / "size").write_text("40")
    assert inside.replace(files=[case]).describe() != inside.describe()
    (case / "mesh" / "up").symlink_to(case)
    with pytest.raises(hr.InputError, match="link to a folder that holds it"):
        inside.replace(files=[case])


def test_runs_work_in_scratch_and_a_failed_one_is_brought_home(tmp_path, monkeypatch):
    monkeypatch.setenv("NODE_DISK", str(tmp_path / "disk"))
    solver = shell(f"pwd >> {tmp_path}/places; {ROOT_OF}", "{{ a }}", outputs=["root"], scratch="$NODE_DISK/runs")
    with pytest.raises(hr.ModelError) as caught:
        hr.reliability(with_solver(solver, "root"), "monte-carlo", samples=SAMPLES, out=tmp_path / "out")
    assert {Path(line).parent for line in (tmp_path / "places").read_text().splitlines()} == {tmp_path / "disk/runs"}
    assert not list((tmp_path / "disk/runs").iterdir())
    assert (tmp_path / "out" / re.search(r"files are in (\S+)", str(caught.value))[1] / "stdout.txt").exists()


def test_a_solvers_mpiexec_is_not_sent_to_slurm_and_its_srun_finds_the_job(monkeypatch):
    injected = [
        "I_MPI_HYDRA_BOOTSTRAP",
        "I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS",
        "HYDRA_BOOTSTRAP",
        "OMPI_MCA_plm_slurm_args",
        "PRTE_MCA_plm_slurm_args",
        "I_MPI_PMI_LIBRARY",
        "SLURM_JOBID",
        "SLURM_NODELIST",
        "SLURM_STEP_ID",
    ]
    own = ["SLURM_JOB_ID", "I_MPI_ROOT", "I_MPI_FABRICS", "OMPI_MCA_btl"]
    for name in injected + own:
        monkeypatch.setenv(name, "7")
    assert [name for name in injected + own if name in process.clean_environment({})] == own
