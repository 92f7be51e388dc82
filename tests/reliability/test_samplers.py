"""The contract that every sampling method keeps."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.api.job_file import load_job
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import JOBS, assert_same_digits_everywhere, run_json, standard

Q = stats.norm.sf
FOUR_BRANCH = 2.2228e-3
SMALL = {
    "monte-carlo": hr.MonteCarlo(samples=50_000),
    "importance": hr.Importance(samples=2000, learning_evaluations=3000),
    "splitting": hr.Splitting(particles=2000),
    "auto": hr.Auto(max_evaluations=10_000),
}
LONG = {
    "monte-carlo": {"analysis.samples": 5e7},
    "importance": {"analysis.samples": 5e6},
    "splitting": {"analysis.particles": 1e6},
    "auto": {"analysis.max_evaluations": 5e6, "analysis.target_cov": 1e-4},
}
each_sampler = pytest.mark.parametrize("name", SMALL)


def covers(estimate, pf, stretch=1.0):
    low, high = (estimate.pf + stretch * (end - estimate.pf) for end in estimate.ci95)
    return low <= pf <= high


@each_sampler
@pytest.mark.long
def test_95_percent_of_the_intervals_cover_and_they_are_no_wider_than_needed(name):
    space, found = Space(Evaluator(load_job(JOBS / "four-branch.toml").problem)), []
    for seed in range(200):
        with space.run.seeded(seed):
            found.append(SMALL[name].estimate(space, ["g"])["g"])
    # A true 95% falls below 181 of 200 with probability 0.003.
    assert sum(covers(each, FOUR_BRANCH) for each in found) >= 181
    values, widths = np.array([each.pf for each in found]), [each.ci95[1] - each.ci95[0] for each in found]
    assert values.mean() == pytest.approx(FOUR_BRANCH, abs=3.5 * values.std() / np.sqrt(200))
    assert np.median(widths) < 1.4 * 3.92 * values.std()


@each_sampler
@pytest.mark.long
def test_the_same_digits_on_any_ranks_and_after_a_kill(name, tmp_path):
    assert_same_digits_everywhere("four-branch", tmp_path, {"analysis.method": name, **LONG[name]})


@each_sampler
@pytest.mark.parametrize(
    ("g", "pf"),
    [
        ("min(1, 3 - a)", Q(3)),
        ("ceil(3 - a) - 0.5", Q(3)),
        ("-1 - a", Q(-1)),
        ("a + b", 0.5),
        ("1e-9*(3 - a*b)", 9.8193e-3),
    ],
)
def test_plateaus_steps_likely_failure_and_small_units(name, g, pf):
    assert covers(hr.reliability(standard(g), SMALL[name])["g"], pf, stretch=2)


@each_sampler
def test_no_failure_gives_a_bound_and_certain_failure_gives_one(name):
    never, always = (hr.reliability(standard(g), SMALL[name])["g"] for g in ("1 + a**2", "a - 5000"))
    assert never.pf == never.ci95[0] == 0 < never.ci95[1] < 0.1
    assert "below" in never.warnings[0]
    assert always.pf == always.ci95[1] == 1 > always.ci95[0]


@each_sampler
def test_a_failed_run_is_never_safe(name):
    with pytest.raises(hr.ModelError) as caught:
        hr.reliability(standard("sqrt(a + 2) - 0.5"), SMALL[name])
    assert caught.value.point["a"] < -2
    found = hr.reliability(standard("sqrt(a + 2) - 0.5"), SMALL[name], on_failure="continue")["g"]
    assert found.pf_bounds == pytest.approx((0.01731, 0.04006), rel=0.3)
    assert found.pf == found.pf_bounds[1]


def test_ten_replicates_on_four_ranks_use_no_stream_twice(tmp_path):
    """`auto` draws for Monte Carlo, splitting and importance sampling in turn. The model records every point."""
    (tmp_path / "model.py").write_text(
        "import os\ndef g(a, b):\n"
        f"    with open({str(tmp_path)!r} + f'/{{os.getpid()}}.points', 'ab') as file:\n"
        "        file.write(b.tobytes() if b.size >= 100 else b'')\n"
        "    return 3.5 - a\n"
    )
    (tmp_path / "job.toml").write_text(
        "[variables]\n"
        + "".join(f'{name} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for name in "ab")
        + '[limit_states]\ng = { python = "model.py:g" }\n[analysis]\nmax_evaluations = 2e4\n'
        + f"[sweep]\nseed = {list(range(1, 11))}\n"
    )
    points = run_json(tmp_path / "job.toml", tmp_path / "out", 4)["points"]
    assert len({point["limit_states"]["g"]["pf"] for point in points}) == 10
    seen = Counter(np.concatenate([np.fromfile(path) for path in tmp_path.glob("*.points")]).tolist())
    assert len(seen) > 150_000
    assert max(seen.values()) == 1
