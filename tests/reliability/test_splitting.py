import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.splitting.ancestry import Families
from hpcrel.reliability.splitting.sizing import BEST_LEVEL_PROBABILITY, level_count, level_size
from hpcrel.report.content import charts, tables
from support import bundled, standard, untrusted

FOUR_BRANCH = "min(3 + 0.1*(a - b)^2 - abs(a + b)/sqrt(2), 7/sqrt(2) - abs(a - b))"
# It falls fastest with b at first, but fails at a = 4 long before b = 5.
MISLEADING = "min(where(a <= 3.5, 0.85 - 0.1*a, 4 - a), where(b <= 2, 2.3 - b, 0.5 - 0.1*b))"


def tail(beta):
    return float(special.ndtr(-beta))


def split(problem, event="g", particles=20_000, **settings):
    return hr.reliability(problem, hr.Splitting(particles=particles), **settings)[event]


def replicates(problem, count, **settings):
    space, method = Space(Evaluator(problem)), hr.Splitting(**settings)
    for seed in range(count):
        with space.run.seeded(seed):
            yield method.estimate(space, problem.events[-1:])[problem.events[-1]]


def assert_near(estimate, exact, largest_cov):
    assert estimate.cov < largest_cov
    assert abs(math.log(estimate.pf / exact)) < 3.5 * estimate.cov


def test_one_in_a_billion():
    strength, load = math.log1p(0.1**2), math.log1p(0.2**2)
    exact = tail((math.log(3.7) - strength / 2 + load / 2) / math.sqrt(strength + load))
    assert_near(bundled("rare-event")["g"], exact, 0.03)


def test_a_hundred_dimensions_are_no_harder_than_one():
    names = [f"x{i}" for i in range(100)]
    estimate = split(standard(f"45 - ({' + '.join(names)})", names), particles=10_000)
    assert_near(estimate, tail(4.5), 0.15)
    assert all(0.3 < level.acceptance < 0.5 for level in estimate.levels[1:])


def test_the_steps_follow_a_region_that_narrows_tenfold_at_each_level():
    assert_near(split(standard("abs(a + b) - 1e-6")), 1e-6 / math.sqrt(math.pi), 0.2)


def test_certain_failure_takes_one_level():
    estimate = split(standard("a - 5000"))
    assert (estimate.pf, len(estimate.levels), estimate.evaluations) == (1, 1, 20_000)
    assert 0.999 < estimate.ci95[0] < estimate.ci95[1] == 1


@pytest.mark.parametrize("g", ["min(1, 3 - a)", "ceil(3 - a) - 0.5", "where(a > 3, -1, max(0, 2 - a))"])
def test_ties_cause_no_bias(g):
    found = np.array([estimate.pf for estimate in replicates(standard(g), 100, particles=5000)])
    assert found.mean() == pytest.approx(tail(3), abs=3.5 * found.std() / 10)
    assert found.std() < 0.2 * tail(3)


@pytest.mark.parametrize(
    ("g", "bound", "reason"),
    [
        ("1 + a**2", 1e-7, "flat"),
        ("1 + exp(a)", 1e-19, "min_pf"),
        ("min(1, 7 - a)", 2e-4, "flat"),
        ("0*a", 2e-4, "flat"),
    ],
)
def test_without_a_failure_there_is_an_upper_bound(g, bound, reason):
    estimate = split(standard(g))
    assert estimate.pf == 0 == estimate.ci95[0] < estimate.ci95[1] < bound
    assert reason in estimate.warnings[0]


def test_the_bound_of_a_plateau_holds_what_lies_hidden_in_it():
    hidden = standard("where(a > 5.5, -1, max(1, 3 - a))")
    assert tail(5.5) < split(hidden).ci95[1] < 1e-3


@pytest.mark.parametrize(("g", "exact"), [(FOUR_BRANCH, 2.2228e-3), ("5 - a", tail(5))])
def test_intervals_cover_and_the_stated_error_is_the_true_one(g, exact):
    found = list(replicates(standard(g), 200, particles=4000))
    assert 183 <= sum(each.ci95[0] <= exact <= each.ci95[1] for each in found) <= 198
    spread = np.std([each.pf for each in found]) / exact
    assert np.mean([each.cov for each in found]) == pytest.approx(spread, rel=0.15)
    assert len({each.levels[0].threshold for each in found}) == 200


