import numpy as np
import pytest

from hpcrel.reliability.search.batched_search import lowest_points, nearest_points


def parabolas(heights, bends, scale=1.0):
    """g = height - a + bend (b - 0.5)²."""

    def gradients(u, columns):
        values = heights[columns] - u[0] + bends[columns] * (u[1] - 0.5) ** 2
        return scale * values, scale * np.array([-np.ones(len(columns)), 2 * bends[columns] * (u[1] - 0.5)])

    return gradients


@pytest.mark.parametrize(("scale", "idle"), [(1.0, 0.0), (1e-9, 0.3), (1e9, 1.0)])
def test_nearest_points_also_where_plain_hlrf_diverges(scale, idle):
    heights, bends = (grid.ravel() for grid in np.meshgrid([-1.0, 1.0, 3.0, 5.0], [-0.09, 0.0, 0.1, 0.3, 0.45]))
    found = nearest_points(parabolas(heights, bends, scale), np.zeros((2, heights.size)), idle=idle)
    b = np.linspace(-6, 6, 200_001)[:, None]
    exact = np.sign(heights) * np.hypot(heights + bends * (b - 0.5) ** 2, b).min(axis=0)
    np.testing.assert_allclose(found.beta, exact, atol=2e-5)
    np.testing.assert_allclose(np.linalg.norm(found.u, axis=0), np.abs(exact), atol=5e-3)


def test_searches_without_a_gradient_a_value_or_a_root_are_flagged():
    def gradients(u, columns):
        values = np.choose(columns, [3 - u[0], 1 + 0 * u[0], np.nan * u[0], 1 + np.exp(-u[0])])
        return values, np.choose(columns, [-1 + 0 * u, 0 * u, 1 + 0 * u, -np.exp(-u)])

    found = nearest_points(gradients, np.zeros((1, 4)))
    assert found.converged.tolist() == [True, False, False, False]
    assert found.beta[0] == 3


def test_lowest_points():
    bends, radii = np.array([0.0, 0.1, 0.4, -0.05]), np.array([3.0, 2.0, 3.0, 4.0])
    found = lowest_points(parabolas(np.full(4, 3.0), bends), np.zeros((2, 4)), radii)
    angle = np.linspace(0, 2 * np.pi, 200_001)[:, None]
    exact = (3 - radii * np.cos(angle) + bends * (radii * np.sin(angle) - 0.5) ** 2).min(axis=0)
    np.testing.assert_allclose(found.value, exact, atol=2e-5)


def test_the_tips_of_narrow_ellipses():
    """Steps without a safeguard overshoot them."""
    widths = np.array([1.0, 0.5, 0.3, 0.1])

    def gradients(u, columns):
        across, along = (u[0] - 1) / widths[columns], (u[1] - 8) / 4
        return across**2 + along**2 - 1, np.array([2 * across / widths[columns], along / 2])

    angle = np.linspace(0, 2 * np.pi, 200_001)[:, None]
    found = nearest_points(gradients, np.array([1 - widths, np.full(4, 8.0)]), iterations=100)
    np.testing.assert_allclose(
        found.beta, np.hypot(1 + widths * np.cos(angle), 8 + 4 * np.sin(angle)).min(0), atol=1e-5
    )
    lowest = lowest_points(gradients, np.repeat([[0.0], [3.0]], 4, axis=1), np.full(4, 3.0), 1e-9, iterations=100)
    exact = (((3 * np.cos(angle) - 1) / widths) ** 2 + ((3 * np.sin(angle) - 8) / 4) ** 2 - 1).min(axis=0)
    np.testing.assert_allclose(lowest.value, exact, atol=1e-5)
