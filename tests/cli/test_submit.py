"""`hpcrel submit`, `doctor` and the batch script, against stand-ins for Slurm's commands."""

import json
import os
import shutil
import signal
import subprocess

import pytest

from hpcrel.runtime.mpi_library import Library, batch_launcher
from hpcrel.runtime.slurm.request import seconds_in
from runs import cli, until
from support import JOBS

STAND_INS = {
    "sbatch": '[ "$1" = --version ] || echo "sbatch $*" >>"$CALLS"; echo "41;cluster"',
    "srun": '[ "$1" = --mpi=list ] && printf "MPI plugin types are...\\n\\tnone\\n\\tpmi2\\n\\tpmix\\n"; true',
    "scontrol": """case $1 in
        show) printf 'MaxArraySize = 1001\\nSchedulerParameters = max_array_tasks=4\\n' ;;
        ping) echo UP ;;
        *) echo "scontrol $*" >>"$CALLS" ;; esac""",
    "squeue": 'case "$*" in *%i*) echo "41|$STATE|Priority|5:00" ;; *) echo "$STATE" ;; esac',
    "sacct": "exit 1",
}


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """What the stand-ins were told to do."""
    (tmp_path / "bin").mkdir()
    for name, body in STAND_INS.items():
        stand_in(tmp_path, name, body)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    monkeypatch.setenv("STATE", "RUNNING")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    for name in ("HPCREL_CONFIG", "SLURM_JOB_ID"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "calls").touch()
    shutil.copy(JOBS / "cantilever.toml", "job.toml")
    return lambda: (tmp_path / "calls").read_text().splitlines()


def stand_in(folder, name, body):
    (folder / "bin" / name).write_text(f"#!/bin/bash\n{body}\n")
    (folder / "bin" / name).chmod(0o755)


def dry_run(capfd, *words, job="job.toml"):
    status, script, errors = cli(capfd, "submit", job, "--dry-run", *words)
    assert status == 0, errors
    return script


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH ")]


def site(tmp_path, text):
    (tmp_path / "hpcrel").mkdir(exist_ok=True)
    (tmp_path / "hpcrel" / "config.toml").write_text(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("30", 1800), (30, 1800), ("5:30", 330), ("2:00:01", 7201), ("1-12", 129600), ("1-0:30", 88200), ("1h30m", 5400)],
)
def test_times_are_read_as_slurm_reads_them(text, seconds):
    assert seconds_in(text) == seconds


def test_options_override_the_sites_defaults_and_add_to_its_lists(tmp_path, capfd, calls):
    site(tmp_path, '[slurm]\naccount = "a b"\npartition = "short"\nsetup = ["A=1"]\ndirectives = ["--qos=low"]\n')
    words = "-N 2 -n 64 -t 1-00:00:00 --memory 16gb -p long --setup B=2 --directive=--exclusive --fresh"
    script = dry_run(capfd, *words.split())
    assert directives(script) == [
        *("--job-name=job", "--nodes=2", "--ntasks=64", "--time=24:00:00", "--output=%j.log", "--mem=16G"),
        *("--partition=long", '--account="a b"', "--signal=B:USR1@300", "--requeue", "--open-mode=append"),
        *("--qos=low", "--exclusive"),
    ]
    assert "\nA=1\nB=2\n" in script
    assert "launcher=(srun --mpi=pmi" in script
    assert "--fresh" not in script
    assert not calls()
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--time", "soon"], "--time: expected a time"),
        (["--time", "0"], "--time: expected a time"),
        (["--memory", "lots"], "--memory: expected a size"),
        (["-N", "4", "-n", "2"], "--ranks: counts over all nodes"),
        (["--partition", "a\nb"], "--partition: must be one line"),
        (["--directive=--qos=a\necho b"], "--directive: must be one line"),
        (["--directive=qos"], "--directive: expected an option"),
        (["--warning", "4000"], "--warning: must be shorter"),
        (["--array"], "needs a job with a [sweep]"),
        (["--set", "analysis.samples=0"], "analysis.samples"),
        (["--set", "sweep.variables.w.std=[1, -1]"], "in the sweep"),
        (["--setup", "exit 7"], "exit status 7"),
        (
            ["--setup", "A=1", "--setup", "modul load mpi", "--setup", "B=2"],
            "'modul load mpi' failed with exit status 127",
        ),
        (["--setup", "module() { return 3; }", "--setup", "module load mpi"], "'module load mpi' failed"),
        (["--template", "job.toml"], "a template needs a line"),
        (["-n", "2", "--setup", "export MPI4PY_LIBMPI=$PWD/none.so"], "no MPI library can be loaded"),
    ],
)
def test_nothing_is_queued_after_bad_input(words, message, capfd, calls):
    status, _, errors = cli(capfd, "submit", "job.toml", *words)
    assert (status, calls()) == (2, [])
    assert message in errors


