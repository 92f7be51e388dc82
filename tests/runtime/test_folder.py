"""Nothing is lost: locks, full disks, damage, changed jobs and extensions."""

import errno
import json
import os
import signal
import subprocess

import pytest

import hpcrel as hr
from hpcrel.evaluation import trial
from hpcrel.runtime import folder, lock, session
from hpcrel.runtime.checkpoint import read_checkpoint, write_checkpoint
from runs import PATTERNS, assert_serial_digits, cli, has_sampled, held_job, release, until
from support import HPCREL, JOBS, digits, run_words, standard

UNIT = 4096
CANTILEVER = JOBS / "cantilever.toml"
SMALL = {"analysis.samples": 1e5}


class Model:
    """Counts its points, and can signal this process or fail at one of its calls."""

    __slots__ = ("calls", "events", "points")  # a __dict__ would count as part of the job

    def __init__(self):
        self.points, self.calls, self.events = 0, 0, {}

    def __call__(self, a):
        if len(a) <= trial.POINTS:
            return 2 - a
        self.points, self.calls = self.points + len(a), self.calls + 1
        self.events.get(self.calls, lambda: None)()
        return 2 - a

    def run(self, out=None, units=20, events=(), **settings):
        self.points, self.calls, self.events = 0, 0, dict(events)
        problem = standard(hr.LimitState(python=self), "a")
        return hr.reliability(problem, "monte-carlo", samples=units * UNIT, out=out, **settings)


def send(number):
    return lambda: os.kill(os.getpid(), number)


def stopped_halfway(model, out, number=signal.SIGUSR1, **settings):
    with pytest.raises(hr.Stopped):
        model.run(out, events={10: send(number)}, **settings)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_loses_no_unit_and_only_usr1_invites_a_requeue(number, tmp_path):
    model = Model()
    stopped_halfway(model, tmp_path, number)
    before = model.points
    assert before <= 10 * UNIT
    assert (tmp_path / ".resumable").exists() == (number == signal.SIGUSR1)
    resumed = model.run(tmp_path)
    assert before + model.points <= 21 * UNIT
    assert not (tmp_path / ".resumable").exists()
    assert digits(resumed) == digits(model.run())


def test_an_attempt_that_saves_nothing_new_invites_no_requeue(tmp_path):
    stopped_halfway(Model(), tmp_path)
    job = read_checkpoint(tmp_path / "run.h5").job
    with pytest.raises(hr.Stopped), session.open_session(job, session.Execution(out=tmp_path), session.World()):
        raise hr.Stopped("inside the first unit")
    assert not (tmp_path / ".resumable").exists()


def test_a_second_ctrl_c_gets_the_user_out_of_an_endless_unit(tmp_path):
    job = held_job(tmp_path, pause=1000)
    with subprocess.Popen([*HPCREL, *run_words(job, tmp_path / "out")], stderr=subprocess.PIPE) as process:
        until((tmp_path / "called").exists)
        process.send_signal(signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.5)
        process.send_signal(signal.SIGINT)
        process.wait(60)
        assert (process.returncode, process.stderr.read()) == (130, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_comes_too_late_reaches_the_callers_handler(number, tmp_path):
    # The test brings its own handler: a process that a shell starts in the background inherits SIGINT as ignored.
    received = []
    inherited = signal.signal(number, lambda got, _: received.append(got))
    try:
        with session.open_session({}, session.Execution(out=tmp_path), session.World()):
            send(number)()
            assert received == []
    finally:
        signal.signal(number, inherited)
    assert received == [number]


def test_a_second_run_is_refused_but_a_dead_one_does_not_block(tmp_path, capfd):
    job, out = held_job(tmp_path, pause=0.1), tmp_path / "out"
    with subprocess.Popen([*HPCREL, *run_words(job, out, every=0)], stderr=subprocess.DEVNULL) as first:
        try:
            until(lambda: has_sampled(out, 8 * UNIT))
            for extra in ([], ["--fresh"]):
                status, _, errors = cli(capfd, "run", job, "--out", out, *extra)
                assert status == 2
                assert f"another run is using {out} (process {first.pid} on" in errors
            seen = json.loads(cli(capfd, "status", out, "--json")[1])
            assert seen["state"] == "running"
            assert seen["progress"][0]["seconds_left"] > 0
            assert "largest Pf 0.00" in cli(capfd, "status", out)[1]
        finally:
            first.kill()
    assert ": interrupted" in cli(capfd, "status", out)[1]
    release(job)
    assert cli(capfd, "run", job, "--out", out)[0] == 0
    assert assert_serial_digits(out, job)["resumed"]
    assert ": finished (converged)" in cli(capfd, "status", out)[1]


def test_a_file_system_without_locks_gets_a_note(tmp_path, monkeypatch, capfd):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock, "_try", unsupported)
    status, _, errors = cli(capfd, *run_words(CANTILEVER, tmp_path, settings=SMALL))
    assert status == 0
    assert "cannot be locked" in errors


