"""The double loop by one reweighted sample, against quadrature and simulations written out here."""

import math

import numpy as np
import pytest
from scipy import special, stats

import hpcrel as hr
from hpcrel.epistemic.few_samples.densities import Densities, standardised
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.realised import RealisedSpace
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.report.content import headline
from strength_and_load import STRENGTHS, exact_confidence, rod
from support import standard, untrusted

FEW = {"realisations": 20_000}
PAIRED = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 12).T


def posterior(count, size):
    generator = np.random.default_rng(1)
    stretch = np.sqrt((size - 1) / generator.chisquare(size - 1, (count, 50_000)))
    return generator.normal(0, stretch / size**0.5), stretch


def curved_indices(size):
    """Of g = 3.6 - a - 0.1 b², by quadrature over b."""
    mean, std = posterior(2, size)
    nodes, weights = special.roots_hermitenorm(40)
    b = mean[1] + std[1] * nodes[:, None]
    return -special.ndtri(weights @ special.ndtr((mean[0] - 3.6 + 0.1 * b**2) / std[0]) / weights.sum())


@pytest.mark.parametrize(
    ("variables", "correlations"),
    [
        ({"a": hr.Weibull(data=STRENGTHS), "b": hr.Lognormal(mean=3, std=1, sample_size=8)}, [0.5]),
        ({"a": hr.Unknown(data=STRENGTHS[:6]), "b": hr.Gumbel(mean=3, std=1, sample_size=8)}, [-0.4]),
        ({"a": hr.Normal(data=PAIRED[0]), "b": hr.Normal(data=PAIRED[1])}, ["data"]),
        (
            {
                "a": hr.Normal(mean=0, std=1, truncate=(-1, 2), sample_size=6),
                "b": hr.Exponential(mean=1, sample_size=9),
            },
            [],
        ),
        ({"a": hr.Uniform(lower=0, upper=1, sample_size=9), "b": hr.Gamma(mean=3, std=1, sample_size=9)}, []),
    ],
)
def test_the_kernel_gives_the_density_of_each_realisation(variables, correlations):
    pairs = [hr.Correlation(between=("a", "b"), pearson=each) for each in correlations]
    problem = hr.Problem(variables=variables, correlations=pairs, limit_states={"g": "a + b"})
    space = Space(Evaluator(problem))
    measurements = Measurements(space, problem.sample_sizes)
    densities = Densities(measurements, "g")
    draws = next(measurements.draws("test", "posterior", 0, 6))
    x = space.physical(np.random.default_rng(1).normal(0, 1.4, (2, 30)), exact=True)
    families = measurements.families
    values = np.array([standardised(family, row) for family, row in zip(families, x, strict=True)])
    per_unit = sum(
        np.log(each.link.slope(row) / each.spread) for each, row in zip(families, x, strict=True)
    ) + np.zeros(30)
    found = np.array([densities.sums(values[:, [k]], per_unit[[k]], draws)[0] for k in range(30)])
    for column in range(6):
        realised = RealisedSpace.of(space, draws, column)
        laws = list(realised.laws.values())
        expected = np.exp(laws[0].log_density(x[0]) + laws[1].log_density(x[1]))
        if pairs:
            z = np.array([law.to_standard(row) for law, row in zip(laws, x, strict=True)])
            factor = realised.transform.factor
            expected *= stats.multivariate_normal(cov=factor @ factor.T).pdf(z.T) / stats.norm.pdf(z).prod(axis=0)
        np.testing.assert_allclose(found[:, column], expected, rtol=2e-3, atol=1e-9 * expected.max())


