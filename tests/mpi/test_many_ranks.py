"""Far more ranks than cores."""

import pytest

import hpcrel as hr
from runs import PATTERNS, assert_serial_digits, start
from support import JOBS, digits, run_json, run_words


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.long
def test_sixteen_ranks_give_the_digits_of_one(pattern, tmp_path):
    job, settings, _ = PATTERNS[pattern]
    done = start(16, *run_words(job, tmp_path, settings=settings)).wait()
    assert done.returncode == 0, done.stderr
    assert assert_serial_digits(tmp_path, job, settings)["ranks"] == 16


def test_sixteen_ranks_that_get_their_code_and_their_points_from_rank_0(tmp_path):
    settings = {"analysis.samples": 1000, "sweep.seed": list(range(140))}
    result = run_json(JOBS / "cantilever.toml", tmp_path, 16, settings)
    assert result["run"]["ranks"] == 16
    assert digits(result) == digits(hr.run_job(JOBS / "cantilever.toml", settings))
