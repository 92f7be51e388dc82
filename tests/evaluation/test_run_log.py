"""Costly Python functions: each distinct point is run once, whatever asks for it and however often the job starts."""

import json
import os
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.evaluation import functions
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.run_log import ModelRun, RunLog, key_of
from hpcrel.runtime import work_folder
from hpcrel.runtime.run import Run
from support import digits, standard


class Script:
    """What the model does besides computing; an instance, so that it stays out of the digest."""

    def __init__(self):
        self.points, self.stop_at, self.broken = [], None, False


script = Script()


@pytest.fixture(autouse=True)
def fresh_script():
    script.__init__()


def margin(a, b):
    script.points.append((a, b))
    if len(script.points) == script.stop_at:
        os.kill(os.getpid(), signal.SIGUSR1)
    if script.broken and a < -1:
        raise OSError("no licence")
    return 2 - a + 0.1 * b**2


def costly(**fields):
    return standard({"python": margin, "costly": True}, **fields)


def test_a_point_is_run_once_and_counted_once():
    result = hr.reliability(costly(), "form")
    assert result["g"].beta == pytest.approx(2, abs=1e-6)
    assert len(script.points) == len(set(script.points)) == result.model_runs < result["g"].evaluations


def test_evaluators_of_one_run_share_the_runs():
    first = Evaluator(costly())
    points = np.array([[0.0, 1.0, 0.0], [0.0, 2.0, 0.0]])
    for evaluator in (first, Evaluator(costly(), first.run)):
        assert evaluator.values(["g"], points)[0] == pytest.approx([2, 1.4, 2])
    assert script.points == [(0, 0), (1, 2)]


def test_a_signal_stops_within_the_batch_and_the_resumed_job_repeats_no_run(tmp_path):
    expected = digits(hr.reliability(costly(), samples=60, method="monte-carlo"))
    script.__init__()
    script.stop_at = 25
    with pytest.raises(hr.Stopped):
        hr.reliability(costly(), "monte-carlo", samples=60, out=tmp_path)
    assert len(script.points) == 25
    resumed = hr.reliability(costly(), "monte-carlo", samples=60, out=tmp_path)
    assert len(script.points) == len(set(script.points)) == resumed.model_runs == 60
    assert digits(resumed) == expected


def test_a_failure_that_stopped_the_job_is_tried_again_on_resuming(tmp_path):
    script.broken = True
    with pytest.raises(hr.ModelError, match="no licence") as caught:
        hr.reliability(costly(), "monte-carlo", samples=60, out=tmp_path)
    assert tuple(caught.value.point.values()) == script.points[-1]
    script.broken = False
    assert hr.reliability(costly(), "monte-carlo", samples=60, out=tmp_path).model_runs == 60
    assert len(script.points) == 61


def test_a_changed_constant_does_not_meet_the_runs_of_the_old_one():
    problem = standard({"python": lambda a, b, c: c - a, "costly": True}, constants={"c": 1})
    result = hr.reliability(problem, "form", sweep={"constants.c": [1, 2]})
    assert [point["g"].beta for point in result.points] == pytest.approx([1, 2])


def test_slow_calls_of_a_plain_function_survive_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(functions, "SLOW_SECONDS", 0)
    problem, script.stop_at = standard({"python": margin, "vectorized": False}), 25
    with pytest.raises(hr.Stopped):
        hr.reliability(problem, "monte-carlo", samples=60, out=tmp_path)
    assert len(script.points) == 25
    assert hr.reliability(problem, "monte-carlo", samples=60, out=tmp_path).model_runs == len(script.points) == 60


def found_in(folder, store=None):
    log = RunLog(folder, store)
    log.load()
    return {key: run.outputs for key, run in log.runs.items()}


def test_a_log_cut_at_any_byte_gives_the_whole_runs_before_the_cut_and_those_after(tmp_path):
    points = [{"a": n / 3} for n in range(2000) if key_of({"a": n / 3}).startswith("00")][:3]
    for point in points[:2]:
        RunLog(tmp_path).write(point, ModelRun(outputs=[point["a"] * 7, np.inf]), 0)
    (file,) = tmp_path.glob("*.jsonl")
    content = file.read_bytes()
    for cut in range(len(content) + 1):
        file.write_bytes(content[:cut])
        RunLog(tmp_path).write(points[2], ModelRun(outputs=[points[2]["a"] * 7, np.inf]), 0)
        whole = [*points[: content[: cut + 1].count(b"\n")], points[2]]
        assert found_in(tmp_path) == {key_of(point): [point["a"] * 7, np.inf] for point in whole}


