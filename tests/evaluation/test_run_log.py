"""Costly Python functions: each distinct point is run once, whatever asks for it and however often the job starts."""

import json
import os
import signal

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.evaluation import sources
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.run_log import ModelRun, RunLog, key_of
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
    monkeypatch.setattr(sources, "SLOW_SECONDS", 0)
    problem, script.stop_at = standard({"python": margin, "vectorized": False}), 25
    with pytest.raises(hr.Stopped):
        hr.reliability(problem, "monte-carlo", samples=60, out=tmp_path)
    assert len(script.points) == 25
    assert hr.reliability(problem, "monte-carlo", samples=60, out=tmp_path).model_runs == len(script.points) == 60


def test_a_log_cut_at_any_byte_gives_the_whole_lines_before_the_cut(tmp_path):
    points = [{"a": value} for value in (0.1, -1e-300, 1 / 3)]
    writer = RunLog(tmp_path)
    for point in points:
        writer.write(point, ModelRun(outputs=[point["a"] * 7, np.inf]), 0)
    (file,) = tmp_path.glob("*.jsonl")
    content = file.read_bytes()
    for cut in range(len(content) + 1):
        file.write_bytes(content[:cut])
        found = {key: run.outputs for key, run in RunLog(tmp_path).runs.items()}
        assert found == {key_of(p): [p["a"] * 7, np.inf] for p in points[: content[:cut].count(b"\n")]}


def test_a_line_that_is_still_being_written_is_read_later_and_damage_is_passed_over(tmp_path):
    line = json.dumps({"inputs": {"a": 1.0}, "outputs": [2.0]}).encode() + b"\n"
    file = tmp_path / "other.jsonl"
    file.write_bytes(b"\0\0\xff\n[1]\n" + line[:20])
    log = RunLog(tmp_path)
    assert not log.runs
    with file.open("ab") as rest:
        rest.write(line[20:])
    log.refresh()
    assert log.runs[key_of({"a": 1.0})].outputs == [2.0]
