import numpy as np
import pytest

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import standard

FEW = hr.MonteCarlo(samples=20_000)


def test_functions_and_formulas_see_the_same_samples():
    def in_place(a, b, limit):
        a *= -1
        return limit + a - b

    states = ["limit - a - b", in_place, hr.LimitState(python=lambda a, b: 2 - float(a) - b, vectorized=False)]
    counts = {hr.reliability(standard(g, constants={"limit": 2}), FEW)["g"].failures for g in states}
    assert len(counts) == 1


def test_a_function_is_not_called_outside_its_domain():
    def g(a):
        assert (a > -1).all()
        return 1 + 0 * a

    assert hr.reliability(standard(hr.LimitState(python=g, domain="a > -1")), FEW)["g"].pf == pytest.approx(
        0.158655, abs=0.01
    )


def test_an_exception_shows_the_point_at_fault():
    def g(a):
        if (a < -3).any():
            raise ValueError("no mesh")
        return 3 - a

    with pytest.raises(hr.ModelError, match=r"ValueError: no mesh.*test_python_models") as caught:
        hr.reliability(standard(g), FEW)
    assert caught.value.point["a"] < -3


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda a: a > 3, "truth values"),
        (lambda a: None, "real numbers"),
        (lambda a: a + 0j, "real numbers"),
        (lambda a: np.min(a), "one value for each"),
        (lambda a: 1.0 if a < 3 else -1.0, "vectorized = false"),
        (lambda a: np.ma.sqrt(a), "NaN"),
    ],
)
def test_what_is_not_a_margin_is_refused(g, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.reliability(standard(g), hr.MonteCarlo(samples=100))


def test_an_unknown_argument_is_refused_before_any_run():
    with pytest.raises(hr.InputError, match=r"takes 'aa'.*did you mean 'a'"):
        standard(lambda aa: aa)


@pytest.mark.parametrize("g", ["x*y^2 - d*e", lambda x, y, d, e: x * y**2 - d * e])
def test_gradients_pass_through_laws_correlation_and_design(g):
    problem = hr.Problem(
        design={"d": 2.0, "e": 0.5},
        variables={"x": hr.Gumbel(mean="d", cov=0.2), "y": hr.Lognormal(mean="1 + d*e", std=0.3, truncate_sigma=3)},
        correlations=[hr.Correlation(between=("x", "y"), pearson=0.4)],
        limit_states={"g": g},
    )
    space, u = Space(Evaluator(problem)), np.array([[0.7], [-1.2]])

    def at(shift=0.0, **design):
        return space.at(design).values(["g"], u + shift, exact=True)[0, 0]

    in_u = [(at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(2)[:, :, None]]
    in_design = [
        (at(**{name: value + 1e-5}) - at(**{name: value - 1e-5})) / 2e-5 for name, value in space.design.items()
    ]
    assert space.gradients(["g"], u)[1].ravel() == pytest.approx(in_u, rel=1e-6)
    assert space.design_gradients(["g"], u)[1].ravel() == pytest.approx(in_design, rel=1e-6)
