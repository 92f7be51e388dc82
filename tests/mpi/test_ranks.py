import os
import signal
import subprocess
import sys
import textwrap

import pytest

import hpcrel as hr
from hpcrel.runtime.launcher import launch_command
from runs import assert_serial_digits, held_job, release, start, until
from support import HPCREL, JOBS, assert_same_digits_everywhere, command, journal_of, run_words


def python_job(folder, body, method="monte-carlo"):
    (folder / "model.py").write_text(
        "import os\nfrom mpi4py import MPI\nRANK = MPI.COMM_WORLD.rank\ndef g(a):\n" + textwrap.indent(body, "    ")
    )
    (folder / "job.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n'
        f'[limit_states]\ng = {{ python = "model.py:g" }}\n[analysis]\nmethod = "{method}"\n'
    )
    return folder / "job.toml"


@pytest.mark.parametrize(("name", "ranks"), [("ito-truncation", 2), ("ito-example-2", 3), ("bracket", 2)])
def test_same_digits_on_other_rank_counts(name, ranks, tmp_path):
    assert start(ranks, *run_words(JOBS / f"{name}.toml", tmp_path)).wait().returncode == 0
    assert assert_serial_digits(tmp_path, JOBS / f"{name}.toml")["ranks"] == ranks


def test_same_design_after_a_kill_and_a_resume_on_other_ranks(tmp_path):
    assert_same_digits_everywhere("ito-example-2", tmp_path)


def test_a_killed_rank_ends_the_job_and_a_sweep_keeps_the_unfinished_points_of_every_rank(tmp_path):
    def both_under_way():
        keys = journal_of(out)
        return all(any(key.startswith(f"sweep points#1!/{point}/samples") for key in keys) for point in (0, 1))

    job, out, settings = held_job(tmp_path), tmp_path / "out", {"sweep.seed": [1, 2, 3]}
    launch = start(2, *run_words(job, out, settings=settings, every=0))
    until(both_under_way, every=0.1)
    launch.signal(signal.SIGKILL, launch.pids()[1:])
    assert launch.wait().returncode != 0
    release(job)
    assert start(3, *run_words(job, out, settings=settings)).wait().returncode == 0
    assert assert_serial_digits(out, job, settings)["resumed"]


@pytest.mark.parametrize(
    ("number", "hearers", "settings"),
    [(signal.SIGUSR1, 1, None), (signal.SIGTERM, 2, {"sweep.seed": [1, 2]}), (signal.SIGINT, 2, None)],
)
def test_a_signal_stops_all_ranks_with_a_checkpoint(number, hearers, settings, tmp_path):
    job, out = held_job(tmp_path), tmp_path / "out"
    launch = start(2, *run_words(job, out, settings=settings, every=0.2))
    until((out / ".resumable").exists)
    launch.signal(number, launch.pids()[-hearers:])
    stopped = launch.wait()
    assert stopped.returncode == 4
    assert stopped.stderr.count("stopped on a signal") == 1
    release(job)
    hr.run_job(job, settings, out=out)
    assert assert_serial_digits(out, job, settings)["resumed"]


def test_ctrl_c_in_a_terminal_lets_a_unit_of_seconds_end(tmp_path):
    job, out = held_job(tmp_path, pause=3), tmp_path / "out"
    with subprocess.Popen([*HPCREL, *run_words(job, out, 2)], stderr=subprocess.PIPE, start_new_session=True) as run:
        until((tmp_path / "called").exists)
        os.killpg(run.pid, signal.SIGINT)
        assert b"stopped on a signal" in run.communicate(timeout=120)[1]
    assert run.returncode == 4


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("if RANK == 1: raise ValueError('bad mesh')\nreturn 3 - a", "bad mesh"),
        ("return (a + 4) ** 0.5", "NaN"),
    ],
)
def test_an_error_on_any_rank_ends_the_job_with_one_message(body, words, tmp_path):
    done = start(3, "run", python_job(tmp_path, body), "--out", tmp_path / "out").wait()
    assert done.returncode == 3
    assert done.stderr.count(words) == 1
    assert "Traceback" not in done.stderr


