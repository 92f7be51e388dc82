import numpy as np
import pytest
from scipy import optimize, special

import hpcrel as hr
from redesign_reference import Reference, covariance, mean, problem, settings
from support import untrusted

TARGET = special.ndtr(-3)


def search(stated=None, **changes):
    keys = {"margins": None, "target_beta": 3, "max_redesign_probability": 0.25} | changes
    return hr.redesign(stated or problem(), **settings(**keys))


@pytest.fixture(scope="module")
def best():
    return search(trade_off=[0, 0.1, 0.25])


def test_without_redesign_the_error_adds_its_variance(best):
    expected = optimize.brentq(lambda d: mean(d) / np.sqrt(1 + covariance(d, d)) - 3, 1, 7)
    assert best.objective_without_redesign == pytest.approx(expected, abs=1e-4)


def test_the_best_margins_meet_both_limits_and_no_neighbour_is_cheaper(best):
    reference = Reference(best.margins.fields())
    assert reference.expected(reference.pf) == pytest.approx(TARGET, rel=1e-3)
    assert reference.expected(reference.design) == pytest.approx(best.objective, abs=1e-4)
    assert 0.249 < best.redesign_probability <= 0.25

    def neighbour(initial, for_safety):
        """The cost, with the redesign margin at which the target is met."""
        std = Reference(best.margins.fields() | {"initial": initial}).std
        lower, upper = initial + std * special.ndtri([for_safety, 0.75 + for_safety])

        def at(redesign):
            return Reference({"initial": initial, "lower": lower, "upper": upper, "redesign": redesign})

        found = at(optimize.brentq(lambda n: at(n).expected(at(n).pf) / TARGET - 1, 0.5, 2, xtol=1e-4))
        return found.expected(found.design)

    for step, shift in [(0.03, 0), (-0.03, 0), (0, 0.03), (0, -0.03)]:
        assert neighbour(best.margins.initial + step, best.exact.for_safety + shift) > best.objective


def test_the_trade_off_falls_and_the_mixed_strategy_is_never_worse(best):
    costs = np.reshape([point.objective for point in best.trade_off], (3, 3))
    assert (np.diff(costs) < 0).all()
    assert (costs[2] <= costs[:2].min(axis=0) + 1e-5).all()
    for point in best.trade_off:
        assert point.pf <= TARGET
        assert point.strategy != "safety" or point.margins.upper == np.inf
        assert point.strategy != "performance" or point.margins.lower == -np.inf


def test_cma_es_on_futures_finds_the_optimum_of_the_exact_route(best):
    result = search(route="futures", realisations=512)
    assert result["g"].pf == result.futures.pf == pytest.approx(TARGET, rel=0.01)
    assert result.exact.pf == pytest.approx(TARGET, rel=4 * result.futures.cov)
    # Judged exactly, and corrected for its own Pf: here a unit of beta costs about a unit of d.
    cost = result.exact.objective + 3 + special.ndtri(result.exact.pf)
    assert abs(cost - best.objective) < 0.15 * (best.objective_without_redesign - best.objective)


@pytest.mark.parametrize("scatter", [0.03, 0.01])
def test_an_error_that_outweighs_the_scatter(scatter):
    """The predicted g has its design point far out, or beyond the reach of any search."""
    error_model = settings()["error_model"]
    error_model["tests"]["margin"] -= 3
    keys = {"max_redesign_probability": 0, "test_point": {}, "error_model": error_model, "realisations": 16}
    expected = optimize.brentq(lambda d: (mean(d) - 3) / np.sqrt(scatter**2 + covariance(d, d)) - 3, 3, 5)
    assert search(problem(f"d - 3 - {scatter}*s"), **keys).objective == pytest.approx(expected, abs=1e-4)


def test_a_benefit_is_maximised(best):
    assert search(problem(objective={"maximize": "100 - 1e3*d"})).objective == pytest.approx(
        100 - 1e3 * best.objective, abs=0.1
    )


def test_a_target_beyond_the_bounds():
    result = untrusted(search, problem(design={"d": {"lower": 0, "upper": 3}}))
    assert result.status == "infeasible"
    assert result.design["d"] == pytest.approx(3)


def test_a_target_that_the_cheapest_design_meets():
    result = search(problem(design={"d": {"lower": 5, "upper": 8}}))
    assert (result.objective, result.redesign_probability) == pytest.approx((5, 0))


def test_constraints_that_contradict_each_other():
    assert untrusted(search, problem(constraints={"a": "d >= 5", "b": "d <= 4"})).status == "infeasible"


def test_given_margins_that_miss_the_target_or_cannot_be_reached():
    assert "miss the target" in hr.redesign(problem(), **settings(target_beta=4)).warnings[0]
    assert untrusted(hr.redesign, problem(), **settings(margins={"initial": 9})).status == "infeasible"
