"""Vectors in formulas, variables, designs and limit states, against NumPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.model.vectors.lowering import MOST_MEMBERS
from hpcrel.report.content import headline
from support import JOBS, bundled, digits

CONSTANTS = {"w": np.array([3.0, -1, 0, 2, 5]), "A": np.arange(10.0).reshape(2, 5) - 3, "n": 5}


def vector(size=5, **keys):
    return hr.Normal(**{"mean": 0, "std": 1, "size": size} | keys)


def problem(g="1 + a", **tables):
    variables = {"x": vector(), "a": hr.Normal(mean=0, std=1)} | tables.pop("variables", {})
    constants = CONSTANTS | tables.pop("constants", {})
    return hr.Problem(variables=variables, constants=constants, limit_states={"g": g}, **tables)


@pytest.mark.parametrize(
    "text",
    [
        "x[0] - x[-1]*x[n - 2]",
        "sum(x[1:] - x[:-1]**2) + prod(x[::2]) - mean(w*x)",
        "max(abs(cumsum(x*a))) - min(x[::-1]*arange(n))",
        "dot(w, exp(x)) + dot(x, x) + dot(w, w)",
        "dot(A, x - mean(x))[1] + sum(A[:, 1:3][0]*x[:2]) + sum(A)",
        "sum(where(x > w, -x, linspace(-1, 1, 5))) + sum(where(w > 0, x*log(w), 0))",
        "sum(arange(2, 7)*x) - sum(arange(10, 0, -2)/(2 + x**2)) + (2*x)[3]",
        "sum(-x**2) + sum((-w)**2*x) + sum(2.0**-w*x) + sum(w - (x - w))",
        "dot([a, 2, x[4]], x[:3])",
    ],
)
def test_formulas_work_as_in_numpy(text):
    scalars = problem(text).scalars
    point = np.random.default_rng(1).normal(size=6)
    with np.errstate(all="ignore"):
        expected = eval(text, {**vars(np), **CONSTANTS, "x": point[:5], "a": point[5]})
    assert Evaluator(scalars).values(["g"], point[:, None])[0, 0] == pytest.approx(expected, rel=1e-13)


def test_the_text_grows_in_proportion_to_the_elements():
    def characters(size):
        lowered = problem("max(cumsum(x - mean(x))/sqrt(sum(x^2)))", variables={"x": vector(size)}).scalars
        return sum(map(len, lowered.definitions.values()))

    assert characters(2400) < 4.5 * characters(600)


def test_a_long_formula_of_vectors_stays_within_the_limit_on_nesting():
    scalars = problem("sum(" + " + ".join(["x"] * 300) + ")").scalars
    assert Evaluator(scalars).values(["g"], np.ones((6, 1)))[0, 0] == 1500


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"g": "sum(x*y)", "variables": {"y": vector(4)}}, "limit_states.g: .*x has 5 elements, and y has 4"),
        ({"g": "sum(x[1:] - x)"}, "the part of x has 4 elements, and x has 5"),
        ({"g": "x[5]"}, r"there is no x\[5\]: x has 5 elements, numbered from 0"),
        ({"g": "x[a]"}, "a subscript must be one whole number"),
        ({"g": "x[1.5]"}, "a subscript must be one whole number"),
        ({"g": "sum(x[5:])"}, "a slice holds no element"),
        ({"g": "x[0, 1]"}, "too many subscripts"),
        ({"g": "x[]"}, "a subscript is written as"),
        ({"g": "x[0"}, "never closed"),
        ({"g": "min(a)"}, "needs a vector, and a is one number"),
        ({"g": "dot(x, A)"}, "x has 5 elements, and A has 2 by 5"),
        ({"g": "sum(arange(1e12))"}, "must give from 1 to"),
        ({"g": "sum(xx)"}, "unknown name 'xx'"),
        ({"g": "x > 0"}, "a comparison is never negative"),
        ({"g": "A*a"}, "must be a number or a vector"),
        ({"objective": "x"}, "objective: must be one number, but x has 5 elements"),
        ({"definitions": {"d": "e[0]", "e": "x + d"}}, "in a circle"),
        ({"variables": {"y": vector(std="w")}}, r"variables.y.std: at y\[1\]: must .*, got -1"),
        ({"variables": {"y": vector(4, mean="w")}}, "variables.y.mean: .*y has 4 elements, and w has 5"),
        ({"variables": {"y": vector(None, mean="w")}}, "give size = 5"),
        ({"variables": {"y": vector("a")}}, "variables.y.size"),
        ({"variables": {"y": vector(10**9)}}, "must be from 1 to 10,000"),
        ({"design": {"h": {"size": 5, "start": "w", "lower": 0}}}, r"design.h.start: at h\[1\]: -1 lies outside"),
        ({"design": {"h": {"size": 3, "start": [1, 2]}}}, "h has 3 elements, and the list has 2"),
        ({"design": {"h": {"start": "a"}}}, "constants only"),
        ({"constants": {"c": [1, "2"]}}, r"constants.c: element \[1\]: expected a number"),
        ({"constants": {"c": np.array([1, np.nan])}}, r"element \[1\]: must be a finite"),
        ({"constants": {"c": [[1, 2], [3]]}}, r"row \[1\] has 1 numbers, and row \[0\] has 2"),
        ({"constants": {"c": []}}, "the list is empty"),
        ({"constants": {"c": "1/w"}}, r"constants.c: element \[2\] is not a finite"),
        ({"constants": {"c": "2*x"}}, "may use only constants"),
        ({"g": "x", "systems": {"all": {"parallel": ["g"]}}}, "g is a vector, which fails when any element does"),
    ],
)
def test_errors_name_the_element_or_the_sizes(tables, message):
    with pytest.raises(hr.InputError, match=message):
        problem(**tables)


def test_a_list_is_a_range_and_an_array_is_a_vector():
    assert problem(variables={"x": vector(2, mean=[1, 2])}).scalars.ranges[("x[1]", "mean")] == (1, 2)
    stated = problem("9 - sum(x)", variables={"x": vector(2, mean=np.array([1, 2]), std=np.array([1.2, 1.6]))})
    found = hr.reliability(stated, "form")["g"]
    assert found.beta == pytest.approx(3)
    assert found.design_point.x["x[1]"] == pytest.approx(2 + 3 * 0.8 * 1.6)


def test_a_vector_gives_the_digits_of_its_scalars():
    scalars = hr.Problem(variables={name: hr.Gumbel(mean=1, std=1) for name in "abc"}, limit_states={"g": "7-(a+b+c)"})
    whole = hr.Problem(variables={"x": hr.Gumbel(mean=1, std=1, size=3)}, limit_states={"g": "7 - sum(x)"})
    method = hr.MonteCarlo(samples=20_000)
    assert hr.reliability(whole, method)["g"].pf == hr.reliability(scalars, method)["g"].pf


def corroding_beam_by_quadrature(years):
    strength = stats.lognorm(np.sqrt(np.log(1.01)), scale=300 / np.sqrt(1.01))
    scale = 20 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(100 - np.euler_gamma * scale, scale)
    r = np.linspace(100, 700, 2001)
    survival = load.logcdf(np.outer(1 - 0.004 * np.array(years), r)).sum(axis=0)
    return integrate.simpson(-np.expm1(survival) * strength.pdf(r), x=r)


@pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")
def test_the_corroding_beam_and_its_report(tmp_path):
    assert corroding_beam_by_quadrature(range(1, 51)) == pytest.approx(2.9409e-3, rel=1e-4)
    result = bundled("corroding-beam", {"analysis.method": "monte-carlo", "analysis.samples": 2e6}, out=tmp_path)
    assert result["bending"].pf == pytest.approx(2.9409e-3, rel=0.04)
    assert result["bending[49]"].pf == pytest.approx(corroding_beam_by_quadrature([50]), rel=0.15)
    assert result.series["bending"].positions[:, 0].tolist() == list(range(1, 51))
    assert not result.notices, "the few failures of the first years are no concern of the whole"
    page = (tmp_path / "report.html").read_text()
    assert "Pf of bending against year" in page
    assert "bending (50 elements)" in page
    assert "bending has Pf" in page


def test_the_stepped_beam_is_short_and_finds_the_known_shape():
    """Where only the deflection binds, h is proportional to the fourth root of each segment's weight in it."""
    assert len((JOBS / "stepped-beam.toml").read_text().splitlines()) < 30
    result = bundled("stepped-beam", {"design.h.lower": 10, "limit_states.stress": "min(fy - 6*P*arm/(b*h^2)) + 500"})
    arm = np.linspace(5000, 100, 50)
    ratios = np.array([result.design[f"h[{i}]"] for i in range(50)]) / (arm**3 - (arm - 100) ** 3) ** 0.25
    assert np.ptp(ratios) < 0.02 * ratios.mean()
    assert result["deflection"].beta == pytest.approx(3.5, abs=0.02)