def test_a_file_of_another_name_is_sorted_in_and_its_damage_is_passed_over(tmp_path):
    line = json.dumps({"inputs": {"a": 1.0}, "outputs": [2.0]}).encode() + b"\n"
    (tmp_path / "other.jsonl").write_bytes(b"\0\0\xff\n[1]\n" + line + line[:20])
    assert found_in(tmp_path) == found_in(tmp_path) == {key_of({"a": 1.0}): [2.0]}
    assert not (tmp_path / "other.jsonl").exists()


def test_the_opens_for_a_run_do_not_grow_with_the_ranks(tmp_path, monkeypatch):
    opened = []
    real_open = Path.open
    monkeypatch.setattr(Path, "open", lambda path, *rest, **keys: opened.append(path) or real_open(path, *rest, **keys))
    ranks = [Evaluator(costly(), Run(folder=tmp_path)) for _ in range(32)]
    for number in range(256):
        ranks[number % 32].values(["g"], np.full((2, 1), float(number)))
    assert 256 <= len(opened) <= 4 * 256
    ranks[5].values(["g"], np.tile(np.arange(256.0), (2, 1)))
    assert len(script.points) == 256


def stored(store, **fields):
    solver = hr.Solver(python=lambda a, b: {"y": margin(a, b)}, outputs=["y"], store=store)
    return standard("y", solvers={"s": solver}, **fields)


def test_jobs_share_a_store_and_each_folder_stays_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("PROJECT", str(tmp_path))
    hr.reliability(stored(None), "monte-carlo", samples=10, out=tmp_path / "first")
    hr.reliability(stored("$PROJECT/store"), "monte-carlo", samples=20, out=tmp_path / "first")
    second = hr.reliability(stored(tmp_path / "store"), "monte-carlo", samples=30, out=tmp_path / "second")
    hr.reliability(stored(tmp_path / "store"), "monte-carlo", samples=30)
    assert len(script.points) == second.model_runs == 30
    assert len(found_in(*(tmp_path / "second").glob("run.work/runs/*"))) == 30
    monkeypatch.delenv("PROJECT")
    with pytest.raises(hr.InputError, match=r"solvers\.s\.store: the environment variable PROJECT is not set"):
        hr.reliability(stored("$PROJECT/store"), "form")


def test_one_jobs_failures_do_not_reach_another_through_the_store(tmp_path):
    problem = stored(tmp_path / "store", on_failure="continue")
    script.broken = True
    failed = hr.reliability(problem, "monte-carlo", samples=30, out=tmp_path / "first")["g"].failed_runs
    script.broken = False
    assert hr.reliability(problem, "monte-carlo", samples=30, out=tmp_path / "second")["g"].failed_runs is None
    assert len(script.points) == 30 + failed


def test_a_changed_job_may_keep_the_runs_and_fresh_alone_sets_them_aside(tmp_path, capfd):
    def run(target, **options):
        return hr.reliability(costly(), "monte-carlo", samples=20, target_beta=target, out=tmp_path, **options)

    run(1)
    with pytest.raises(hr.InputError, match=r"different job.*--keep-runs"):
        run(2)
    with pytest.raises(hr.InputError, match="goes with --fresh"):
        run(2, keep_runs=True)
    assert run(2, fresh=True, keep_runs=True).model_runs == len(script.points) == 20
    run(3, fresh=True, progress=True)
    assert len(script.points) == 40
    assert f"set aside in {tmp_path / 'run.work.previous'}" in capfd.readouterr().err
    # A run that has logged nothing does not push them out.
    for _ in range(2):
        hr.reliability(standard("3 - a"), "form", out=tmp_path, fresh=True)
    (tmp_path / "run.work.previous").rename(tmp_path / "run.work")
    run(4, fresh=True, keep_runs=True)
    assert len(script.points) == 40


def test_the_parts_of_a_sweep_keep_their_runs_and_nothing_else(tmp_path):
    part = tmp_path / "run.work/parts/1-of-2"
    kept = [tmp_path / "run.work/runs/m/00.jsonl", part / "run.work/runs/m/00.jsonl"]
    others = [part / "run.h5", part / "run.work/populations/p", tmp_path / "run.work/parts/2-of-2/run.h5"]
    for path in kept + others:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    work_folder.clear(tmp_path)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(kept)


def test_a_model_may_change_the_working_folder(tmp_path, monkeypatch):
    def wandering(a):
        os.chdir(tempfile.mkdtemp(dir=tmp_path))
        return 3 - a

    monkeypatch.chdir(tmp_path)
    hr.reliability(standard({"python": wandering, "costly": True}), "monte-carlo", samples=5, out="out")
    assert json.loads(Path("out/result.json").read_text())["model_runs"] == 5
    assert len(found_in(*tmp_path.glob("out/run.work/runs/*"))) == 5
