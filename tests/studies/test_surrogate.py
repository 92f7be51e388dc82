import csv
import math

import numpy as np
import pytest
from scipy import special

import hpcrel as hr
from hpcrel.report import content
from support import JOBS, bundled, standard, untrusted

ANGLES = np.linspace(0, 2 * np.pi, 20_001)
ROOT_2 = math.sqrt(2)
PLAIN = {"transform": "none", "trend": "constant"}


def beam(x1, x2):
    strong = x2 * (x1 - 2 * x2) ** 3 + 2 * x1 * x2 * (4 * x2**2 + 3 * x1**2 - 6 * x1 * x2)
    return 0.016 - 180 * x1 / strong - 15 * x2 / ((x1 - 2 * x2) * x2**3 + 2 * x2 * x1**3)


def lowest_on_circle(design):
    return beam(design["height"] + 6.075 * np.cos(ANGLES), design["thickness"] + 0.675 * np.sin(ANGLES)).min()


def bar(g="x*y - 8", **fields):
    """With the default g, the optimum has both means at √8 + 0.3/√2."""
    design = {name: hr.DesignVariable(start=4, lower=1, upper=6) for name in ("p", "q")}
    variables = {"x": hr.Normal(mean="p", std=0.1), "y": hr.Normal(mean="q", std=0.1)}
    return hr.Problem(
        **{"design": design, "variables": variables, "limit_states": {"g": g}, "objective": "p + q"} | fields
    )


BAR_COST = 2 * (math.sqrt(8) + 0.3 / ROOT_2)


@pytest.mark.parametrize(
    ("settings", "budget"), [({}, 60), ({"transform": "log"}, 30), ({"batch": 4}, 60), ({"kernel": "gaussian"}, 60)]
)
def test_the_i_beam_as_a_black_box(settings, budget):
    result = bundled("i-beam-surrogate", {"surrogate": settings})
    assert result.model_runs <= budget
    assert result.objective == pytest.approx(200.486, rel=0.01)
    assert lowest_on_circle(result.design) >= -1.6e-5
    (point,) = result.surrogate.confirmations
    assert point.confirmed
    assert point.true == pytest.approx(beam(point.x["x1"], point.x["x2"]), abs=1e-15)


def test_three_constraints_share_their_runs():
    result = bundled("three-constraint", {"surrogate": {}})
    assert result.model_runs <= 50
    assert list(result.design.values()) == pytest.approx([3.43908, 3.28658], abs=3e-3)
    assert [point.output for point in result.surrogate.confirmations] == ["g1", "g2", "g3"]
    assert any(text.startswith("g3: it does not bind") for text in result.warnings)
    document = result.to_dict()
    assert "Confirmation on the true model" in [table.title for table in content.tables(document)]
    assert "Sequential sampling" in [chart.title for chart in content.charts(document, result.arrays())]


def test_active_learning_finds_all_four_branches():
    result = bundled("four-branch-surrogate")
    assert result.model_runs <= 130
    assert result["g"].pf == pytest.approx(2.2228e-3, rel=0.03)
    low, high = result.surrogate.limit_states["g"].pf_band
    assert result["g"].ci95[0] < low < 2.2228e-3 < high < result["g"].ci95[1]
    assert "g: active learning" in [chart.title for chart in content.charts(result.to_dict(), result.arrays())]


def test_a_mode_that_the_first_runs_do_not_hint_at_is_found():
    problem = standard("min(where(a <= 3.5, 0.85 - 0.1*a, 4 - a), where(b <= 2, 2.3 - b, 0.5 - 0.1*b))")
    assert hr.reliability(problem, "form", surrogate=hr.Surrogate())["g"].beta == pytest.approx(4, abs=0.03)


def test_a_rare_event_in_ten_variables():
    names = "abcdefhijk"
    result = hr.reliability(standard(f"exp(0.5) - exp(({'+'.join(names)}) / sqrt(1000))", names), "form", surrogate={})
    assert result["g"].beta == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize("strategy", ["eri", "mpp", "lifted", "space-filling"])
def test_every_strategy_counts_its_runs_truly(strategy):
    calls = []

    def margin(x, y):
        calls.extend(zip(x, y, strict=True))
        return x * y - 8

    problem = bar(margin, limit_states={"g": margin, "cheap": "9 - x"})
    result = hr.optimize(problem, target_beta=3, surrogate=hr.Surrogate(strategy=strategy, max_runs=40))
    assert result.model_runs == len(calls) <= 40
    assert list(result.surrogate.responses) == ["g"]
    assert result.objective == pytest.approx(BAR_COST, rel=3e-3)
    assert strategy != "lifted" or result.objective > BAR_COST


