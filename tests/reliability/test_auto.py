import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.reliability import auto
from hpcrel.report import content
from support import standard

Q = stats.norm.sf


def many(count):
    return [f"x{place}" for place in range(count)]


def counted(g):
    """A vectorised model, and a list whose sum is the number of points that it was given."""
    sizes = []

    def model(**x):
        sizes.append(np.size(next(iter(x.values()))))
        return g(np.array(list(x.values())))

    return model, sizes


def test_it_is_the_default_and_says_what_it_chose_and_why():
    result = hr.reliability(standard("4.5 - a"))
    found = result["g"]
    assert found.method == "importance"
    assert "target_cov is met" in found.reason
    assert found.pf == pytest.approx(Q(4.5), rel=0.04)
    assert 0.007 < found.cov <= 0.01
    assert [each.method for each in found.cross_checks] == ["monte-carlo", "splitting", "form"]
    assert found.importance == pytest.approx({"a": 1, "b": 0}, abs=1e-6)
    shown = {table.title: table for table in content.tables(result.to_dict()) if table.brief}
    assert shown["Choice of method"].rows == [["g", "importance", found.reason]]
    assert len(shown["Cross-checks"].rows) == 3


def test_likely_failures_are_counted():
    found = hr.reliability(standard("1 - a"))["g"]
    assert found.method == "monte-carlo"
    assert found.cov <= 0.01


@pytest.mark.parametrize("budget", [1, 49, 300, 2500, 30_000])
@pytest.mark.parametrize(
    ("dimension", "g"),
    [
        (2, lambda x: 4 - x[0] + 0.1 * x[1] ** 2),
        (2, lambda x: 1 + x[0] ** 2),
        (2, lambda x: -3 - x[0]),
        (100, lambda x: 4 - x.sum(axis=0) / 10),
    ],
)
def test_every_evaluation_is_counted_and_the_budget_holds(budget, dimension, g, monkeypatch):
    monkeypatch.setattr("hpcrel.evaluation.functions.LARGE_BATCH", np.inf)
    model, sizes = counted(g)
    result = hr.reliability(standard(model, many(dimension)), hr.Auto(max_evaluations=budget))
    assert result.model_runs == sum(sizes)
    assert sizes[:4] == [1, 1, 1, 3]  # the trial of the function
    assert result["g"].evaluations == sum(sizes[4:]) <= budget
    assert result["g"].ci95[0] <= result["g"].pf <= result["g"].ci95[1]


def test_a_costly_model_gets_a_small_budget_and_still_a_good_answer():
    found = hr.reliability(standard(hr.LimitState(python=lambda a, b, c: 5 - a - 0 * b * c, costly=True), "abc"))["g"]
    assert found.evaluations <= 1000
    assert "the budget is spent" in found.reason
    assert found.cov < 0.1
    assert found.pf == pytest.approx(Q(5), rel=4 * found.cov)


def test_splitting_takes_over_where_the_budget_cannot_find_all_the_modes():
    model, _ = counted(lambda x: 4.5 - x.max(axis=0))
    found = hr.reliability(standard(model, many(100)), hr.Auto(max_evaluations=60_000))["g"]
    assert found.method == "splitting"
    assert found.pf == pytest.approx(1 - Q(-4.5) ** 100, rel=3.5 * found.cov)


def test_a_mode_that_splitting_is_led_away_from():
    g = "min(where(a <= 3.5, 0.85 - 0.1*a, 4 - a), where(b <= 2, 2.3 - b, 0.5 - 0.1*b))"
    assert hr.reliability(standard(g))["g"].pf == pytest.approx(3.1958e-5, rel=0.04)


def test_a_higher_cross_check_widens_the_interval_and_warns(monkeypatch):
    def a_tenth(*arguments):
        found = weighted_probability(*arguments)
        return found.replace(pf=found.pf / 10, ci95=(found.ci95[0] / 10, found.ci95[1] / 10))

    weighted_probability = auto.weighted_probability
    monkeypatch.setattr(auto, "weighted_probability", a_tenth)
    found = hr.reliability(standard("4 - a"))["g"]
    assert "splitting found" in found.warnings[0]
    assert found.ci95[1] > 0.8 * Q(4)


def test_a_bound_that_does_not_show_the_target_is_flagged():
    result = hr.reliability(standard("1 + a**2"), max_evaluations=10_000, target_beta=5)
    assert result["g"].ci95[1] == pytest.approx(1 - 0.025 ** (1 / result["g"].samples))
    assert any("may be missed" in text for text in result.warnings)


@pytest.mark.parametrize("settings", [{"max_evaluations": 0}, {"target_cov": 0}, {"target_cov": 5}])
def test_bad_settings(settings):
    with pytest.raises(hr.InputError, match=next(iter(settings))):
        hr.Auto(**settings)