def test_a_slip_in_the_sites_file_is_located(tmp_path, capfd):
    site(tmp_path, '[slurm]\npartion = "short"\n')
    assert "config.toml: slurm.partion: unknown key; did you mean 'partition'?" in cli(capfd, "submit", "job.toml")[2]


@pytest.mark.parametrize(("words", "limit", "last"), [([], "", 3), (["2"], "", 1), ([], "array_limit = 3", 2)])
def test_an_array_keeps_within_the_limits(words, limit, last, tmp_path, capfd):
    site(tmp_path, f"[slurm]\n{limit}")
    script = dry_run(capfd, "--set", "sweep.seed=[1, 2, 3, 4, 5, 6]", "--array", *words)
    assert f"--array=0-{last}" in directives(script)
    assert f"\nparts={last + 1}\n" in script
    assert "run --merge" in script


def test_a_folder_is_submitted_once_and_only_for_its_own_job(tmp_path, capfd, calls, monkeypatch):
    small = ["--set", "analysis.samples=1e4"]
    assert "Submitted job 41" in cli(capfd, "submit", "job.toml", *small)[1]
    monkeypatch.setenv("STATE", "PENDING")
    assert "queued" in (status := cli(capfd, "status", "results/job")[1])
    assert "Slurm job 41: PENDING (Priority)" in status
    assert "Slurm job 41 is pending" in cli(capfd, "submit", "job.toml", "--fresh")[2]
    assert not json.loads(cli(capfd, "run", "job.toml", *small, "--json")[1])["run"]["resumed"]
    monkeypatch.setenv("STATE", "COMPLETED")
    assert "different job: seed was 1" in cli(capfd, "submit", "job.toml", *small, "--set", "seed=2")[2]
    [call] = calls()
    assert call.startswith("sbatch --parsable --job-name=job --ntasks=1 --time=01:00:00 ")
    assert cli(capfd, "submit", "job.toml", "--set", "seed=2", "--fresh")[0] == 0
    assert not (tmp_path / "results/job/result.json").exists()


def test_a_job_that_was_edited_in_the_queue_is_not_run_in_place_of_the_submitted_one(capfd, monkeypatch):
    small = ["job.toml", "--set", "analysis.samples=1e4"]
    cli(capfd, "submit", *small)
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    status, _, errors = cli(capfd, "run", *small, "--set", "variables.fx.mean=600")
    assert status == 2
    assert "changed since it was submitted: variables.fx.mean was 500.0 and is now 600.0" in errors
    monkeypatch.setenv("STATE", "FAILED")
    assert "failed (its log says why)" in cli(capfd, "status", "results/job")[1]
    assert cli(capfd, "run", *small)[0] == 0


def test_slurms_refusal_is_passed_on(tmp_path, capfd):
    stand_in(tmp_path, "sbatch", '[ "$1" = --version ] || { echo "invalid partition" >&2; exit 1; }')
    status, _, errors = cli(capfd, "submit", "job.toml")
    assert status == 2
    assert "invalid partition" in errors


@pytest.mark.parametrize(
    ("name", "build", "plugins", "expected"),
    [
        ("MPICH", "", ["pmi2", "pmix"], "--mpi=pmi2"),
        ("MPICH", "configure: --with-pmix=/usr", ["pmi2", "pmix"], "--mpi=pmix"),
        ("MPICH", "CRAY MPICH version 8", ["cray_shasta", "pmi2"], "srun --kill"),
        ("Open MPI", "", ["pmi2", "pmix"], "--mpi=pmix"),
        ("Open MPI", "", ["pmi2"], "mpiexec"),
        ("Intel MPI", "", ["pmi2"], "mpiexec"),
    ],
)
def test_the_launcher_suits_the_library(name, build, plugins, expected):
    assert expected in " ".join(batch_launcher(Library(name, "1", build, ""), plugins))


def start_script(tmp_path, capfd, ranks, *words, job="job.toml", **environment):
    """Run the batch script, with the shell lines `ranks` in place of hpcrel."""
    stand_in(tmp_path, "ranks", ranks)
    (tmp_path / "out").mkdir(exist_ok=True)
    (tmp_path / "script").write_text(dry_run(capfd, "--launcher", "ranks", "--out", "out", *words, job=job))
    environment = os.environ | {"SLURM_JOB_ID": "41"} | environment
    return subprocess.Popen(["bash", "script"], env=environment, stderr=subprocess.DEVNULL, start_new_session=True)