@pytest.mark.parametrize("settings", [{"max_runs": 13}, {"strategy": "space-filling", "max_runs": 29}])
def test_a_design_that_the_model_does_not_confirm_is_not_trusted(settings):
    result = untrusted(bundled, "i-beam-surrogate", {"surrogate": settings | PLAIN})
    assert result.model_runs <= settings["max_runs"]
    assert result.status != "converged"
    assert not result.surrogate.confirmed
    assert abs(result.objective / 200.486 - 1) > 0.01 or lowest_on_circle(result.design) < -1.6e-5


def test_a_spent_budget_leaves_a_band_and_no_result_to_trust():
    result = untrusted(bundled, "four-branch-surrogate", {"surrogate.max_runs": 25, "analysis.samples": 1e5})
    assert result.model_runs == 25
    assert any("leaves Pf anywhere from" in text for text in result.warnings)


def test_few_samples_raise_the_targets_as_without_a_surrogate():
    result = bundled("ito-example-1", {"surrogate": {}})
    assert (result.designs["aleatory"].objective, result.objective) == pytest.approx((4.1074, 4.6221), abs=3e-3)
    assert {point.design for point in result.surrogate.confirmations} == {"aleatory", "conservative"}


def test_solver_outputs_are_modelled_and_the_objective_is_confirmed_too():
    def model(x, y):
        return {"area": x * y, "mass": x + y, "unused": x}

    solver = hr.Solver(python=model, outputs=["area", "mass", "unused"])
    problem = bar("area - 8", solvers={"fe": solver}, objective="mass")
    result = hr.optimize(problem, target_beta=3, surrogate=hr.Surrogate(transform="log", max_runs=40))
    assert result.objective == pytest.approx(BAR_COST, rel=1e-3)
    assert list(result.surrogate.responses) == ["area", "mass"]
    assert [point.output for point in result.surrogate.confirmations] == ["g", "objective"]
    assert result.model_runs == len(result.surrogate.runs["x"])


def test_a_design_variable_that_the_model_reads_itself():
    # The margin at beta 3 is p q - 1.3, so the optimum has p = 2 q = √2.6.
    problem = bar(lambda p, q, s: p * q - s, variables={"s": hr.Normal(mean=1, std=0.1)}, objective="p + 2*q")
    problem = problem.replace(design={name: hr.DesignVariable(lower=0.3, upper=4) for name in "pq"})
    assert hr.optimize(problem, target_beta=3, surrogate={}).objective == pytest.approx(2 * math.sqrt(2.6), rel=5e-3)


def test_design_with_a_sampling_method():
    result = hr.optimize(
        bar("x + 2*y - 12", objective="p^2 + q^2"), "monte-carlo", target_beta=2, surrogate={}, samples=1e5
    )
    assert (result.design["p"] + 2 * result.design["q"] - 12) / math.sqrt(0.05) == pytest.approx(2, abs=0.03)
    assert result.surrogate.confirmed


def test_the_model_is_not_run_outside_its_domain_and_failure_there_counts():
    def margin(a, b):
        assert (a > -2).all()
        return 3 - b

    result = hr.reliability(
        standard(hr.LimitState(python=margin, domain="a > -2")), "monte-carlo", samples=2e5, surrogate={}
    )
    assert result["g"].pf == pytest.approx(1 - special.ndtr(2) * special.ndtr(3), rel=0.05)
    assert np.isfinite(result.surrogate.runs["g"]).all()


def test_failed_runs_stop_the_job_or_are_never_counted_as_safe():
    # The model would be safe all about the region where it fails.
    problem = standard("3 - a + 0*sqrt(a + 2)", "a")
    with pytest.raises(hr.ModelError, match="at a = -"):
        hr.reliability(problem, "monte-carlo", samples=2e5, surrogate={})
    result = hr.reliability(problem.replace(on_failure="continue"), "monte-carlo", samples=2e5, surrogate={})
    low, high = result["g"].pf_bounds
    assert (low, high) == (pytest.approx(1.35e-3, rel=0.2), pytest.approx(0.0241, rel=0.1))
    assert result.surrogate.failed_runs == np.isnan(result.surrogate.runs["g"]).sum() > 0


