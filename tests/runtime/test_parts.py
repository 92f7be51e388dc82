"""A sweep in parts, as a job array runs it."""

import json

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
    assert cli(capfd, *run_words(JOB, tmp_path, settings=SWEEP), "--merge")[0] == 4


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
