import numpy as np

from hpcrel.surrogate.metamodel import Fitting, fit_metamodel


def test_runs_that_crowd_at_the_edge_of_failure_do_not_condemn_the_far_side():
    a, b = np.array([[2.9, 3.1]] * 5).ravel(), np.repeat(np.linspace(-2, 2, 5), 2)
    x = np.hstack([[a, b], [[-4], [4]]])
    model = fit_metamodel(x, np.where(x[0] > 3, np.nan, 5 - x[1]), {}, True, Fitting())
    points = np.array([[0, 2, 2.95, 3, 3.5, 9], [0, 0, 0, 0, 0, 0]], float)
    assert np.isnan(model.predict(points)).tolist() == [False, False, False, True, True, True]
    assert (model.hole_doubt(points) > 0).tolist() == [False, False, True, True, False, False]
