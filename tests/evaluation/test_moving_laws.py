import math

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.moving_laws import mean_points, stated_means
from hpcrel.evaluation.space import Space

DESIGNS = np.array([[1.0, 2.0, 3.0]])


@pytest.fixture
def space():
    variables = {
        "plain": hr.Normal(mean="2*d", std="0.1*d"),
        "by_logarithm": hr.Lognormal(log_mean="log(d)", log_std=0.2),
        "cut": hr.Normal(mean="d", std=1, truncate=(0, 50)),
        "still": hr.Normal(mean=7, std=1),
    }
    design = {"d": {"start": 2, "lower": 1, "upper": 3}}
    return Space(Evaluator(hr.Problem(design=design, variables=variables, limit_states={"g": "plain - cut"})))


def test_expected_values_follow_the_design(space):
    (d,) = DESIGNS
    expected = [2 * d, d * math.exp(0.02), d + stats.norm.pdf(d) / stats.norm.cdf(d), [7] * 3, d]
    np.testing.assert_allclose(mean_points(space, DESIGNS), expected, rtol=1e-8)


def test_moving_parameters_need_not_count_as_evaluations(space):
    assert space.mean_point[0, 0] == 4
    before = space.evaluator.evaluations
    _, parameters = stated_means(space, DESIGNS, counted=False)
    assert parameters["plain", "std"] == pytest.approx([0.1, 0.2, 0.3])
    assert space.evaluator.evaluations == before
