import pytest

from support import assert_same_digits_everywhere


@pytest.mark.long
def test_sequential_sampling_has_the_same_digits_everywhere(tmp_path):
    settings = {"surrogate.batch": 2, "surrogate.transform": "log", "limit_states.stress.costly": True}
    assert_same_digits_everywhere("i-beam-surrogate", tmp_path, settings)


@pytest.mark.long
def test_a_front_has_the_same_digits_everywhere(tmp_path):
    settings = {"analysis.weights": [], "analysis.cost_limits": [250, 300]}
    assert_same_digits_everywhere("i-beam-pareto", tmp_path, settings)


@pytest.mark.long
def test_a_learnt_collapse_has_the_same_digits_everywhere(tmp_path):
    settings = {"limit_states.g": "3 - b + 0.1*a^2 + 0*sqrt(2.5 - a)", "surrogate.batch": 4}
    settings |= {"analysis.on_failure": "collapse", "analysis.samples": 1e5}
    assert_same_digits_everywhere("four-branch-surrogate", tmp_path, settings)
