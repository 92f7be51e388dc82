import numpy as np

from hpcrel.reliability.search.batched_guard import Guard


def test_the_nearest_point_on_the_origins_side_gives_beta():
    guard = Guard(np.array([1.0, -1.0, 1.0, 1.0, np.nan]))
    for betas in ([3.0, -2.0, -1.0, np.nan, -1.0], [2.5, -4.0, 5.0, np.nan, -1.0]):
        guard.record(guard.distances(np.array(betas)))
    np.testing.assert_array_equal(guard.indices(), [2.5, -2.0, 5.0, np.inf, np.nan])


def test_evidence_of_a_nearer_surface_holds_until_a_search_gets_there():
    guard = Guard(np.ones(3))
    guard.record(np.array([3.0, 3.0, np.inf]))
    guard.limit(np.array([4.0, 2.0, 2.0]))
    np.testing.assert_array_equal(guard.indices(), [3.0, np.nan, np.nan])
    guard.record(np.full(3, 1.5))
    guard.reject(np.array([2]))
    np.testing.assert_array_equal(guard.indices(), [1.5, 1.5, np.nan])


def test_probes_beyond_the_surface_or_without_a_value_are_found():
    heights = np.array([1.5, -1.0, np.nan, 9.0])
    guard = Guard(np.array([1.5, -1.0, 1.0, 9.0]))
    probes = np.tile([-2.0, 1.0, 2.0], (1, 4, 1))
    across = guard.across(lambda u, columns: heights[columns] - u[0], probes, np.arange(4))
    assert across.tolist() == [[False, False, True], [True, False, False], [True] * 3, [False] * 3]
