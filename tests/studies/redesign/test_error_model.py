"""Where the error model's data come from, how it is fitted, and the input that is refused."""

import itertools
import sys

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.api.job_file import load_job, read_document
from redesign_reference import ERRORS, TESTED, problem, settings
from support import JOBS, bundled

RANGES = {"fx": [300, 1200], "fy": [800, 1700]}
AT_ZERO = {"analysis.margins": {"initial": 0}, "analysis.realisations": 64}
BEAM = read_document(JOBS / "price-redesign.toml")
SET_A = {key: BEAM["analysis"]["error_model"][key] for key in ("length_scales", "std")}


def bending(w, t, fx, fy):
    return 2.25e-3 - 4e3 / (29e6 * w * t) * np.hypot(fy / t**2, fx / w**2)


def with_shear(w, t, fx, fy):
    shear = 15 / (11.2e6 * w * t)
    return 2.25e-3 - np.hypot(fx * (shear + 4e3 / (29e6 * w**3 * t)), fy * (shear + 4e3 / (29e6 * w * t**3)))


def assert_is_set_a_at_zero_margin(result, slack=1):
    """The recomputed values for the cantilever of Price et al."""
    assert result.design == pytest.approx({"w": 2.5932, "t": 3.5732}, abs=1e-3 * slack)
    assert result.objective == pytest.approx(9.26592, abs=1e-4 * slack)
    assert result.error_model.test_mean == pytest.approx(-2.48233e-4, rel=1e-3 * slack)
    assert result.error_model.test_std == pytest.approx(5.00664e-5, rel=1e-3 * slack)
    assert result["deflection"].pf == pytest.approx(1.6253e-2, rel=0.005 * slack)


def test_formulas():
    result = bundled("price-redesign", AT_ZERO | {"analysis.test_result": "high-fidelity"})
    assert_is_set_a_at_zero_margin(result)
    assert result.decision.test_result == pytest.approx(6.2712e-5, abs=2e-7)


def test_a_table_of_tests_and_a_change_to_it(tmp_path):
    corners = np.array(list(itertools.product([2.5, 5.5], [1.5, 4.5], *RANGES.values())))
    table, file = np.column_stack([corners, with_shear(*corners.T)]), tmp_path / "tests.csv"
    np.savetxt(file, table[[*range(16), 0]], delimiter=",", header="w,t,fx,fy,measured", comments="")
    error_model = {"tests": {"file": str(file), "column": "measured"}, **SET_A}
    changes = AT_ZERO | {"limit_states": {"deflection": bending}, "analysis.error_model": error_model}
    result = bundled("price-redesign", changes, out=tmp_path / "out")
    assert_is_set_a_at_zero_margin(result)
    assert result.error_model.tests == 16
    np.savetxt(file, table[1:], delimiter=",", header="w,t,fx,fy,measured", comments="")
    with pytest.raises(hr.InputError, match=r"error_model\.tests"):
        bundled("price-redesign", changes, out=tmp_path / "out")


def test_a_program_as_the_high_fidelity_model():
    script = (
        "import sys; w, t, x, y = map(float, sys.argv[1:]); s = 15 / (11.2e6*w*t); "
        "print(abs(complex(x*(s + 4e3/(29e6*w**3*t)), y*(s + 4e3/(29e6*w*t**3)))))"
    )
    command = [sys.executable, "-S", "-c", script, "{{ w }}", "{{ t }}", "{{ fx }}", "{{ fy }}"]
    solver = {"command": command, "outputs": {"tip": {"column": 1}}}
    changes = {"solvers": {"beam": solver}, "limit_states.with_shear": "allowed - tip"}
    assert_is_set_a_at_zero_margin(bundled("price-redesign", AT_ZERO | changes))


def test_a_costly_low_fidelity_model_is_run_a_few_times():
    runs = []

    def solver(w, t, fx, fy):
        runs.append(w)
        return {"stiff": bending(w, t, fx, fy)}

    changes = {"solvers": {"beam": {"python": solver, "outputs": ["stiff"]}}, "limit_states.deflection": "stiff"}
    assert_is_set_a_at_zero_margin(bundled("price-redesign", AT_ZERO | changes), slack=5)
    assert len(runs) == 16 + 120 + 2
    with pytest.raises(hr.AnalysisError, match="raise low_fidelity_runs"):
        rough = {"limit_states.deflection": "stiff + 3e-4*sin(9*w*t)", "analysis.error_model.low_fidelity_runs": 10}
        bundled("price-redesign", AT_ZERO | changes | rough)


