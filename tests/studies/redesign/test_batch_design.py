import numpy as np
import pytest

from hpcrel.studies.redesign.batch_design import Bounds

AREAS = np.linspace(0.5, 20, 40)


def minimise(rows, lower, upper, count):
    lower, upper = np.array(lower, float), np.array(upper, float)
    starts = np.repeat((lower + upper)[:, None] / 2, count, axis=1)
    return Bounds(lower, upper, np.maximum(upper - lower, 1e-3)).minimise(rows, starts, np.arange(count))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_bounds_become_active_and_then_block(unit):
    """The least 4x + y with xy ≥ area has y = 4x, until a bound stops it."""
    found = minimise(
        lambda d, k: np.array([(4 * d[0] + d[1]) / unit, (d[0] * d[1] - AREAS[k]) * unit]), [0.5, 0.5], [3, 5], 40
    )
    possible = AREAS <= 15
    x = np.maximum(np.maximum(np.sqrt(AREAS) / 2, AREAS / 5), 0.5)
    assert (found.solved == possible).all()
    assert (found.blocked == ~possible).all()
    assert found.designs[:, possible] == pytest.approx(np.array([x, AREAS / x])[:, possible], abs=1e-6)


def test_an_equality_a_fixed_variable_and_a_model_that_ends_at_its_bound():
    def rows(d, k):
        assert (d[2] >= 0).all()
        equality = d[0] - 2 * d[1]
        return np.array([d[0] + d[1] + d[2] + d[2] ** 1.5, d[0] * d[1] * d[3] - AREAS[k], equality, -equality])

    found = minimise(rows, [0.1, 0.1, 0, 2], [9, 9, 1, 2], 40)
    y = np.sqrt(AREAS) / 2
    assert found.solved.all()
    assert found.designs == pytest.approx(np.array([2 * y, y, 0 * y, 2 + 0 * y]), abs=1e-6)


def test_a_column_without_a_value_is_not_solved():
    found = minimise(lambda d, k: np.array([d[0], np.where(k == 1, np.nan, d[0] - 1)]), [0], [4], 3)
    assert found.solved.tolist() == [True, False, True]