def test_a_rough_edge_of_collapse_is_in_the_interval_and_the_status():
    problem = standard(lambda a, b: np.where(a > 2.5, -np.inf, 3 - b))
    result = untrusted(hr.reliability, problem, "monte-carlo", samples=2e5, surrogate={"max_runs": 16})
    low, high = result["g"].ci95
    assert low < 1 - special.ndtr(2.5) * special.ndtr(3) < high
    assert any("describe that region by a domain" in text for text in result.warnings)


@pytest.mark.parametrize(("reach", "warned"), [(1, True), (4, False)])
def test_a_failure_beyond_all_runs_is_called_an_extrapolation(reach, warned):
    surrogate = {"strategy": "space-filling", "max_runs": 40, "bounds": {"a": [-reach, reach]}}
    result = hr.reliability(standard("3 - a - 0.1*b^2"), "form", surrogate=surrogate)
    assert any("beyond the range of the runs in a," in text for text in result.warnings) == warned


def test_a_failed_run_far_from_the_optimum_does_not_bar_the_way():
    problem = bar("x*y - 8 + 0*sqrt(x - 2)", on_failure="continue")
    result = hr.optimize(problem, target_beta=3, surrogate={})
    assert result.surrogate.failed_runs
    assert result.objective == pytest.approx(BAR_COST, rel=2e-3)


def test_the_table_of_runs_serves_as_data_and_penalties_stay_out(tmp_path):
    problem = standard(hr.LimitState(formula="3 - a + 0.1*b^2", domain="b < 5"))
    first = hr.reliability(problem, "form", surrogate={"strategy": "space-filling", "max_runs": 30})
    (table,) = (table for table in content.tables(first.to_dict()) if table.title == "Model runs")
    with (tmp_path / "runs.csv").open("w", newline="") as file:
        csv.writer(file).writerows([table.columns, *table.rows, [0, 6, -1e9]])
    second = hr.reliability(problem, "form", surrogate=hr.Surrogate(data=tmp_path / "runs.csv", max_runs=0))
    assert (second.model_runs, second.surrogate.past_runs, second.surrogate.responses["g"].runs) == (0, 31, 30)
    assert second["g"].beta == pytest.approx(3, abs=0.01)
    assert second.surrogate.responses["g"].leave_one_out < 0.01


def test_changed_data_is_a_changed_job(tmp_path):
    path, described = tmp_path / "runs.csv", []
    for text in ("a,g\n1,2\n", "a,g\n1,3\n"):
        path.write_text(text)
        described.append(hr.Surrogate(data=path).describe())
    assert described[0] != described[1]


def test_other_tasks_and_kinds_of_variable():
    few = hr.Problem(variables={"x": hr.Normal(mean=0, std=1, sample_size=10)}, limit_states={"g": "exp(1) - exp(x/4)"})
    assert hr.eri(few, target_beta=3, surrogate={})["g"].cri == pytest.approx(4.4983, abs=1e-3)
    cut = hr.truncation(standard("2 - a + 0*b"), truncate_sigma=1.5, samples=1e5, surrogate={})
    assert (cut["g"].truncated.pf, cut["g"].untruncated.pf) == (0, pytest.approx(0.02275, rel=0.06))
    ranged = hr.Problem(variables={"x": hr.Normal(mean=[-0.2, 0.2], std=1)}, limit_states={"g": "3 - x"})
    assert hr.reliability(ranged, "form", surrogate={})["g"].pf_bounds == pytest.approx((6.871e-4, 2.555e-3), rel=0.01)
    observed = bundled("youn-example-1", {"surrogate": {}})
    assert observed["g"].pf == pytest.approx(bundled("youn-example-1")["g"].pf, abs=2e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategy": "best"}, "surrogate.strategy"),
        ({"max_run": 5}, "did you mean 'max_runs'"),
        ({"max_runs": 3}, "surrogate.max_runs: 3 is too few.*1 to confirm"),
        ({"initial_runs": 2}, "surrogate.initial_runs: .*at least 3"),
        ({"nugget": "auto"}, 'surrogate.nugget: must be "fit"'),
        ({"bounds": {"x3": [0, 1]}}, "surrogate.bounds.x3: is not an input"),
        ({"bounds": {"x1": [2, 1]}}, r"surrogate.bounds.x1: must be \[lowest, highest\]"),
        ({"data": str(JOBS / "magnifier-data" / "measurements.csv")}, "surrogate.data: .*no column"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(hr.InputError, match=message):
        bundled("i-beam-surrogate", {"surrogate": settings})
