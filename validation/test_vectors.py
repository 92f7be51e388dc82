"""Vectors and fields at sizes that the quick tests cannot afford."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr

pytestmark = pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")


def test_a_field_of_ten_thousand_points():
    side = np.linspace(0, 10, 100)
    field = hr.RandomField(points=np.array(np.meshgrid(side, side)).reshape(2, -1), length=2)
    tracemalloc.start()
    problem = hr.Problem(variables={"f": hr.Normal(mean=10, std=1, field=field)}, limit_states={"g": "mean(f) - 8.8"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5e9
    # On a grid, the variance of the mean is a sum over the offsets between points.
    offsets = np.arange(-99, 100)
    pairs = 100 - np.abs(offsets)
    distances = side[1] * np.hypot(*np.meshgrid(offsets, offsets))
    variance = (np.outer(pairs, pairs) * np.exp(-distances / 2)).sum() / 100**4
    found = hr.reliability(problem, "form")["g"]
    assert found.pf == pytest.approx(stats.norm.sf(1.2 / np.sqrt(variance)), rel=0.005)
    assert found.checked == "confirmed"


def test_the_intervals_of_the_corroding_beam_cover():
    problem = hr.Problem(
        variables={"R": hr.Lognormal(mean=300, std=30), "S": hr.Gumbel(mean=100, std=20, size=50)},
        limit_states={"g": "min(R*(1 - 0.004*arange(1, 51)) - S)"},
    )
    intervals = [hr.reliability(problem, target_cov=0.03, seed=seed)["g"].ci95 for seed in range(40)]
    assert sum(low <= 2.9409e-3 <= high for low, high in intervals) >= 34