@pytest.mark.parametrize("method", [None, "monte-carlo", "auto"])
def test_a_curved_limit_state_gets_the_confidence_of_quadrature(method):
    result = hr.confidence(standard("3.6 - a - 0.1*b^2"), method, target_beta=2.5, sample_size=10, **FEW)
    g, indices = result["g"], curved_indices(10)
    assert g.confidence == pytest.approx(np.mean(indices >= 2.5), abs=0.01)
    assert g.assured.beta == pytest.approx(np.quantile(indices, 0.1), abs=0.025)
    assert g.quantiles[-1].beta == pytest.approx(np.quantile(indices, 0.99), abs=0.06)
    nodes, weights = special.roots_hermitenorm(60)
    assert g.pf == pytest.approx(weights @ special.ndtr(0.1 * nodes**2 - 3.6) / weights.sum(), rel=0.02)
    assert (g.checked, g.warnings) == (None if method else "corrected", ())
    assert result.model_runs <= 1e6


def test_forms_error_is_corrected_by_default_and_refuted_if_form_is_stated():
    default, stated = (hr.confidence(rod(2.25), method, target_beta=3, **FEW) for method in (None, "form"))
    assert default["g"].confidence == pytest.approx(exact_confidence(2.25), abs=0.01)
    assert default["g"].checked == "corrected"
    assert stated["g"].confidence > default["g"].confidence + 0.02
    assert stated["g"].checked == "refuted"
    assert headline(stated.to_dict()).startswith("REFUTED")
    unchecked = hr.confidence(rod(2.25), "form", target_beta=3, check_evaluations=0, **FEW)["g"]
    assert (unchecked.confidence, unchecked.checked) == (stated["g"].confidence, "unchecked")


def test_form_keeps_its_figures_where_it_is_exact():
    keys = {"target_beta": 3, "sample_size": 10, **FEW}
    default, stated = (hr.confidence(standard("4 - 0.6*a - 0.8*b"), method, **keys)["g"] for method in (None, "form"))
    assert (default.checked, stated.checked) == ("confirmed", "confirmed")
    assert default.confidence == stated.confidence


@pytest.mark.parametrize("method", [None, "importance"])
def test_a_costly_model_is_run_2000_times_whatever_the_realisations(method):
    calls = []

    def margin(a, b):
        calls.append(a)
        return 3.6 - a - 0.1 * b**2

    problem = standard({"python": margin, "vectorized": False, "costly": True})
    g = hr.confidence(problem, method, target_beta=2.3, sample_size=10)["g"]
    assert len(calls) <= 2000
    assert g.realisations == 100_000
    expected = np.mean(curved_indices(10) >= 2.3)
    assert g.confidence == pytest.approx(expected, abs=0.01)
    assert g.confidence_ci95[0] < expected < g.confidence_ci95[1]


def test_a_system_is_reweighted_as_one_event():
    variables = {name: hr.Normal(mean=0, std=1, sample_size=8) for name in "ab"}
    systems = {"s": {"series": ["p", "q"]}}
    problem = hr.Problem(variables=variables, limit_states={"p": "4 - a", "q": "5 - b"}, systems=systems)
    mean, std = posterior(2, 8)
    pf = 1 - special.ndtr((np.array([[4], [5]]) - mean) / std).prod(axis=0)
    assert hr.confidence(problem, target_pf=1e-3, **FEW)["s"].confidence == pytest.approx(np.mean(pf < 1e-3), abs=0.01)


def test_degenerate_weights_fall_back_and_say_so():
    names = [f"x{k}" for k in range(30)]
    variables = {name: hr.Normal(mean=0, std=1, sample_size=5) for name in names}
    problem = hr.Problem(variables=variables, limit_states={"g": f"{4 * 30**0.5} - {' - '.join(names)}"})
    keys = {"target_beta": 2.5, "check_evaluations": 4000}
    g = hr.confidence(problem, realisations=8000, **keys)["g"]
    mean, std = posterior(30, 5)
    indices = (4 * 30**0.5 - mean.sum(axis=0)) / np.linalg.norm(std, axis=0)
    assert g.confidence == pytest.approx(np.mean(indices >= 2.5), abs=0.02)
    assert g.checked == "unchecked"
    assert any("differ too much" in text for text in g.warnings)
    nested = hr.confidence(problem, hr.MonteCarlo(samples=20_000), realisations=8, **keys | {"target_beta": 1})["g"]
    assert "ran for each realisation" in nested.reason


