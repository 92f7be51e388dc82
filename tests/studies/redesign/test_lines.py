import numpy as np
import pytest
from scipy import integrate, special, stats

from hpcrel.studies.redesign.lines import failure_probabilities


def probability(function, starts, level=1):
    return failure_probabilities(lambda v, _: function(v), 1, np.array(starts, float).T, level)


@pytest.mark.parametrize(("dimension", "tolerance"), [(2, 1e-6), (4, 1e-6), (5, 1e-4), (8, 0.005), (40, 0.02)])
def test_a_paraboloid_in_any_dimension(dimension, tolerance):
    axis, bend = np.ones(dimension) / dimension**0.5, 0.15 / dimension
    squares = stats.chi2(dimension - 1)
    expected = integrate.quad(lambda q: special.ndtr(-3 - bend * squares.ppf(q)), 0, 1)[0]
    found = probability(lambda v: 3 - axis @ v + bend * ((v**2).sum(axis=0) - (axis @ v) ** 2), [np.eye(dimension)[0]])
    assert found.pf[0] == pytest.approx(expected, rel=tolerance)


def test_overlapping_ways_of_failing_count_once():
    found = probability(lambda v: np.minimum(1.5 - v[0], 2 - v[1]), [[1.5, 0], [0, 2]], level=3)
    assert found.pf[0] == pytest.approx(1 - special.ndtr(1.5) * special.ndtr(2), rel=0.005)


def test_nan_is_a_failure_and_is_reported():
    found = probability(lambda v: np.where(v[0] > 2, np.nan, 3 - v[0]), [[3, 0]])
    assert found.pf[0] == found.undefined[0] == pytest.approx(special.ndtr(-2), rel=1e-5)
    assert found.undefined_at[0, 0] > 2


@pytest.mark.parametrize(("value", "pf"), [(1.0, 0), (-1.0, 1)])
def test_a_function_that_never_crosses(value, pf):
    assert probability(lambda v: np.full(v.shape[1], value), [[3, 0]]).pf[0] == pytest.approx(pf, abs=1e-12)