def fill_disk(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    return lambda: monkeypatch.setattr(os, "fsync", full)


def test_a_run_outlasts_a_disk_that_is_full_for_a_while(tmp_path, monkeypatch, capfd):
    model = Model()
    result = model.run(
        tmp_path, events={5: fill_disk(monkeypatch), 9: monkeypatch.undo}, checkpoint_every=0, progress=True
    )
    assert "No space left on device; the run goes on" in capfd.readouterr().err
    assert digits(json.loads((tmp_path / "result.json").read_text())) == digits(result) == digits(model.run())


@pytest.mark.parametrize("stop", [False, True])
def test_a_disk_that_stays_full_leaves_the_last_checkpoint(stop, tmp_path, monkeypatch):
    model, events = Model(), {10: fill_disk(monkeypatch)} | ({15: send(signal.SIGUSR1)} if stop else {})
    with pytest.raises(hr.StorageError, match="No space left") as caught:
        model.run(tmp_path, events=events, checkpoint_every=0)
    monkeypatch.undo()
    assert not list(tmp_path.glob(".*.draft"))
    expected = digits(model.run())
    assert stop or digits(caught.value.result) == expected
    assert digits(model.run(tmp_path)) == expected
    assert model.points < 19 * UNIT


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path, capfd):
    (tmp_path / "file").touch()
    status, _, errors = cli(capfd, "run", CANTILEVER, "--out", tmp_path / "file" / "out")
    assert status == 2
    assert "cannot write in" in errors


DAMAGE = {
    "cut short": lambda content: content[: len(content) // 2],
    "empty": lambda content: b"",
    "one bit": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(damage, tmp_path):
    model, newest = Model(), tmp_path / "run.h5"
    stopped_halfway(model, tmp_path, checkpoint_every=0)
    newest.write_bytes(DAMAGE[damage](newest.read_bytes()))
    resumed = model.run(tmp_path)
    assert model.points < 19 * UNIT
    assert digits(resumed) == digits(model.run())


def test_when_both_checkpoints_are_damaged_the_user_decides(tmp_path):
    stopped_halfway(Model(), tmp_path)
    for path in tmp_path.glob("*.h5"):
        path.write_bytes(b"rubbish")
    with pytest.raises(hr.InputError, match="--fresh"):
        Model().run(tmp_path)
    assert (tmp_path / "run.h5").read_bytes() == b"rubbish"
    assert not Model().run(tmp_path, fresh=True).run["resumed"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"seed": 2}, "seed was 1 and is now 2"), ({"analysis.samples": 9e4}, "samples was 100000 and is now 90000")],
)
def test_a_changed_job_is_refused_with_the_difference(settings, words, tmp_path):
    hr.run_job(CANTILEVER, SMALL, out=tmp_path)
    with pytest.raises(hr.InputError, match=words):
        hr.run_job(CANTILEVER, SMALL | settings, out=tmp_path)
    assert_serial_digits(tmp_path, CANTILEVER, SMALL)


