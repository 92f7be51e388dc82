"""Probabilities given proof loads and measurements. The truths are closed forms or quadratures."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hpcrel as hr
from hpcrel.report.content import headline
from support import assert_same_digits_everywhere

Q = stats.norm.sf
STANDARD = {name: hr.Normal(mean=0, std=1) for name in "ab"}
LOG_STD = np.log1p(0.01) ** 0.5
R = stats.lognorm(LOG_STD, scale=300 * np.exp(-(LOG_STD**2) / 2))
SCALE = 30 * 6**0.5 / np.pi
S = stats.gumbel_r(150 - np.euler_gamma * SCALE, SCALE)
PROOF, CORE = "R > 280", {"formula": "R", "measured": 270, "std": 10}


def tie(evidence, g="R - S", **fields):
    variables = {"R": hr.Lognormal(mean=300, std=30), "S": hr.Gumbel(mean=150, std=30)}
    return hr.Problem(variables=variables, limit_states={"g": g}, evidence=evidence, **fields)


def given(evidence, g="3 - a - b", **fields):
    return hr.Problem(variables=STANDARD, limit_states={"g": g}, evidence={"seen": evidence}, **fields)


def posterior_mean(of, likelihood, law=R, span=(150, 600)):
    def integral(f):
        edges = np.linspace(*span, 46)
        return sum(
            integrate.fixed_quad(lambda x: f(x) * likelihood(x) * law.pdf(x), a, b, n=20)[0]
            for a, b in itertools.pairwise(edges)
        )

    return integral(of) / integral(np.ones_like)


def near(estimate, truth, share=0.05):
    low, high = estimate.ci95
    return estimate.pf == pytest.approx(truth, rel=share) and low**2 / estimate.pf < truth < high**2 / estimate.pf


@pytest.mark.parametrize(("evidence", "truth"), [(PROOF, 7.7509e-4), (CORE, 3.1587e-3)], ids=["proof", "core"])
@pytest.mark.parametrize(
    "method", [None, hr.Importance(samples=20_000), hr.Splitting(particles=30_000), hr.MonteCarlo(samples=4e6)], ids=str
)
def test_a_proof_load_and_a_measurement(evidence, truth, method):
    result = hr.reliability(tie({"seen": evidence}), method)
    assert near(result["g"], truth, 0.15 if method else 0.04)
    assert near(result["g"].prior, 1.9088e-3, 0.15)
    assert "given the evidence" in headline(result.to_dict())
    assert not result.warnings


def test_the_evidences_probability_and_the_updated_moments():
    def likelihood(x):
        return (x > 280) * np.exp(-(((x - 270) / 10) ** 2) / 2)

    result = hr.reliability(tie({"proof": PROOF, "core": CORE}))
    mean = posterior_mean(lambda x: x, likelihood)
    assert near(result["g"], posterior_mean(S.sf, likelihood))
    assert result.evidence.probability == pytest.approx(posterior_mean(likelihood, np.ones_like), rel=0.02)
    assert result.evidence.variables["R"].mean == pytest.approx(mean, abs=0.2)
    assert result.evidence.variables["R"].std == pytest.approx(
        posterior_mean(lambda x: (x - mean) ** 2, likelihood) ** 0.5, rel=0.03
    )
    assert (result.evidence.variables["S"].mean, result.evidence.variables["S"].std) == pytest.approx(
        (150, 30), rel=0.02
    )


def test_evidence_of_one_in_a_million_works_and_draws_a_warning():
    result = hr.reliability(given("a > 4.753", "8 - a - b"))
    truth = integrate.quad(lambda a: stats.norm.pdf(a) * Q(8 - a), 4.753, 12)[0] / Q(4.753)
    assert near(result["g"], truth)
    assert result.evidence.probability == pytest.approx(1e-6, rel=0.04)
    assert result.evidence.variables["a"].mean == pytest.approx(stats.norm.pdf(4.753) / Q(4.753), abs=0.02)
    assert [notice.code for notice in result.notices] == ["evidence-unlikely"]


def test_a_reading_that_the_model_can_hardly_give_draws_a_warning():
    result = hr.reliability(given({"formula": "a", "measured": -5, "std": 0.1}))
    assert result.evidence.p_value == pytest.approx(2 * Q(5 / 1.01**0.5))
    assert near(result["g"], Q((3 + 5 / 1.01) / (1 + 0.01 / 1.01) ** 0.5))
    assert [notice.code for notice in result.notices] == ["evidence-unlikely"]


def test_a_reading_that_two_states_explain():
    result = hr.reliability(given({"formula": "a^2", "measured": 2, "std": 0.2}, "4 - a - b"))
    truth = posterior_mean(lambda a: Q(4 - a), lambda a: stats.norm.pdf(a**2, 2, 0.2), stats.norm, (-3, 3))
    assert near(result["g"], truth, 0.1)


def test_a_reading_that_leaves_a_curved_ridge():
    variables = {"x": hr.Normal(mean=2, std=0.6), "y": hr.Normal(mean=2, std=0.6)}
    problem = hr.Problem(
        variables=variables,
        limit_states={"g": "3.6 - x"},
        evidence={"m": hr.Evidence(formula="x*y", measured=4, std=0.05)},
    )

    def likelihood(x):
        return stats.norm.pdf(4, 2 * x, np.hypot(0.6 * x, 0.05))

    assert near(
        hr.reliability(problem)["g"], posterior_mean(lambda x: x > 3.6, likelihood, stats.norm(2, 0.6), (0, 9)), 0.1
    )


def test_twenty_measurements_of_a_field():
    points = np.linspace(0, 10, 61)
    covariance = np.exp(-np.square(points[:, None] - points) / 8)
    probes = slice(1, None, 3)
    readings = 10 + np.sin(points[probes])
    problem = hr.Problem(
        constants={"xs": points},
        variables={
            "E": hr.Normal(mean=10, std=1, field={"points": "xs", "length": 8**0.5, "kernel": "gaussian"}),
            "load": hr.Normal(mean=9, std=0.2),
        },
        limit_states={"g": "mean(E[:30]) - load"},
        evidence={"scan": hr.Evidence(formula="E[1::3]", measured=readings, std=0.3)},
    )
    average = (np.arange(61) < 30) / 30
    gain = average @ covariance[:, probes] @ np.linalg.inv(covariance[probes, probes] + 0.09 * np.eye(20))
    variance = average @ covariance @ average - gain @ covariance[probes] @ average
    assert near(hr.reliability(problem)["g"], Q((1 + gain @ (readings - 10)) / (variance + 0.04) ** 0.5), 0.08)


def test_repeated_readings_and_a_discrete_finding():
    variables = STANDARD | {"K": hr.Poisson(mean=2)}
    evidence = {"cores": {"formula": "a", "measured": [0.8, 1.2, 1.0], "std": 0.5}, "cracks": "K >= 3"}
    result = hr.reliability(hr.Problem(variables=variables, limit_states={"g": "8 - a - b - K"}, evidence=evidence))
    counts = np.arange(3, 30)
    chances = stats.poisson.pmf(counts, 2) / stats.poisson.sf(2, 2)
    assert near(result["g"], chances @ Q((8 - counts - 12 / 13) / (1 + 1 / 13) ** 0.5))


def beam():
    """Its sag was measured under a known load. Stiffness and strength both follow the depth."""

    def model(h, S):
        return {"sag": 1 / h**3, "stress": S / h**2}

    return hr.Problem(
        variables={"h": hr.Normal(mean=1, std=0.08), "S": hr.Gumbel(mean=150, std=30)},
        solvers={"beam": hr.Solver(python=model, outputs=["sag", "stress"])},
        limit_states={"g": "350 - stress"},
        evidence={"test": hr.Evidence(formula="sag", measured=1.2, std=0.05)},
    )


@pytest.mark.parametrize(("surrogate", "most_runs"), [(None, 3500), ({}, 100)])
def test_a_solver_and_its_surrogate(surrogate, most_runs):
    truth = posterior_mean(
        lambda h: S.sf(350 * h**2), lambda h: stats.norm.pdf(h**-3, 1.2, 0.05), stats.norm(1, 0.08), (0.6, 1.4)
    )
    result = hr.reliability(beam(), surrogate=surrogate)
    assert near(result["g"], truth, 0.2)
    assert result.model_runs <= most_runs
    assert result["g"].checked == (None if surrogate is None else "confirmed")


@pytest.mark.parametrize("proof", ["R > 280", "A*R > 300"])
def test_the_design_given_a_proof_load(proof):
    def pf(area):
        least = 280 if proof == "R > 280" else 300 / area
        return integrate.quad(lambda x: S.sf(area * x) * R.pdf(x), least, 700)[0] / R.sf(least)

    problem = tie(
        {"proof": proof}, "A*R - S", design={"A": hr.DesignVariable(start=2, lower=1, upper=3)}, objective="A"
    )
    result = hr.optimize(problem, target_beta=3.6)
    assert result.design["A"] == pytest.approx(optimize.brentq(lambda area: pf(area) - Q(3.6), 1, 3), rel=0.006)
    assert result["g"].checked == "confirmed"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hr.reliability(tie({"e": "R < 0"})), "impossible"),
        (lambda: hr.reliability(tie({"e": "R > 280", "f": "R < 270"})), "impossible"),
        (lambda: hr.reliability(tie({"e": {"formula": "R", "measured": -300, "std": 5}})), "impossible"),
        (lambda: tie({"e": "R"}), r"evidence\.e.*must be a condition"),
        (lambda: tie({"e": "R == 270"}), "measured and std"),
        (lambda: tie({"e": "T > 1"}), r"evidence\.e.*unknown name"),
        (lambda: tie({"e": {"formula": "R", "measured": 270}}), "std"),
        (lambda: tie({"e": {"formula": "R > 1", "measured": 1, "std": 1}}), "cannot be measured"),
        (lambda: tie({"e": {"formula": "R", "measured": [1, 2], "std": [1, 2, 3]}}), "measured has 2 and std has 3"),
        (lambda: hr.reliability(tie({"e": PROOF}), "form"), "auto"),
        (lambda: hr.confidence(tie({"e": PROOF}), sample_size=10), '"reliability" and "optimize"'),
    ],
)
def test_what_cannot_be_is_refused(call, words):
    with pytest.raises(hr.InputError, match=words):
        call()


@pytest.mark.long
def test_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    assert_same_digits_everywhere("proof-load", tmp_path)


def test_a_prior_without_a_sampled_failure_is_given_as_a_bound():
    problem = hr.Problem(
        variables={"a": hr.Normal(mean=0, std=1)}, limit_states={"g": "6 - a"}, evidence={"e": "a > 0"}
    )
    result = hr.reliability(problem, "monte-carlo", samples=1000)
    assert "without it Pf is below" in headline(result.to_dict())
