"""Through sbatch, and whatever the scheduler does, to the serial result."""

import re
import shlex

import pytest

from runs import assert_serial_digits, has_sampled, held_job, news, release, until
from support import HPCREL, JOBS, ROOT

TWO_NODES = ["--nodes", 2, "--ranks", 2, "--checkpoint-every", 0.5]


def submit(login, *words):
    return re.search(r"Submitted job (\d+)", login(*HPCREL, "submit", *words))[1]


def field(login, job, name):
    return login("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={name}").strip()


def wait_for_all(login):
    until(lambda: not login("squeue", "--noheader"), seconds=200, every=0.5)


def test_a_job_on_two_nodes_requeues_itself_before_its_time_limit(login, tmp_path):
    name = "a \"b\" 'c' $(d) %j\n#SBATCH --hold"
    job, out = held_job(tmp_path, name, pause=1), tmp_path / "results" / name
    # Slurm's own warning comes at its first look at the clock after 5 s: it looks every 30 s, and warns early.
    number = submit(login, job, *TWO_NODES, "--time", 10, "--warning", 565)
    until(lambda: field(login, number, "RestartCnt") == "1", every=0.5)
    release(job)
    assert news(out)["done"] > 0
    wait_for_all(login)
    assert (field(login, number, "State"), field(login, number, "NodeList")) == ("COMPLETED", "node[1-2]")
    run = assert_serial_digits(out, job)
    assert (run["ranks"], run["resumed"]) == (2, True)
    assert "requeueing, 1 of at most 20" in (out / "slurm" / f"{number}.log").read_text()


@pytest.mark.long
def test_a_preempted_job_comes_back_and_a_cancelled_one_does_not(login, tmp_path):
    job, out = held_job(tmp_path), tmp_path / "results" / "job"
    number = submit(login, job, *TWO_NODES)
    until(lambda: has_sampled(out))
    status = login(*HPCREL, "status", out)
    assert re.search(rf"running.*samples: .* left; largest Pf.*job {number}: RUNNING", status, re.DOTALL)
    login("scontrol", "requeue", number)
    until(lambda: field(login, number, "State") == "PENDING", every=0.3)
    before = news(out)["done"]
    until(lambda: has_sampled(out, before))
    login("scancel", number)
    wait_for_all(login)
    assert (field(login, number, "State"), field(login, number, "RestartCnt")) == ("CANCELLED", "1")
    assert re.search(r": stopped.*CANCELLED", login(*HPCREL, "status", out), re.DOTALL)
    release(job)
    login(*HPCREL, "run", job)
    assert assert_serial_digits(out, job)["resumed"]


@pytest.mark.long
def test_an_array_within_the_limit_is_merged_after_one_task_was_signalled(login, tmp_path):
    job, out = held_job(tmp_path, extra="[sweep]\nseed = [1, 2, 3, 4]\n"), tmp_path / "results" / "job"
    number = submit(login, job, "--array", "--checkpoint-every", 0.5)
    until(lambda: all((out / f"run.work/parts/{part}-of-3/.resumable").exists() for part in (1, 2, 3)))
    login("scancel", "--signal=USR1", f"{number}_2")
    until(lambda: field(login, f"{number}_2", "RestartCnt") == "1", every=0.3)
    release(job)
    wait_for_all(login)
    assert [field(login, f"{number}_{task}", "RestartCnt") for task in range(3)] == ["0", "0", "1"]
    assert_serial_digits(out, job)


def test_the_sites_open_mpi_is_started_by_pmix(login, tmp_path):
    job, out = JOBS / "cantilever.toml", tmp_path / "back\\slash"
    submit(login, job, "--out", out, *TWO_NODES, "--setup", "export MPI4PY_LIBMPI=libmpi.so.40")
    wait_for_all(login)
    assert "launcher=(srun --mpi=pmix " in (out / "slurm" / "job.sbatch").read_text()
    assert assert_serial_digits(out, job)["ranks"] == 2


@pytest.mark.long
def test_the_templates_work_when_edited_by_hand(login, tmp_path):
    job = held_job(tmp_path, pause=0, extra="[sweep]\nseed = [1, 2]\n")
    for name in ("job.sbatch", "merge.sbatch"):
        text = (ROOT / "slurm" / name).read_text().replace("hpcrel=(hpcrel)", f"hpcrel=({shlex.join(HPCREL)})")
        (tmp_path / name).write_text(text)
    array = login("sbatch", "--parsable", "--array=0", "job.sbatch").strip()
    login("sbatch", f"--dependency=afterany:{array}", "merge.sbatch")
    wait_for_all(login)
    assert_serial_digits(tmp_path / "results" / "job", job)


def test_singletons_under_the_wrong_pmi_are_refused(login, tmp_path):
    said = login("srun", "--mpi=none", "--ntasks=2", *HPCREL, "run", JOBS / "bracket.toml", status=2)
    assert "started 2 ranks (SLURM_STEP_NUM_TASKS), but MPI sees 1" in said
    assert not (tmp_path / "results").exists()


def test_doctor_launches_on_both_nodes(login):
    said = login("salloc", "--nodes=2", *HPCREL, "doctor")
    assert re.search(r"ok +Launch +2 ranks gave", said)
    assert re.search(r"ok +Batch launch +2 ranks gave", said)


def test_a_really_full_and_a_really_read_only_folder(login, tmp_path):
    """The cluster's mounts are private, so this leaves nothing behind."""
    run = [*HPCREL, "run", JOBS / "cantilever.toml", "--out", "disk", "--set"]
    (tmp_path / "disk").mkdir()
    login("mount", "--no-mtab", "-t", "tmpfs", "-o", "size=24k", "tmpfs", "disk")
    said = login(*run, "analysis.samples=1e5", status=3)
    assert "No space left on device" in said
    assert "deflection" in said
    login("mount", "--no-mtab", "-o", "remount,ro", "disk")
    assert "Read-only file system" in login(*run, "analysis.samples=1e5", status=2)
    login("mount", "--no-mtab", "-o", "remount,rw,size=2m", "disk")
    login(*run, "analysis.samples=1e5")
    login("cp", "disk/result.json", ".")
    assert_serial_digits(tmp_path, JOBS / "cantilever.toml", {"analysis.samples": 1e5})
