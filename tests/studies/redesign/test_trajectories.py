import numpy as np
import pytest
from scipy import stats

from hpcrel.runtime.streams import Stream
from hpcrel.studies.redesign.trajectories import Trajectories
from hpcrel.surrogate.kriging import interpolate
from redesign_reference import kriging

STD = 3.0


def model(inputs, anchored=True):
    generator = np.random.default_rng(inputs)
    points, values = 10 + generator.random((inputs, 15)), generator.normal(5, STD, 15)
    lengths = 0.2 * np.sqrt(inputs) * generator.uniform(0.7, 1.4, inputs)
    candidates = 10.5 + 0.03 * generator.standard_normal((inputs, 100)) if anchored else points
    error = interpolate(points, values, lengths, "gaussian", variance=STD**2)
    return Trajectories(error, candidates), kriging(points, values, lengths, STD), generator


def sample(trajectories, points, count):
    paths = trajectories.draw(Stream((1, "paths"), 0), count)
    return paths.values(np.tile(points, count), np.repeat(np.arange(count), points.shape[1])).reshape(count, -1)


@pytest.mark.parametrize(("inputs", "anchored"), [(2, True), (4, False), (7, True), (30, True)])
def test_paths_have_the_kriging_mean_and_covariance(inputs, anchored):
    trajectories, (mean, covariance), generator = model(inputs, anchored)
    # Among the anchors, among the data, and far outside both.
    points = 10.5 + generator.uniform(-1, 1, (inputs, 9)) * np.repeat([0.05, 0.5, 2.0], 3)
    count = 6000
    deviations = sample(trajectories, points, count) - mean(points)
    products = deviations[:, :, None] * deviations[:, None]
    assert np.abs(deviations.mean(axis=0) / deviations.std(axis=0)).max() < 4 / count**0.5
    assert np.abs((products.mean(axis=0) - covariance(points, points)) / products.std(axis=0)).max() < 4 / count**0.5
    assert np.diag(products.mean(axis=0)) == pytest.approx(np.diag(covariance(points, points)), rel=0.08)


@pytest.mark.parametrize("inputs", [2, 30])
def test_paths_pass_through_the_data(inputs):
    trajectories = model(inputs)[0]
    assert np.abs(sample(trajectories, trajectories.error.points, 50) - trajectories.error.values).max() < 1e-5 * STD


def test_paths_are_gaussian_near_the_anchors():
    trajectories, (mean, covariance), _ = model(2)
    point = np.array([[10.52], [10.47]])
    scores = (sample(trajectories, point, 6000)[:, 0] - mean(point)) / np.sqrt(covariance(point, point)[0])
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert abs(stats.kurtosis(scores)) < 0.2


def test_gradients_are_those_of_the_values():
    trajectories, _, generator = model(5)
    paths, points, which = trajectories.draw(Stream((1, "paths"), 0), 8), 10 + generator.random((5, 8)), np.arange(8)
    steps = 1e-5 * np.eye(5)[:, :, None]
    differences = [(paths.values(points + step, which) - paths.values(points - step, which)) / 2e-5 for step in steps]
    assert paths.gradients(points, which)[1] == pytest.approx(np.array(differences), abs=1e-5)