def test_sixteen_corners_determine_the_fit_poorly():
    error_model = {"high_fidelity": "with_shear", "points": "corners", "ranges": RANGES}
    result = bundled("price-redesign", AT_ZERO | {"analysis.error_model": error_model})
    intervals = {"w": (0, 1.78), "t": (0, 2.15), "fx": (1.56, 7.4), "fy": (0.71, 3.4)}
    for name, interval in intervals.items():
        assert result.error_model.length_scale_ci95[name] == pytest.approx(interval, rel=0.05)
    assert any("determine the error model poorly" in text for text in result.warnings)


def test_enough_runs_recover_the_error_without_a_warning():
    stated = problem().replace(limit_states={"g": "d - s", "true": "d - s + 0.3*sin(d)*cos(s/2)"})
    result = hr.redesign(stated, **settings(error_model={"high_fidelity": "true", "points": 40}))
    fitted = result.error_model
    assert abs(fitted.test_mean - 0.3 * np.sin(result.design["d"]) * np.cos(1)) < 4 * fitted.test_std < 0.01
    assert not result.warnings


def test_an_overconfident_or_extrapolating_model_is_named():
    keys = settings(test_point={"s": 7.3})
    keys["error_model"]["std"] = 0.01
    warnings = " ".join(hr.redesign(problem(design={"d": {"lower": 0, "upper": 12}}), **keys).warnings)
    assert "overconfident" in warnings
    assert "the test point is outside the range of d" in warnings


def test_failed_high_fidelity_runs_stop_the_run_or_are_left_out():
    changes = AT_ZERO | {"limit_states.with_shear": "allowed - sqrt(dx^2 + dy^2) + 0*sqrt(9.9 - w - t)"}
    with pytest.raises(hr.ModelError, match="with_shear"):
        bundled("price-redesign", changes)
    result = bundled("price-redesign", changes | {"analysis.on_failure": "continue"})
    assert result.error_model.tests == 12
    assert any("4 of 16 points" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis.method": "monte-carlo"}, 'analysis.method: each future is analysed by "form"'),
        ({"analysis.error_model.high_fidelity": "with_sheer"}, "high_fidelity: .* did you mean 'with_shear'"),
        ({"analysis.error_model.range": {}}, "error_model.range: unknown key; did you mean 'ranges'"),
        ({"analysis.error_model.ranges.fx": [2, 1]}, r"ranges.fx: a range is written"),
        ({"analysis.error_model.length_scales": {"w": 1}}, "length_scales: give one for every input"),
        ({"analysis.error_model.points": 2.5}, 'points: must be "corners" or a whole number'),
        ({"analysis.error_model": {}}, "error_model: give high_fidelity"),
        ({"analysis.test_point.w": 3}, "test_point: 'w' is not a random variable"),
        ({"analysis.test_point.fx": "fy / 2"}, "test_point.fx: 'fy' is not a constant"),
        ({"analysis.margins": {"initial": 1, "lower": 2, "upper": 1}}, "margins: lower must be less than upper"),
        ({"analysis.max_redesign_probability": 20}, "max_redesign_probability: must be less than 1"),
        ({"analysis.test_result": "failed"}, "test_result: must be the measured margin"),
        ({"limit_states.stress": "1 - fx"}, "one low-fidelity limit state"),
        ({"design.w": {"start": 3}}, "ranges: the design variable 'w' is not bounded"),
        ({"variables.fx.sample_size": 10}, "variables.fx: this task takes a law as known"),
        ({"variables.fx.mean": [400, 500]}, "variables.fx.mean: this task cannot take a range"),
    ],
)
def test_a_bad_job_is_refused_before_any_work(changes, message):
    with pytest.raises(hr.InputError, match=message):
        load_job(JOBS / "price-redesign.toml", changes)


@pytest.mark.parametrize(
    ("tests", "message"),
    [
        ({"d": TESTED, "margins": ERRORS}, "tests: there is no column 'margin'; did you mean 'margins'"),
        ({"d": TESTED, "margin": ERRORS[:3]}, "tests: the columns must have equal lengths"),
        ({"d": TESTED, "margin": [0, 1, np.nan, 2]}, r"tests.margin.3: a measurement must be finite"),
        ({"d": [1, 2, 3, 1], "margin": ERRORS}, "tests 1 and 4 have the same inputs and different results"),
        ({"d": [1, 2], "margin": [1, 2]}, "there are 2 different tests"),
        ({"d": TESTED, "margin": TESTED + 1}, "differ by the same amount"),
    ],
)
def test_a_bad_table_is_refused(tests, message):
    with pytest.raises(hr.InputError, match=message):
        hr.redesign(problem(), **settings(error_model={"tests": tests, "inputs": ["d"]}))


@pytest.mark.parametrize(
    ("changes", "message"), [({}, "give max_redesign"), ({"max_redesign_probability": 0}, "target")]
)
def test_a_search_needs_both_limits(changes, message):
    with pytest.raises(hr.InputError, match=message):
        hr.redesign(problem(), **settings(margins=None, **changes))