def test_bounds_that_move_with_the_realisation_are_sampled_beyond():
    variables = {"x": hr.Uniform(lower=0, upper=1, sample_size=10), "y": hr.Normal(mean=0, std=0.05)}
    data = np.random.default_rng(1).random((50_000, 10))
    width = 12**-0.5 / data.std(axis=1, ddof=1)
    gap = (1.25 - 0.5 - width * (1 - data.mean(axis=1))) / 0.05
    pf = 0.05 / width * (stats.norm.pdf(gap) - gap * stats.norm.sf(gap))
    problem = hr.Problem(variables=variables, limit_states={"g": "1.25 - x - y"})
    g = hr.confidence(problem, "auto", target_pf=1e-3, **FEW)["g"]
    assert g.confidence == pytest.approx(np.mean(pf < 1e-3), abs=0.01)


def test_failed_runs_in_the_sample_stop_it_or_count_as_failures():
    problem = standard("4 - a + 0*sqrt(b + 3.5)")
    keys = {"target_beta": 2.5, "sample_size": 10, **FEW}
    with pytest.raises(hr.ModelError, match="NaN"):
        hr.confidence(problem, "auto", **keys)
    g = hr.confidence(problem.replace(on_failure="continue"), "auto", **keys)["g"]
    mean, std = posterior(2, 10)
    pf = 1 - special.ndtr((4 - mean[0]) / std[0]) * special.ndtr((3.5 + mean[1]) / std[1])
    assert g.confidence == pytest.approx(np.mean(pf < special.ndtr(-2.5)), abs=0.012)
    assert any("failed runs" in text for text in g.warnings)


def test_the_default_answers_where_form_cannot():
    problem = standard("where(a > 3.5, -1, 1)")
    keys = {"target_beta": 2.5, "sample_size": 10}
    untrusted(hr.confidence, problem, "form", realisations=20, **keys)
    g = hr.confidence(problem, **keys, **FEW)["g"]
    assert g.confidence == pytest.approx(stats.nct.cdf(3.5 * 10**0.5, 9, 2.5 * 10**0.5), abs=0.01)


def test_an_estimated_correlation_is_drawn_in_both_inner_loops():
    """For the sum of a pair that is measured on the same parts, the sums themselves are a normal sample."""
    variables = {"a": hr.Normal(data=PAIRED[0]), "b": hr.Normal(data=PAIRED[1])}
    pair = [hr.Correlation(between=("a", "b"), pearson="data")]
    differences = PAIRED[0] - PAIRED[1]
    limit = differences.mean() + 4 * differences.std(ddof=1)
    problem = hr.Problem(variables=variables, correlations=pair, limit_states={"g": f"{limit} - a + b"})
    by_form, sampled = (hr.confidence(problem, each, target_beta=3, **FEW)["g"] for each in ("form", "auto"))
    assert by_form.confidence == pytest.approx(sampled.confidence, abs=0.004)
    assert sampled.confidence == pytest.approx(stats.nct.cdf(4 * 12**0.5, 11, 3 * 12**0.5), abs=0.1)


def test_three_limit_states_at_once():
    variables = {name: hr.Normal(mean=0, std=1, sample_size=10) for name in "abc"}
    problem = hr.Problem(variables=variables, limit_states={f"g{name}": f"4.4983 - {name}" for name in "abc"})
    result = hr.confidence(problem, target_beta=3, joint_confidence=True, realisations=40_000)
    assert result.joint == pytest.approx(0.9**3, abs=0.01)
    assert "at once with 7" in headline(result.to_dict())
    for estimate in result.limit_states.values():
        each = stats.nct.cdf(4.4983 * math.sqrt(10), 9, estimate.assured.beta * math.sqrt(10))
        assert each == pytest.approx(0.9 ** (1 / 3), abs=0.004)