def test_a_rank_that_fails_alone_outside_any_unit_does_not_hang_the_others(tmp_path):
    job = python_job(tmp_path, "return 3 - a\n")
    with (tmp_path / "model.py").open("a") as file:
        file.write("if RANK == 1: raise OSError('no licence here')\n")
    done = start(2, "run", job, "--out", tmp_path / "out").wait()
    assert done.returncode == 2
    assert done.stderr.count("no licence here") == 1


def test_bad_input_is_reported_once(tmp_path):
    done = start(3, "run", JOBS / "cantilever.toml", "--out", tmp_path, "--set", "analysis.samples=0").wait()
    assert done.returncode == 2
    assert done.stderr.count("analysis.samples") == 1


def test_a_script_under_mpiexec_gets_the_result_on_every_rank(tmp_path):
    script = f"""
        import os, pathlib
        import hpcrel as hr
        result = hr.run_job({str(JOBS / "cantilever.toml")!r})
        pathlib.Path(f"{{os.getpid()}}.txt").write_text(f"{{result.run['ranks']}} {{result['deflection'].failures}}")
    """
    subprocess.run(
        launch_command(2, [sys.executable, "-c", textwrap.dedent(script)]), cwd=tmp_path, check=True, timeout=200
    )
    failures = hr.run_job(JOBS / "cantilever.toml")["deflection"].failures
    assert [file.read_text() for file in tmp_path.glob("*.txt")] == [f"2 {failures}"] * 2


def test_a_serial_run_needs_no_mpi_library(tmp_path):
    missing = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    assert command("run", JOBS / "bracket.toml", "--out", tmp_path, env=missing).returncode == 0
    launched = command("run", JOBS / "bracket.toml", "--out", tmp_path, env=missing | {"PMI_SIZE": "2"})
    assert launched.returncode == 2
    assert "no MPI library" in launched.stderr


def test_ranks_that_start_as_singletons_are_refused(tmp_path):
    """This launcher starts the process, but gives it no way to find the others."""
    launcher = tmp_path / "launcher"
    launcher.write_text('#!/bin/sh\n[ "$1" = -n ] && shift 2 && exec "$@"\n')
    launcher.chmod(0o755)
    done = command(
        "run", JOBS / "bracket.toml", "-n", 2, "--out", tmp_path / "out", env={"HPCREL_MPIEXEC": str(launcher)}
    )
    assert done.returncode == 2
    assert "started 2 ranks (-n), but MPI sees 1" in done.stderr
    assert not (tmp_path / "out").exists()


def test_each_rank_has_one_thread_of_blas_and_of_numba(tmp_path):
    job = python_job(
        tmp_path,
        "import numba, threadpoolctl\n"
        "threads = {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} | {numba.get_num_threads()}\n"
        "assert threads == {1}, threads\nreturn 3 - a",
    )
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    words = [*HPCREL, "run", job, "-n", "2", "--out", tmp_path / "out", "--set", "analysis.samples=2e4"]
    done = subprocess.run(words, env=environment | {"OPENBLAS_NUM_THREADS": "8"}, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stderr


def test_ranks_do_not_wait_for_ever_for_one_that_died_before_it_joined(tmp_path):
    script = """
        import os, sys
        from hpcrel.cli import main, ranks
        ranks.JOINING_SECONDS = 1
        sys.exit(0 if os.environ.get("PMI_RANK", os.environ.get("PMIX_RANK")) == "1" else main.main(sys.argv[1:]))
    """
    words = [sys.executable, "-c", textwrap.dedent(script), "run", str(JOBS / "bracket.toml")]
    assert subprocess.run(launch_command(2, words), cwd=tmp_path, capture_output=True, timeout=60).returncode != 0
