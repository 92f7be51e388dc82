"""The greatest reliability at a given cost, several starts, and the chart of the path."""

import numpy as np
import pytest
from scipy import special, stats

import hpcrel as hr
from hpcrel.report.content import charts, headline, tables
from support import bundled, untrusted


def bars(upper=20, limit_states=None, objective="d + e", **changes):
    """With a common index β, the cost is 3 + 3β."""
    return hr.Problem(
        design={name: {"lower": 0, "upper": upper} for name in "de"},
        variables={"x": hr.Normal(mean="d", std=1, **changes), "y": hr.Normal(mean="e", std=2)},
        limit_states=limit_states or {"g": "x - 1", "h": "y - 2"},
        objective=objective,
    )


@pytest.mark.parametrize(
    ("method", "limit", "tolerance"),
    [("form", 15, 1e-4), ("form", 3.6, 1e-4), ("edr", 12, 1e-4), ("sorm", 12, 2e-3), ("monte-carlo", 8.1, 0.03)],
)
def test_the_cost_is_shared_so_that_the_weakest_is_strongest(method, limit, tolerance):
    result, beta = hr.optimize(bars(), method, cost_limit=limit, samples=1e5), limit / 3 - 1
    assert result.objective <= limit
    assert special.ndtri(result.reliability) == pytest.approx(beta, abs=tolerance)
    assert result.design == pytest.approx({"d": 1 + beta, "e": 2 + 2 * beta}, abs=2 * tolerance)
    assert "greatest" in headline(result.to_dict())


def test_a_benefit_must_reach_the_limit():
    result = hr.optimize(bars(objective=hr.Objective(maximize="100 - d - e")), cost_limit=88)
    assert result["g"].beta == pytest.approx(3, abs=1e-4)


def test_a_limit_state_with_its_own_target_is_only_held_to_that():
    own = {"g": "x - 1", "h": hr.LimitState(formula="y - 2", target_beta=1)}
    result = hr.optimize(bars(limit_states=own), cost_limit=9, target_beta=4.5)
    assert (result["g"].beta, result["h"].beta) == pytest.approx((4, 1), abs=1e-4)
    assert "short of the target of 4.5" in " ".join(result.warnings)
    with pytest.raises(hr.InputError, match="none is left to raise"):
        hr.optimize(bars(limit_states={"h": own["h"]}), cost_limit=9)


def test_few_samples_lower_what_a_cost_can_show():
    result = hr.optimize(bars(sample_size=10), cost_limit=3 + 2 * 2.5 + stats.nct.ppf(0.9, 9, 2.5 * 10**0.5) / 10**0.5)
    assert result.reliability == pytest.approx(special.ndtr(2.5), abs=1e-6)
    assert result.designs["aleatory"].objective == pytest.approx(10.5, abs=1e-3)


def test_bounds_can_end_the_rise_before_the_cost_does():
    result = hr.optimize(bars(upper=7), cost_limit=100)
    assert result["h"].beta == pytest.approx(2.5, abs=2e-3)
    assert "not used up: no design within the bounds" in " ".join(result.warnings)


def test_observations_can_end_it_too():
    result = bundled(
        "youn-example-3", {"analysis.cost_limit": 30, "analysis.inner": "edr", "limit_states.g3": "9 + x3"}
    )
    assert result.reliability == pytest.approx(0.919405, abs=3e-4)
    assert "50 observations can show" in " ".join(result.warnings)


def test_a_limit_below_the_cost_of_any_safe_design_is_infeasible():
    result = untrusted(hr.optimize, bars(), cost_limit=2)
    assert (result.status, result.reliability) == ("infeasible", None)


@pytest.mark.parametrize("method", ["form", "edr"])
def test_several_starts_leave_a_local_optimum(method):
    problem = hr.Problem(
        design={"d": {"start": 8.5, "lower": 0, "upper": 10}},
        variables={"x": hr.Normal(mean="d", std=0.5)},
        limit_states={"g": "x - 1"},
        objective="min(d, 4 + (d - 8)^2)",
    )
    assert hr.optimize(problem, method, target_beta=3).design["d"] == pytest.approx(8, abs=1e-2)
    result = hr.optimize(problem, method, target_beta=3, design_starts=5)
    assert (result.objective, result.starts[0].objective, len(result.starts)) == pytest.approx((2.5, 4, 5), abs=1e-3)
    assert "Optimum from each start" in [table.title for table in tables(result.to_dict())]


@pytest.mark.parametrize("optimiser", ["sora", "nested"])
def test_the_path_is_drawn_over_the_limit_states(optimiser):
    result = bundled("three-constraint", {"analysis.optimiser": optimiser, "analysis.check_evaluations": 0})
    series = {each.label: each for each in charts(result.to_dict(), result.arrays())[0].series}
    line, path = series["g1 = 0 at the means"], series["path"]
    drawn = np.isfinite(line.x)
    assert drawn.sum() > 20 and (line.x**2 * line.y)[drawn] == pytest.approx(20, abs=0.05)
    assert len(path.x) > 2 and (path.x[-1], path.y[-1]) == pytest.approx(tuple(result.design.values()))