def test_a_mended_job_replaces_a_false_start_but_not_a_long_run(tmp_path, monkeypatch):
    with pytest.raises(hr.ModelError):
        hr.reliability(standard("sqrt(a + 2)"), "monte-carlo", out=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(folder, "FALSE_START_SECONDS", 0)
        with pytest.raises(hr.InputError, match="different job"):
            hr.reliability(standard("a + 2"), "monte-carlo", out=tmp_path)
    assert not hr.reliability(standard("a + 2"), "monte-carlo", out=tmp_path).run["resumed"]


def test_leave_to_go_on_after_failed_runs_keeps_the_run(tmp_path):
    lenient = standard("sqrt(a + 4) - 1", on_failure="continue")
    with pytest.raises(hr.ModelError):
        hr.reliability(standard("sqrt(a + 4) - 1"), "monte-carlo", out=tmp_path)
    result = hr.reliability(lenient, "monte-carlo", out=tmp_path)
    assert result.run["resumed"]
    assert digits(result) == digits(hr.reliability(lenient, "monte-carlo"))


@pytest.mark.parametrize("sweep", [{}, {"seed": [1, 2]}])
def test_more_samples_extend_a_finished_run(sweep, tmp_path):
    model, points = Model(), 2 if sweep else 1
    model.run(tmp_path, 20.5, sweep=sweep, checkpoint_every=0)
    extended = model.run(tmp_path, 30.25, sweep=sweep)
    assert model.points <= points * 11.25 * UNIT
    assert digits(extended) == digits(model.run(units=30.25, sweep=sweep))


def test_more_realisations_extend_a_finished_run(tmp_path):
    job, _, settings = PATTERNS["double-loop"]
    former = hr.run_job(job, settings | {"analysis.realisations": 20_001}, out=tmp_path)
    larger = settings | {"analysis.realisations": 30_003}
    hr.run_job(job, larger, out=tmp_path)
    assert assert_serial_digits(tmp_path, job, larger)["resumed"]
    assert digits(json.loads((tmp_path / "result.previous.json").read_text())) == digits(former)


def test_running_a_sweep_again_retries_only_the_points_whose_model_failed(tmp_path):
    def no_licence():
        raise OSError("no licence")

    model, sweep = Model(), {"seed": [1, 2, 3]}
    with pytest.raises(hr.AnalysisError) as caught:
        model.run(tmp_path, 1, dict.fromkeys(range(5, 99), no_licence), sweep=sweep)
    assert [point.status for point in caught.value.result.points] == ["converged", "converged", "model-failed"]
    with session.reserved_folder(read_checkpoint(tmp_path / "run.h5").job, tmp_path, fresh=False):
        pass  # as `hpcrel submit` does
    mended = model.run(tmp_path, 1, sweep=sweep)
    assert model.points == UNIT
    assert digits(mended) == digits(model.run(units=1, sweep=sweep))


def with_version(out, package, version):
    stored = read_checkpoint(out / "run.h5")
    stored.versions[package] = version
    write_checkpoint(out / "run.h5", stored)


def test_a_change_of_library_is_recorded_in_the_result(tmp_path):
    stopped_halfway(Model(), tmp_path)
    with_version(tmp_path, "numpy", "1.0")
    for _ in range(2):
        assert [versions["numpy"] for versions in Model().run(tmp_path).run["earlier_versions"]] == ["1.0"]


@pytest.mark.parametrize("version", ["0.9.0", "99.0.0"])
def test_sums_of_a_series_that_is_not_declared_are_not_mixed_in(version, tmp_path):
    model = Model()
    stopped_halfway(model, tmp_path)
    with_version(tmp_path, "hpcrel", version)
    resumed = model.run(tmp_path)
    assert model.points == 20 * UNIT
    assert digits(resumed) == digits(model.run())
