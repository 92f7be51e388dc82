"""Far more ranks than cores."""

import json

import hpcrel as hr
from runs import PATTERNS, WARM_UP
from support import JOBS, digits, run_json, run_words
from warm import warm_ranks


def test_sixteen_ranks_give_the_digits_of_one(tmp_path):
    with warm_ranks(*WARM_UP) as start:
        for name, (job, settings, _) in PATTERNS.items():
            done = start(16, *run_words(job, tmp_path / name, settings=settings)).wait()
            assert done.returncode == 0, done.stderr
            result = json.loads(done.stdout)
            assert result["run"]["ranks"] == 16
            assert digits(result) == digits(hr.run_job(job, settings)), name


def test_sixteen_ranks_that_get_their_code_and_their_points_from_rank_0(tmp_path):
    settings = {"analysis.samples": 1000, "sweep.seed": list(range(140))}
    result = run_json(JOBS / "cantilever.toml", tmp_path, 16, settings)
    assert result["run"]["ranks"] == 16
    assert digits(result) == digits(hr.run_job(JOBS / "cantilever.toml", settings))