def test_first_levels_that_lead_to_the_wrong_mode():
    assert_near(split(standard(MISLEADING), particles=1_000_000), 3.1958e-5, 0.06)
    found = list(replicates(standard(MISLEADING), 60, particles=15_000))
    assert sum(each.ci95[0] <= 3.1958e-5 <= each.ci95[1] for each in found) >= 54
    assert sum("descend from only" in "".join(each.warnings) for each in found) >= 54


def test_a_domain_is_found_though_g_does_not_lead_there():
    assert_near(split(standard({"formula": "5 - a", "domain": "b > -4.8"})), tail(5) + tail(4.8), 0.1)
    assert_near(split(standard({"formula": "sqrt(a + 2) - 0.5", "domain": "a >= -2"})), tail(1.75), 0.05)


def test_the_edge_of_a_domain_is_decided_by_its_condition():
    assert_near(split(standard({"formula": "9 - a", "domain": "floor(b) < 3"})), tail(3), 0.1)
    assert_near(split(standard({"formula": "9 - a", "domain": "floor(b) <= 3"})), tail(4), 0.15)


def test_infinite_values_are_ordinary_ones():
    estimate = split(standard(lambda a: np.where(a > 3, -np.inf, np.where(a < 2, np.inf, 3 - a))))
    assert_near(estimate, tail(3), 0.1)
    assert estimate.pf_bounds is None


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        ({"series": ["p", "q", "r"]}, 1 - (1 - tail(3)) ** 3),
        ({"series": ["p", "twice"]}, tail(3)),
        ({"parallel": ["p", "q", "r"]}, tail(3) ** 3),
        ({"k_out_of_n": ["p", "q", "r"], "k": 2}, 3 * tail(3) ** 2 - 2 * tail(3) ** 3),
    ],
)
def test_systems_whose_members_have_other_units(system, exact):
    members = {"p": "3 - a", "q": "1e9*(3 - b)", "r": "1e-9*(3 - c)", "twice": "7 - 2*a"}
    variables = {name: hr.Normal(mean=0, std=1) for name in "abc"}
    problem = hr.Problem(variables=variables, limit_states=members, systems={"s": system})
    (estimate,) = replicates(problem, 1, particles=30_000)
    assert_near(estimate, exact, 0.2)


def test_a_model_without_a_value_stops_the_run_or_gives_bounds():
    with pytest.raises(hr.ModelError, match="not a number") as caught:
        split(standard("sqrt(a + 2) - 0.5"))
    assert caught.value.point["a"] < -2
    estimate = split(standard("sqrt(a + 2) - 0.5", on_failure="continue"), particles=100_000)
    assert estimate.pf_bounds == pytest.approx((0.01731, 0.04006), rel=0.07)
    assert estimate.ci95[0] < estimate.pf_bounds[0] < estimate.pf == estimate.pf_bounds[1] < estimate.ci95[1]
    assert "no value" in estimate.warnings[0]


@pytest.mark.parametrize("budget", [50, 1000, 2799, 2900, 10_000])
def test_a_budget_is_never_exceeded(budget, monkeypatch):
    monkeypatch.setattr("hpcrel.evaluation.functions.LARGE_BATCH", math.inf)
    calls = []
    problem = standard(lambda a: calls.append(a.size) or 3.5 - a)
    found = hr.Splitting(particles=1000).explore(Space(Evaluator(problem)), "g", budget, points=40)
    assert sum(calls) == found.estimate.evaluations <= budget
    assert found.estimate.ci95[1] > tail(3.5) / 2
    assert 0 < found.points.shape[1] <= 40
    assert found.failing == (found.points[0] > 3.5).all()
    assert found.failing or budget < 4000


