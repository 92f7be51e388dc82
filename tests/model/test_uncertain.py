import numpy as np
import pytest
from scipy import integrate, special

import hpcrel as hr

STEEPNESS = np.pi / 3**0.5
# Each with its inverse uncertainty distribution, as Liu defines it.
VARIABLES = [
    (hr.UncertainNormal(mean=2, cov=0.25), lambda a: 2 + 0.5 * special.logit(a) / STEEPNESS),
    (hr.UncertainLinear(lower=1, upper=4), lambda a: 1 + 3 * a),
    (hr.UncertainZigzag(lower=1, median=2, upper=6), lambda a: np.interp(a, [0, 0.5, 1], [1, 2, 6])),
    (hr.UncertainLognormal(log_mean=1, log_std=0.3), lambda a: np.e * (a / (1 - a)) ** (0.3 / STEEPNESS)),
]


@pytest.mark.parametrize(("variable", "inverse"), VARIABLES)
def test_maps_moments_and_equivalent_spreads(variable, inverse):
    law, beliefs = variable.law(variable.parameters), np.array([0.001, 0.2, 0.6, 0.99])
    u, x = special.logit(beliefs) / STEEPNESS, inverse(beliefs)
    assert law.from_standard(u) == pytest.approx(x)
    assert law.to_standard(x) == pytest.approx(u)
    # Chen's equivalent normal variable has σ = π Ψ (1 - Ψ) / (√3 Ψ').
    spreads = STEEPNESS * beliefs * (1 - beliefs) * (inverse(beliefs + 1e-7) - inverse(beliefs - 1e-7)) / 2e-7
    assert law.slope(u, x) == pytest.approx(spreads, rel=1e-5)
    mean = integrate.quad(inverse, 0, 1)[0]
    assert law.moments == pytest.approx((mean, integrate.quad(lambda a: (inverse(a) - mean) ** 2, 0, 1)[0] ** 0.5))


@pytest.mark.parametrize("kind", [hr.UncertainNormal, hr.UncertainLinear, hr.UncertainLognormal])
@pytest.mark.parametrize("std", [1e-5, 0.7, 20])
def test_mean_and_std_describe_the_variable_itself(kind, std):
    variable = kind(mean=3, std=std)
    assert variable.moments(variable.parameters) == pytest.approx((3, std))


@pytest.mark.parametrize(
    ("kind", "given", "words"),
    [
        (hr.UncertainNormal, {"mean": 1}, "needs mean and std"),
        (hr.UncertainNormal, {"mean": 1, "std": 0}, "std: must be positive"),
        (hr.UncertainNormal, {"mean": 0, "cov": 0.1}, "use std"),
        (hr.UncertainLinear, {"lower": 2, "upper": 1}, "must be below upper"),
        (hr.UncertainZigzag, {"lower": 0, "median": 3, "upper": 2}, "median"),
        (hr.UncertainLognormal, {"log_mean": 0, "log_std": 2}, "no expected value"),
        (hr.UncertainLognormal, {"mean": -1, "std": 1}, "must exceed 0"),
    ],
)
def test_impossible_parameters_are_refused(kind, given, words):
    with pytest.raises(hr.InputError, match=words):
        kind(**given)


def test_beliefs_and_probabilities_do_not_mix():
    uncertain = {"a": hr.UncertainNormal(mean=0, std=1)}
    with pytest.raises(hr.InputError, match="cannot be mixed"):
        hr.Problem(variables=uncertain | {"b": hr.Normal(mean=0, std=1)}, limit_states={"g": "3 - a - b"})
    with pytest.raises(hr.InputError, match='use method = "belief"'):
        hr.reliability(hr.Problem(variables=uncertain, limit_states={"g": "3 - a"}), "form")