def test_design_vectors_with_laws_that_follow_them_and_constraints_by_element():
    stated = hr.Problem(
        constants={"load": [1, 4, 2]},
        design={"d": hr.DesignVariable(size=3, start=9, lower=np.zeros(3), upper="10 + load")},
        variables={"t": hr.Normal(mean="d", std=0.1, size=3)},
        limit_states={"first": "t[0] - load[0]", "second": "t[1] - load[1]", "third": "t[2] - load[2]"},
        constraints={"rising": "d[1:] >= d[:-1]"},
        objective="sum(d)",
    )
    assert list(hr.optimize(stated, target_beta=3).design.values()) == pytest.approx([1.3, 4.3, 4.3], abs=1e-4)


def test_the_target_of_a_vector_is_that_of_its_series_system():
    g = hr.LimitState(formula="d - x", target_pf=1e-3)
    result = hr.optimize(problem(g, design={"d": 5}, objective="d"))
    assert result.design["d"] == pytest.approx(stats.norm.ppf(0.999**0.2), abs=0.01)


def test_domains_and_systems_of_elements():
    g = hr.LimitState(formula="3 - x[:2]", domain="x[2:4] < 2")
    result = hr.reliability(problem(g, systems={"both": {"parallel": ["g[0]", "g[1]"]}}), hr.MonteCarlo(samples=4e5))
    one = 1 - stats.norm.cdf(3) * stats.norm.cdf(2)
    assert result["g[1]"].pf == pytest.approx(one, rel=0.04)
    assert result["both"].pf == pytest.approx(one**2, rel=0.25)
    everywhere = hr.reliability(problem(hr.LimitState(formula="1", domain="x < 2")), hr.MonteCarlo(samples=1e5))
    assert everywhere["g"].pf == pytest.approx(1 - stats.norm.cdf(2) ** 5, rel=0.04)