def test_quantiles_and_their_intervals():
    found = [each.quantile for each in replicates(standard("2 - a"), 100, particles=2000, quantile=1e-4, min_pf=1e-2)]
    exact = 2 + special.ndtri(1e-4)
    assert np.mean([each.value for each in found]) == pytest.approx(exact, abs=0.02)
    assert sum(each.ci95[0] <= exact <= each.ci95[1] for each in found) >= 89
    assert split(standard("ceil(2 - a)"), quantile=1e-4).quantile.value == -1
    assert split(standard("min(1, 6 - a)"), quantile=1e-10).quantile.ci95 == (-math.inf, 1)
    assert split(standard({"formula": "2 - a", "domain": "a < 3"}), quantile=1e-4).quantile.value == -math.inf


def test_the_rule_for_levels_minimises_the_work():
    best = optimize.minimize_scalar(lambda m: m * level_size(1e-3, m, 0.1), bounds=(1, 20))
    assert best.x == pytest.approx(math.log(1e-3) / math.log(BEST_LEVEL_PROBABILITY), abs=1e-4)
    assert (best.x, best.fun, level_count(1e-3)) == pytest.approx((4.33462, 7368.2, 4), rel=1e-5)


def test_target_cov_is_reached_or_said_to_be_missed():
    estimate = hr.reliability(standard("4 - a"), "splitting", target_cov=0.03)["g"]
    assert 0.024 < estimate.cov < 0.0375
    assert_near(estimate, tail(4), 0.0375)
    assert "above target_cov" in split(standard("4 - a"), particles=3000, target_cov=0.03).warnings[0]


@given(st.lists(st.integers(1, 9), min_size=1, max_size=12), st.lists(st.integers(0, 108), max_size=8))
def test_families_do_not_depend_on_where_the_units_end(sizes, cuts):
    parts = np.split(np.repeat(np.arange(len(sizes), dtype=float), sizes), sorted(cuts))
    for joined in (sum(map(Families.of, parts), Families()), sum(map(Families.of, parts[1:]), Families())):
        whole = joined if joined.count == sum(sizes) else Families.of(parts[0]) + joined
        found = whole.ancestry()
        assert (found.count, found.squares, found.fourths) == tuple(sum(n**k for n in sizes) for k in (1, 2, 4))


def test_the_charted_distribution_is_that_of_g():
    result = hr.reliability(standard("4 - a"), "splitting", quantile=1e-3)
    assert all(
        each.histogram.counts.sum() + each.histogram.below + each.histogram.above == 100_000
        for each in result["g"].levels
    )
    curve = charts(result.to_dict(), result.arrays())[0].series[0]
    shown = (curve.x >= 0) & (curve.x < 7)
    assert shown.sum() > 100
    assert curve.y[shown] == pytest.approx(special.ndtr(curve.x[shown] - 4), rel=0.15)
    assert {"Levels of g", "Quantile of g"} <= {table.title for table in tables(result.to_dict())}


@pytest.mark.parametrize(
    "settings", [{"particles": 10}, {"particles": 1e12}, {"level_probability": 0.9}, {"shift": "x"}, {"quantile": 0}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(hr.InputError, match=f"analysis.{next(iter(settings))}"):
        hr.reliability(standard("3 - a"), "splitting", **settings)


@pytest.mark.parametrize("others", [1, 29])
def test_failure_beyond_a_pole_refutes_the_particles(others):
    """g rises towards a = -5.5 and is negative beyond, while the particles run to a = 7."""
    problem = standard("1/(5.5 + a) - 0.08", ["a", *(f"x{k}" for k in range(others))])
    estimate = untrusted(hr.reliability, problem, hr.Splitting(particles=65_536))["g"]
    shown = re.search(r"Pf is above (\S+), so the particles missed", estimate.warnings[-1])
    assert 10 * tail(7) < float(shown[1]) < min(tail(5.5) + tail(7), estimate.ci95[1])


def test_points_without_a_value_that_the_particles_never_meet():
    problem = standard("sqrt(b + 4.5) * 1e-9 + 7 - a")
    with pytest.raises(hr.ModelError, match="NaN"):
        split(problem, particles=4000)
    estimate = untrusted(hr.reliability, problem.replace(on_failure="continue"), hr.Splitting(particles=4000))["g"]
    assert estimate.ci95[0] < tail(7) * 2 < tail(4.5) < estimate.ci95[1]
