"""The tight rule, against quadrature and closed forms."""

import re

import numpy as np
import pytest
from scipy import optimize, special, stats

import hpcrel as hr
from hpcrel.report.content import headline
from strength_and_load import exact_confidence, rod
from support import untrusted

TIGHT = {"target_beta": 3, "sampling_rule": "posterior"}
QUICK = TIGHT | {"realisations": 16_384, "check_evaluations": 10_000}


def factor(confidence, size=10):
    return stats.nct.ppf(confidence, size - 1, 3 * size**0.5) / size**0.5


def bars(limit_states, upper=20):
    """One design variable for each of the standard normal variables x, y and z that is read, from 10 measurements."""
    names = [name for name in "xyz" if f"d{name}" in str(limit_states)] or ["x"]
    return hr.Problem(
        design={f"d{name}": hr.DesignVariable(start=1, lower=0, upper=upper) for name in names},
        variables={name: hr.Normal(mean=0, std=1, sample_size=10) for name in names},
        limit_states=limit_states,
        objective=" + ".join(f"d{name}" for name in names),
    )


def test_one_design_from_any_start_and_it_has_the_required_confidence():
    results = [hr.optimize(rod(start), realisations=32_768, **TIGHT) for start in (1, 10)]
    exact = optimize.brentq(lambda a: exact_confidence(a) - 0.9, 2, 3, xtol=1e-4)
    assert [each.design["a"] for each in results] == pytest.approx([exact] * 2, rel=0.005)
    result = results[0]
    assert (result["g"].checked, result.warnings) == ("corrected", ())
    assert result["g"].cri == pytest.approx(result["g"].beta, abs=0.005)
    assert result.achieved_confidence == {"g": pytest.approx(0.9, abs=0.002)}
    again = hr.confidence(rod(result.design["a"]), target_beta=3, realisations=30_000)
    assert again["g"].confidence == pytest.approx(0.9, abs=0.006)


def test_the_headline_shows_what_is_enough_where_the_measured_variable_hardly_matters():
    problem = hr.Problem(
        design={"a": hr.DesignVariable(start=3, lower=0.5, upper=50)},
        variables={
            "R": hr.Lognormal(mean=100, std=8),
            "S": hr.Gumbel(mean=100, std=20),
            "t": hr.Normal(data=[0.999, 1, 1.001]),
        },
        limit_states={"g": "a*t*R - S"},
        objective="a",
    )
    nodes, weights = special.roots_hermitenorm(40)
    strengths = 100 / 1.0064**0.5 * np.exp(np.log(1.0064) ** 0.5 * nodes)
    load = stats.gumbel_r(100 - np.euler_gamma * 20 * 6**0.5 / np.pi, 20 * 6**0.5 / np.pi)
    enough = optimize.brentq(lambda a: weights @ load.sf(a * strengths) / weights.sum() - special.ndtr(-3), 1, 3)
    result = hr.optimize(problem, target_beta=3)
    assert result.design["a"] > 9
    assert result.designs["tight"].design["a"] == pytest.approx(enough, rel=0.005)
    shown = re.search(r"required confidence is a = ([\d.]+),", headline(result.to_dict()))
    assert float(shown[1]) == pytest.approx(enough, rel=0.005)


def test_no_tight_design_is_shown_where_the_tolerance_factor_is_all_but_exact():
    result = hr.optimize(bars({"g": "dx + dy/100 - x - y/100"}), target_beta=3)
    assert list(result.designs) == ["deterministic", "aleatory", "conservative"]


@pytest.mark.parametrize(("rule", "each"), [("tolerance", 1 - 0.1 / 3), ("posterior", 0.9 ** (1 / 3))])
def test_three_limit_states_at_once(rule, each):
    problem = bars({f"g{name}": f"d{name} - {name}" for name in "xyz"})
    result = hr.optimize(problem, target_beta=3, sampling_rule=rule, joint_confidence=True, check_evaluations=10_000)
    assert list(result.design.values()) == pytest.approx([factor(each)] * 3, abs=0.05)  # three standard errors
    # A designer's estimates against the true law, in data sets of our own.
    data = np.random.default_rng(1).standard_normal((3, 20_000, 10))
    designs = data.mean(axis=2) + np.array(list(result.design.values()))[:, None] * data.std(axis=2, ddof=1)
    assert np.mean((designs >= 3).all(axis=0)) == pytest.approx(0.9, abs=0.01)


def test_limit_states_that_fail_together_share_no_risk():
    problem = bars({"g": "dx - x", "twice": "2*(dx - x)", "idle": "dx + 9 - x"})
    result = hr.optimize(problem, joint_confidence=True, **QUICK)
    assert result.design["dx"] == pytest.approx(factor(0.9), abs=0.065)  # three standard errors
    assert result.joint == pytest.approx(0.9, abs=0.003)


def test_a_costly_model_takes_the_first_order_rule_at_its_optimum():
    """FORM's direction turns with the design, so the rule at the start would give another design for each start."""

    def margin(R, S, a):
        return R * a - S

    limit_states = {"g": {"python": margin, "vectorized": False, "costly": True}}
    results = [
        hr.optimize(rod(start).replace(limit_states=limit_states), realisations=8192, **TIGHT) for start in (1, 10)
    ]
    assert results[0].design == pytest.approx(results[1].design, rel=0.005)
    by_form = hr.confidence(rod(results[0].design["a"]), "form", target_beta=3, realisations=8192, check_evaluations=0)
    assert by_form["g"].confidence == pytest.approx(0.9, abs=0.02)
    assert results[0]["g"].checked == "unchecked"
    assert results[0].model_runs < 2000


def test_a_way_to_fail_that_form_misses_is_assured_too():
    problem = bars({"g": "min(dx - x, where(y > dy, -1, 100) + 0*dy)"}).replace(constraints={"same": "dy == dx - 1"})
    generator = np.random.default_rng(1)
    std = np.sqrt(9 / generator.chisquare(9, (2, 50_000)))
    mean = generator.normal(0, std / 10**0.5)
    result = hr.optimize(problem, **QUICK)
    pf = 1 - special.ndtr((np.array([[result.design["dx"]], [result.design["dy"]]]) - mean) / std).prod(axis=0)
    assert np.mean(pf < special.ndtr(-3)) == pytest.approx(0.9, abs=0.01)


def test_a_first_step_that_asks_for_too_much_skips_no_size():
    sizes = {"dx": hr.DesignVariable(values=[3, 4.3, 4.6, 4.7, 4.8, 4.9, 5, 6])}
    problem = bars({"g": "dx - x"}).replace(design=sizes)
    assert hr.optimize(problem, **QUICK).design == {"dx": min(d for d in sizes["dx"].values if d > factor(0.9))}


def test_bounds_that_allow_too_little_confidence_leave_no_design():
    assert untrusted(hr.optimize, bars({"g": "dx - x"}, upper=4.3), **QUICK).status == "infeasible"


def test_a_cost_limit_buys_the_index_that_is_assured():
    result = hr.optimize(
        bars({"g": "dx - x"}),
        cost_limit=factor(0.9),
        sampling_rule="posterior",
        realisations=8192,
        check_evaluations=10_000,
    )
    assert result["g"].target_beta == pytest.approx(3, abs=0.06)