def test_a_very_long_limit_state_is_analysed_as_a_whole():
    size = MOST_MEMBERS + 1
    result = hr.reliability(problem("3 - x", variables={"x": vector(size)}), hr.MonteCarlo(samples=1e4))
    assert list(result) == ["g"]
    assert result["g"].pf == pytest.approx(1 - stats.norm.cdf(3) ** size, rel=0.06)
    with pytest.warns(hr.HpcrelWarning) as caught:
        hr.reliability(problem("3 - x", variables={"x": vector(size)}), hr.Form(search_starts=1), check_evaluations=0)
    assert any("257 elements, of which" in str(warning.message) for warning in caught)


def test_the_headline_of_a_sweep_gives_the_whole_of_a_vector():
    result = hr.reliability(problem("3 - x", variables={"x": vector()}), "form", sweep={"variables.x.std": [1, 0.9]})
    sentence = headline(result.to_dict())
    assert "Pf of g from" in sentence
    assert "g[" not in sentence


def test_sweeps_change_sizes_and_parameters():
    stated = problem("9 - sum(x)", variables={"x": vector("n")})
    result = hr.reliability(stated, "form", sweep={"constants.n": [4, 9], "variables.x.std": [1, 0.5]})
    assert [point["g"].beta for point in result.points] == pytest.approx([4.5, 9, 3, 6])


