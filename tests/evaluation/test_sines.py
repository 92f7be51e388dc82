"""The formula kernel's own sine and cosine, against the C library's."""

import math

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator


def evaluated(function, angles):
    problem = hr.Problem(variables={"x": hr.Normal(mean=0, std=1)}, limit_states={"g": f"{function}(x)"})
    return Evaluator(problem).values(["g"], np.array([angles], dtype=float), keep_nan=True)[0]


@pytest.mark.parametrize("function", ["sin", "cos"])
def test_they_are_within_2_ulp_at_any_size_and_near_their_zeros(function):
    generator = np.random.default_rng(1)
    sizes = generator.choice([-1, 1], 20_000) * 10 ** generator.uniform(-12, 18, 20_000)
    angles = np.concatenate([sizes, generator.uniform(-7, 7, 50_000), np.arange(70_000) * (math.pi / 2)])
    found = evaluated(function, angles)
    np.testing.assert_array_max_ulp(found, list(map(getattr(math, function), angles)), 2)
    assert np.abs(found).max() == 1
    assert (evaluated(function, angles[:300])[::7] == evaluated(function, angles[:300:7])).all()


def test_the_special_values_are_kept():
    assert evaluated("sin", [0, math.pi / 2, 1e-300]).tolist() == [0, 1, 1e-300]
    assert evaluated("cos", [0, math.pi]).tolist() == [1, -1]
    assert np.isnan(evaluated("sin", [math.nan, math.inf, -math.inf])).all()
