import numpy as np
import pytest

from hpcrel.design.batched_sqp import Bounds
from hpcrel.studies.redesign.batch_design import cheapest_designs

AREAS = np.linspace(0.5, 20, 40)


def cheapest(rows, lower, upper, count):
    lower, upper = np.array(lower, float), np.array(upper, float)
    return cheapest_designs(rows, (lower + upper) / 2, count, Bounds(lower, upper, np.maximum(upper - lower, 1e-3)))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_bounds_become_active_and_the_greatest_margin_is_taken_beyond_them(unit):
    """The least 4x + y with xy ≥ area has y = 4x, until a bound stops it."""
    designs, solved = cheapest(
        lambda d, k: np.array([(4 * d[0] + d[1]) / unit, (d[0] * d[1] - AREAS[k]) * unit]), [0.5, 0.5], [3, 5], 40
    )
    areas = np.minimum(AREAS, 15)
    x = np.maximum(np.maximum(np.sqrt(areas) / 2, areas / 5), 0.5)
    assert solved.all()
    assert designs == pytest.approx(np.array([x, areas / x]), abs=1e-6)


def test_an_equality_a_fixed_variable_and_a_model_that_ends_at_its_bound():
    def rows(d, k):
        assert (d[2] >= 0).all()
        equality = d[0] - 2 * d[1]
        return np.array([d[0] + d[1] + d[2] + d[2] ** 1.5, d[0] * d[1] * d[3] - AREAS[k], equality, -equality])

    designs, solved = cheapest(rows, [0.1, 0.1, 0, 2], [9, 9, 1, 2], 40)
    y = np.sqrt(AREAS) / 2
    assert solved.all()
    assert designs == pytest.approx(np.array([2 * y, y, 0 * y, 2 + 0 * y]), abs=1e-6)


def test_a_column_without_a_value_is_not_solved():
    _, solved = cheapest(lambda d, k: np.array([d[0], np.where(k == 1, np.nan, d[0] - 1)]), [0], [4], 3)
    assert solved.tolist() == [True, False, True]
