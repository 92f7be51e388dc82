import numpy as np
import pytest

from hpcrel.design.batched_sqp import Bounds, Expansion, minimise

BOX = Bounds(lower=np.full(2, 0.1), upper=np.full(2, 5.0), scale=np.full(2, 4.9))
BOTH_CURVATURES = pytest.mark.parametrize("with_hessians", [False, True])


def least_cost(areas, with_hessians, bounds=BOX, complete=True):
    """The least 4x + y with xy ≥ area is 4 √area, at y = 4x."""

    def expand(designs, columns):
        x, y = designs
        values = np.column_stack([4 * x + y, x * y - areas[columns]])
        gradients = np.array([[4 + 0 * x, 1 + 0 * x], [y, x]]).transpose(2, 0, 1) * bounds.scale
        hessians = np.zeros((len(x), 2, 2, 2))
        hessians[:, 1, 0, 1] = hessians[:, 1, 1, 0] = bounds.scale.prod()
        return Expansion(values, gradients, hessians if with_hessians else None, complete)

    return minimise(expand, np.full((2, len(areas)), 2.0), bounds)


@BOTH_CURVATURES
def test_each_column_reaches_its_own_optimum(with_hessians):
    areas = np.linspace(0.5, 6, 12)
    found = least_cost(areas, with_hessians)
    assert found.solved.all()
    assert found.costs == pytest.approx(4 * np.sqrt(areas), rel=1e-4)
    assert found.designs == pytest.approx(np.sqrt(areas) * [[0.5], [2]], abs=1e-3)


@BOTH_CURVATURES
def test_an_impossible_column_is_stuck_and_one_without_a_value_is_only_unsolved(with_hessians):
    found = least_cost(np.array([4.0, 30.0, np.nan]), with_hessians)
    assert found.solved.tolist() == [True, False, False]
    assert found.stuck.tolist() == [False, True, False]
    assert np.isnan(found.costs[1:]).all()


@BOTH_CURVATURES
def test_a_column_with_a_constraint_left_out_is_never_solved(with_hessians):
    assert not least_cost(np.array([4.0]), with_hessians, complete=False).solved.any()


def test_with_hessians_an_optimum_many_scales_away_is_reached():
    unbounded = Bounds(lower=np.full(2, 0.1), upper=np.full(2, np.inf), scale=np.ones(2))
    found = least_cost(np.array([1e4]), with_hessians=True, bounds=unbounded)
    assert found.designs[:, 0] == pytest.approx([50, 200])
