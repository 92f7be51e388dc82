import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from hpcrel.runtime.packing import pack, unpack
from hpcrel.surrogate.improvement import expected_improvement, expected_relative_improvement
from hpcrel.surrogate.kriging import interpolate
from hpcrel.surrogate.latin_hypercube import latin_hypercube
from hpcrel.surrogate.likelihood import fit_kriging, likelihood, log_likelihood
from hpcrel.surrogate.metamodel import Fitting, fit_metamodel

KERNELS = {"matern": lambda scales: Matern(scales, nu=2.5), "gaussian": RBF}
both_kernels = pytest.mark.parametrize("kernel", KERNELS)


def sample(dimension, count, seed=0):
    x = np.random.default_rng(seed).random((dimension, count))
    return x, 5 + np.sin(3 * x[0]) + x[-1] * x.sum(axis=0)


def differences(function, x, step=1e-6):
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))[..., None]])


@both_kernels
@pytest.mark.parametrize("dimension", [1, 4, 7])
def test_it_is_scikit_learns_process_with_a_vague_constant(kernel, dimension):
    (x, y), new, scales = sample(dimension, 30), sample(dimension, 300, 1)[0], np.linspace(0.3, 0.9, dimension)
    model = interpolate(x, y, scales, kernel, nugget=1e-3, variance=1.0)
    peer = GaussianProcessRegressor(KERNELS[kernel](scales) + ConstantKernel(1e6), alpha=1e-3, optimizer=None)
    mean, covariance = peer.fit(x.T, y).predict(new.T, return_cov=True)
    assert model.predict(new) == pytest.approx(mean, abs=1e-4)
    assert model.std(new) == pytest.approx(np.sqrt(np.diag(covariance)), abs=1e-5)
    assert model.covariance(new[:, :5], new[:, :9]) == pytest.approx(covariance[:5, :9], abs=1e-6)
    assert model.gradient(new) == pytest.approx(differences(model.predict, new), abs=1e-6)


RIDGE = np.array([[2.0, -1.0, 0.5]])


def test_a_linear_trend_is_a_vague_plane_and_a_ridge_is_one_more_input():
    x, y = sample(3, 30)
    new = sample(3, 50, 1)[0]
    model = interpolate(x, y, 0.7, nugget=1e-3, variance=1.0, linear=True, ridges=RIDGE)
    kernel = Matern([0.7, 0.7, 0.7, 1], nu=2.5) + ConstantKernel(1e6) * DotProduct()
    peer = GaussianProcessRegressor(kernel, alpha=1e-3, optimizer=None).fit(np.vstack([x, RIDGE @ x]).T, y)
    mean, covariance = peer.predict(np.vstack([new, RIDGE @ new]).T, return_cov=True)
    assert model.predict(new) == pytest.approx(mean, abs=1e-4)
    assert model.covariance(new, new) == pytest.approx(covariance, abs=1e-5)
    assert model.gradient(new) == pytest.approx(differences(model.predict, new), abs=1e-6)
    stored = unpack(pack(model))
    assert [stored.predict(new[:, [i]])[0] for i in range(50)] == model.predict(new).tolist()
    assert np.array_equal(stored.std(new), model.std(new))


def test_the_restricted_likelihood_has_its_gradient():
    x, y = sample(3, 25)
    basis = np.vstack([np.ones(25), x])

    def at(parameters):
        scales, nugget, ridge = np.split(parameters[:, 0], [3, 4])
        return likelihood(x, y, np.exp(scales), "matern", np.exp(nugget[0]), basis, ridge[None])

    start = np.append(np.log([0.4, 0.7, 1.1, 1e-4]), RIDGE)[:, None]
    found = at(start)
    expected = differences(lambda parameters: at(parameters).value, start, 1e-5)
    assert [*found.by_scales, found.by_nugget, *RIDGE[0] @ found.by_metric] == pytest.approx(expected, rel=1e-5)


def test_cross_validation_finds_the_strength_and_the_power_law():
    def margin(x):
        return 3 * x[2] - x[0] ** 2 / x[1]

    x = np.exp(2 * sample(3, 16)[0])
    new = np.exp(3 * sample(3, 50, 1)[0])
    model = fit_metamodel(x, margin(x), {}, True, Fitting())
    assert model.parts[0].coordinates.divisor == 2
    assert model.predict(new) == pytest.approx(margin(new), rel=0.02, abs=0.05)
    assert model.gradient(new) == pytest.approx(differences(model.predict, new, 1e-4), rel=1e-3, abs=1e-4)


def test_a_response_to_a_combination_of_inputs_gets_a_ridge():
    def response(x):
        return 1 / (1 + 4 * (x[0] - x[1] + x[2] - x[3]) ** 2)

    x = sample(4, 50)[0] - 0.5
    new = sample(4, 200, 1)[0] - 0.5
    model = fit_metamodel(x, response(x), {}, False, Fitting())
    assert model.predict(new) == pytest.approx(response(new), abs=0.02)


def test_errors_that_were_larger_than_claimed_widen_the_next_ones():
    x = np.append(np.linspace(0, 1, 20), 0.51)[None]
    y = np.sin(3 * x[0]) + 0.05 * (x[0] == 0.51)
    smooth = fit_metamodel(x[:, :-1], y[:-1], {}, False, Fitting(transform="none"))
    surprised = fit_metamodel(x, y, {}, False, Fitting(transform="none"), smooth).parts[0]
    assert smooth.parts[0].widening < 2 < surprised.widening
    value, low, high = surprised.predict_with_reach(x + 0.01)
    assert high - low == pytest.approx(4 * surprised.widening * surprised.kriging.std(x + 0.01))
    assert value == pytest.approx((low + high) / 2)