@pytest.mark.parametrize(
    ("correlation", "variance"),
    [
        ({"between": ["x"], "pearson": 0.5}, 3 + 6 * 0.5 + 3),
        ({"between": ["x"], "matrix": np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])}, 4 + 3),
        ({"between": ["x", "y"], "pearson": 0.5}, 6 + 6 * 0.5),
        ({"between": ["x[0]", "y[2]"], "pearson": -0.5}, 5),
    ],
)
def test_correlations_name_vectors(correlation, variance):
    stated = problem("9 - sum(x + y)", variables={"x": vector(3), "y": vector(3)}, correlations=[correlation])
    assert hr.reliability(stated, "form")["g"].beta == pytest.approx(9 / np.sqrt(variance))


def test_a_sampling_error_that_elements_share_is_refused_and_not_averaged_out():
    stated = problem("9 - sum(x)", variables={"x": vector(sample_size=10)})
    with pytest.raises(hr.InputError, match=r"variables.x: .*would share the error"):
        hr.confidence(stated, target_beta=3)
    with pytest.warns(hr.HpcrelWarning, match="few measurements"):
        assert hr.reliability(stated, "form")["g"].beta == pytest.approx(9 / np.sqrt(5))


def test_the_data_of_a_vector_are_not_taken_for_paired_columns(tmp_path):
    (tmp_path / "x.csv").write_text("x\n" + "\n".join(map(str, stats.norm.ppf(np.linspace(0.05, 0.95, 12)))))
    x = hr.Normal(data=hr.DataFile(file=tmp_path / "x.csv"), size=3)
    with pytest.warns(hr.HpcrelWarning):
        result = hr.reliability(problem("5 - sum(x)", variables={"x": x}), "form", check_evaluations=0)
    assert [(notice.code, notice.about) for notice in result.notices] == [("few-measurements", "x")]


def test_uncertain_vectors():
    variables = {"x": hr.UncertainNormal(mean=0, std=1, size=2)}
    whole = hr.reliability(hr.Problem(variables=variables, limit_states={"g": "6 - sum(x)"}))
    assert whole["g"].pf == pytest.approx(1 / (1 + np.exp(3 * np.pi / np.sqrt(3))), rel=1e-4)


def test_a_constant_from_a_file_and_a_changed_element_in_a_folder(tmp_path):
    (tmp_path / "w.csv").write_text("w\n3\n4\n")
    (tmp_path / "job.toml").write_text(
        '[constants]\nw = { file = "w.csv" }\n'
        '[variables]\nx = { distribution = "normal", mean = 0, std = 1, size = 2 }\n'
        '[limit_states]\ng = "10 - dot(w, x)"\n[analysis]\nmethod = "form"\n'
    )
    first = hr.run_job(tmp_path / "job.toml", out=tmp_path / "out")
    assert first["g"].beta == pytest.approx(2)
    assert digits(hr.run_job(tmp_path / "job.toml", out=tmp_path / "out")) == digits(first)
    (tmp_path / "w.csv").write_text("w\n3\n5\n")
    with pytest.raises(hr.InputError, match=r"constants\.w"):
        hr.run_job(tmp_path / "job.toml", out=tmp_path / "out")


def test_a_definition_keeps_the_margin_of_a_condition():
    scalars = problem(definitions={"ok": "x < w"}, constraints={"c": "ok[:2]", "never": "w[:2] > 4"}).scalars
    parts = [Part("constraint", name) for name in scalars.constraints]
    assert Evaluator(scalars).values(parts, np.ones((6, 1)))[:, 0].tolist() == [2, -2, -1, -5]
