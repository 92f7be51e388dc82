"""The error model that allows for the uncertainty of its fit."""

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.averaging import allowing_for_the_fit
from hpcrel.surrogate.likelihood import fit_kriging
from redesign_reference import ERRORS, TESTED, problem, settings


@pytest.mark.long
def test_the_band_holds_errors_that_the_most_likely_fit_misses():
    generator = np.random.default_rng(1)
    box = np.array([[0.0, 1.0]] * 2)
    held = []
    for _ in range(20):
        points = generator.random((2, 206))
        scaled = points / np.exp(generator.uniform(-1, 1, (2, 1)))
        covariance = np.exp(-0.5 * np.square(scaled[:, :, None] - scaled[:, None]).sum(axis=0))
        errors = np.linalg.cholesky(covariance + 1e-10 * np.eye(206)) @ generator.standard_normal(206)
        best = fit_kriging(points[:, :6], errors[:6], "gaussian", starts=2)
        used = allowing_for_the_fit(best, box, Run(), known_scales=False, known_variance=False)
        misses = [np.abs(each.predict(points[:, 6:]) - errors[6:]) / each.std(points[:, 6:]) for each in (best, used)]
        held.append(np.mean(np.array(misses) < 1.96, axis=1))
    by_best, by_used = np.mean(held, axis=0)
    assert by_best < 0.8
    assert 0.9 <= by_used <= 0.995


def test_uncorrelated_results_give_students_prediction_interval():
    error_model = {"tests": {"d": TESTED, "margin": TESTED + ERRORS}, "inputs": ["d"], "length_scales": {"d": 1e-3}}
    fitted = hr.redesign(problem(), **settings(error_model=error_model)).error_model
    assert fitted.std == pytest.approx(ERRORS.std())
    half_width = stats.t.ppf(0.975, 3) * ERRORS.std(ddof=1) * (1 + 1 / 4) ** 0.5
    assert 1.96 * fitted.test_std == pytest.approx(half_width, rel=0.005)