def test_a_point_has_the_same_digits_in_any_batch_and_after_a_checkpoint():
    (x, y), new = sample(5, 40), sample(5, 300, 1)[0]
    model = fit_kriging(x, y)
    stored = unpack(pack(model))
    assert [stored.predict(new[:, [i]])[0] for i in range(300)] == model.predict(new).tolist()
    assert np.array_equal(stored.std(new), model.std(new))


@both_kernels
def test_the_likelihood_is_the_normal_density_and_has_its_gradient(kernel):
    (x, y), scales = sample(3, 25), np.array([0.4, 0.7, 1.1])
    model, found = interpolate(x, y, scales, kernel, 1e-4), likelihood(x, y, scales, kernel, 1e-4)
    covariance = model.variance * (KERNELS[kernel](scales)(x.T) + 1e-4 * np.eye(25))
    assert found.value == pytest.approx(stats.multivariate_normal(np.full(25, model.trend), covariance).logpdf(y))

    def at(logarithms):
        return log_likelihood(x, y, np.exp(logarithms[:3, 0]), kernel, np.exp(logarithms[3, 0]))

    expected = differences(at, np.log([*scales, 1e-4])[:, None], 1e-5)
    assert [*found.by_scales, found.by_nugget] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("count", [150, 260])
def test_the_fit_recovers_the_scales_and_the_noise_of_a_drawn_process(count):
    generator = np.random.default_rng(3)
    x = generator.random((2, count)) * [[1], [1000]]
    covariance = Matern([0.15, 600], nu=2.5)(x.T) + 0.01 * np.eye(count)
    model = fit_kriging(x, np.linalg.cholesky(covariance) @ generator.standard_normal(count), nugget="fit")
    assert model.length_scales == pytest.approx([0.15, 600], rel=0.4)
    assert model.nugget * model.variance == pytest.approx(0.01, rel=0.4)


@pytest.mark.parametrize("linear", [False, True])
def test_leave_one_out_equals_fitting_without_each_point(linear):
    x, y = sample(2, 15)
    errors, stds = interpolate(x, y, 0.5, variance=2.0, linear=linear).leave_one_out()
    others = [interpolate(np.delete(x, i, 1), np.delete(y, i), 0.5, variance=2.0, linear=linear) for i in range(15)]
    assert errors == pytest.approx([y[i] - other.predict(x[:, [i]])[0] for i, other in enumerate(others)])
    assert stds == pytest.approx([other.std(x[:, [i]])[0] for i, other in enumerate(others)])


@both_kernels
def test_repeated_points_and_a_constant_response_can_be_fitted(kernel):
    x, y = sample(2, 12)
    assert fit_kriging(np.tile(x, 2), np.tile(y, 2), kernel).predict(x) == pytest.approx(y, abs=1e-4)
    flat = fit_kriging(x, np.full(12, 7.0), kernel)
    assert (flat.predict(x / 2).tolist(), flat.std(x / 2).tolist()) == ([7.0] * 12, [0.0] * 12)


@pytest.mark.parametrize(("base", "side"), [(16.0, -1), (-1.0, 1)])
def test_the_log_transform_finds_the_capacity_of_a_margin(base, side):
    x, new = 1 + 3 * sample(2, 20)[0], 1 + 3 * sample(2, 50, 1)[0]

    def margin(x):
        return base + side * 20 * x[0] / x[1] ** 3

    model = fit_metamodel(x, margin(x), {}, True, Fitting(transform="log"))
    coordinates = model.parts[0].coordinates
    assert (coordinates.side, coordinates.base) == (side, pytest.approx(base, rel=0.01))
    assert model.predict(new) == pytest.approx(margin(new), abs=0.05)
    # Also below the floor of the logarithm, where samples of a normal variable may fall.
    new[0, 0] = -0.1
    assert model.gradient(new) == pytest.approx(differences(model.predict, new, 1e-4), rel=1e-3, abs=1e-4)


def test_the_combined_metamodel_is_exact_in_a_noise_that_enters_linearly():
    def response(x):
        return np.sin(x[0]) * x[1]

    x = np.array([np.linspace(0, 2, 14).repeat(2), np.tile([570.0, 630.0], 14)])
    model, new = fit_metamodel(x, response(x), {1: (570, 630)}, True, Fitting()), np.array([[0.7, 1.3], [600, 650]])
    assert len(model.parts) == 2
    assert model.predict(new) == pytest.approx(response(new), rel=1e-4)
    assert model.gradient(new) == pytest.approx(differences(response, new), rel=1e-3)


def test_a_latin_hypercube_has_a_point_in_every_slice_and_is_spread_out():
    spread, plain = ([latin_hypercube(np.random.default_rng(s), 3, 20, n) for s in range(3)] for n in (600, 0))
    assert np.sort(np.floor(20 * spread[0])).tolist() == [list(range(20))] * 3
    assert min(pdist(each.T).min() for each in spread) > 1.3 * max(pdist(each.T).min() for each in plain)


def test_expected_relative_improvement():
    found = expected_relative_improvement(np.array([0.5]), np.array([2.0]), np.array([-6, 2, -np.inf]))
    assert found == pytest.approx(0.268172, abs=1e-6)
    assert expected_improvement(np.array([0.5, -0.5, np.inf, np.nan]), np.zeros(4)).tolist() == [0.5, 0, 0, 0]
