"""A sweep in parts, as a job array runs it."""

import json

import pytest

from runs import assert_serial_digits, cli
from support import JOBS, run_words

JOB = JOBS / "cantilever.toml"
SWEEP = {"analysis.samples": 1e5, "sweep.seed": [1, 2, 3, 4, 5]}


def test_parts_merge_into_the_serial_result_only_when_all_are_there(tmp_path, capfd):
    words = run_words(JOB, tmp_path, settings=SWEEP)
    for part in ("3/3", "1/3"):
        assert cli(capfd, *words, "--part", part)[0] == 0
    assert "parts: 2 of 3" in cli(capfd, "status", tmp_path)[1]
    status, _, errors = cli(capfd, *words, "--merge")
    assert status == 4
    assert "no part has finished the point seed = 2" in errors
    assert not (tmp_path / "result.json").exists()
    assert cli(capfd, *words, "--part", "2/3")[0] == 0
    assert cli(capfd, *words, "--merge")[0] == 0
    assert_serial_digits(tmp_path, JOB, SWEEP)


def test_a_plain_run_finishes_what_parts_began(tmp_path, capfd):
    words = run_words(JOB, tmp_path, settings=SWEEP)
    assert cli(capfd, *words, "--part", "1/2")[0] == 0
    assert cli(capfd, *words)[0] == 0
    assert_serial_digits(tmp_path, JOB, SWEEP)


def test_the_parts_of_another_job_are_not_merged(tmp_path, capfd):
    other = SWEEP | {"variables.w.mean": 2.5}
    assert cli(capfd, *run_words(JOB, tmp_path, settings=other), "--part", "1/1")[0] == 0
    status, _, errors = cli(capfd, *run_words(JOB, tmp_path, settings=SWEEP), "--merge")
    assert status == 2
    assert "parts of a different job: variables.w.mean was 2.5 and is now 2.45. " in errors


def test_a_point_whose_model_failed_is_merged_as_such(tmp_path, capfd):
    words = run_words(
        JOB, tmp_path, settings={"analysis.samples": 1e4, "sweep.limit_states.deflection": ["w", "sqrt(-w)"]}
    )
    assert [cli(capfd, *words, "--part", part)[0] for part in ("1/2", "2/2")] == [0, 3]
    for _ in range(2):
        status, output, _ = cli(capfd, *words, "--merge")
        assert status == 3
        assert [point["status"] for point in json.loads(output)["points"]] == ["converged", "model-failed"]


def test_only_a_sweep_has_parts(tmp_path, capfd):
    assert "[sweep]" in cli(capfd, "run", JOB, "--out", tmp_path, "--part", "1/2")[2]
    assert "too few for 6 parts" in cli(capfd, *run_words(JOB, tmp_path, settings=SWEEP), "--part", "1/6")[2]


@pytest.mark.parametrize(("slip", "status"), [("seed=2", 2), ("analysis.samples=2e4", 4)])
def test_a_merge_with_the_wrong_settings_does_not_lock_the_parts_away(slip, status, tmp_path, capfd):
    words = ["run", JOBS / "cantilever.toml", "--out", tmp_path, "--set", "sweep.variables.fx.mean=[400, 500]"]
    words += ["--set", "analysis.samples=1e4"]
    assert cli(capfd, *words, "--part", "1/1")[0] == 0
    assert cli(capfd, *words, "--merge", "--set", slip)[0] == status
    assert cli(capfd, *words, "--merge")[0] == 0