def test_names_and_settings_stay_text(tmp_path, capfd):
    name = "-a 'b' \"c\" $(touch made) `touch made` \\ é\r\n#SBATCH --hold\n"
    shutil.copy("job.toml", job := tmp_path / f"{name}.toml")
    setting = "title=$(touch made) 'x'\n*"
    words = ["--out", tmp_path / name, "--set", setting]
    assert start_script(tmp_path, capfd, "printf '%s\\0' \"$@\" >words", *words, job=job).wait() == 0
    given = (tmp_path / "words").read_bytes().decode().split("\0")[5:-1]
    assert given == [f"--out={tmp_path / name}", f"--set={setting}", "--checkpoint-every=30", "--", str(job)]
    assert "--hold" not in directives((tmp_path / "script").read_text())
    assert not (tmp_path / "made").exists()


SAVES = "touch out/.resumable"


@pytest.mark.parametrize(
    ("ranks", "state", "status", "requeued"),
    [
        (f"{SAVES}; exit 4", "RUNNING", 4, True),
        (f"{SAVES}; exit 137", "RUNNING", 137, True),
        (f"{SAVES}; exit 4", "COMPLETING", 4, False),
        ("exit 4", "RUNNING", 4, False),
        ("exit 3", "RUNNING", 3, False),
        ("exit 0", "RUNNING", 0, False),
    ],
)
def test_a_job_requeues_only_after_progress(ranks, state, status, requeued, tmp_path, capfd, calls):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.resumable").touch()
    assert start_script(tmp_path, capfd, ranks, STATE=state).wait() == status
    assert calls() == ["scontrol requeue 41"] * requeued


@pytest.mark.parametrize(
    ("command", "body"),
    [
        ("squeue", '[ -z "$SQUEUE_PARTITION" ] && echo RUNNING'),
        ("squeue", "[ -e asked ] && echo RUNNING; touch asked"),
        ("scontrol", '[ -e asked ] && echo "scontrol $*" >>"$CALLS" || ! touch asked'),
    ],
    ids=["a user's filter", "no answer at first", "a busy controller"],
)
def test_one_failed_call_does_not_cost_the_requeue(command, body, tmp_path, capfd, calls):
    stand_in(tmp_path, command, body if command == "squeue" else f'[ "$1" = requeue ] || exit 0; {body}')
    assert start_script(tmp_path, capfd, f"{SAVES}; exit 4", SQUEUE_PARTITION="other").wait() == 4
    assert calls() == ["scontrol requeue 41"]


def test_a_set_up_line_that_fails_only_on_the_node_ends_the_job(tmp_path, capfd):
    (tmp_path / "profile").write_text("false\ntrue\n")
    harmless = ["--setup", "source ./profile", "--setup", "[ -e none ] && source none", "--setup", "false || true"]
    assert start_script(tmp_path, capfd, "true", *harmless).wait() == 0
    assert start_script(tmp_path, capfd, "touch ran", "--setup", '[ -z "$SLURM_JOB_ID" ]').wait() == 2
    assert not (tmp_path / "ran").exists()


def test_requeues_are_bounded_and_preemptions_do_not_count(tmp_path, capfd, calls):
    for restarts in range(5, 9):
        start_script(tmp_path, capfd, f"{SAVES}; exit 4", "--requeues", 2, SLURM_RESTART_COUNT=str(restarts)).wait()
    assert calls() == ["scontrol requeue 41"] * 2


@pytest.mark.parametrize(
    ("number", "answer", "requeued"),
    [(signal.SIGUSR1, "exit 4", True), (signal.SIGUSR1, ":", True), (signal.SIGTERM, "exit 4", False)],
    ids=["warned", "warned during a long unit", "cancelled"],
)
def test_a_signal_to_the_script_reaches_the_ranks(number, answer, requeued, tmp_path, capfd, calls):
    ranks = f"trap 'touch heard; {answer}' USR1; sleep 0.2; {SAVES}; while sleep 0.05; do :; done"
    script = start_script(tmp_path, capfd, ranks, "--warning", 3)
    try:
        until((tmp_path / "out/.resumable").exists)
        script.send_signal(number)
        assert script.wait(60) == 4
    finally:
        if answer == ":" or script.poll() is None:
            os.killpg(script.pid, signal.SIGKILL)
    assert (tmp_path / "heard").exists()
    assert calls() == ["scontrol requeue 41"] * requeued


@pytest.mark.parametrize("stream", [1, 2])
def test_doctor_names_a_launcher_that_does_not_work(stream, tmp_path, capfd, monkeypatch):
    stand_in(tmp_path, "broken", f"echo 'no such fabric' >&{stream}; exit 1")
    monkeypatch.setenv("HPCREL_MPIEXEC", "broken")
    status, output, _ = cli(capfd, "doctor")
    assert status == 3
    assert [line for line in output.splitlines() if "FAULT" in line] == [
        "FAULT  Launch          exit status 1: no such fabric"
    ]


def test_status_of_a_folder_without_a_run(tmp_path, capfd):
    assert cli(capfd, "status", tmp_path)[::2] == (2, f"hpcrel: {tmp_path} holds no run\n")
