import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.reliability.importance.mixture import Component, Mixture
from hpcrel.reliability.intervals import weighted_interval
from hpcrel.runtime.run import Run
from support import bundled, digits, standard, untrusted

Q = stats.norm.sf
RP110 = "min(where(a <= 3.5, 0.85 - 0.1*a, 4 - a), where(b <= 2, 2.3 - b, 0.5 - 0.1*b))"


def importance(g, names="ab", samples=20_000, **settings):
    return hr.reliability(standard(g, names), hr.Importance(samples=samples), **settings)["g"]


def many(count):
    return [f"x{place}" for place in range(count)]


def disc(distance, radius):
    return stats.ncx2.cdf(radius**2, 2, distance**2)


def mixture_and_laws():
    axis = np.array([0.6, 0.0, 0.8])
    components = [
        Component(np.array([2.0, -1.0, 0.5]), 0.3, 1.5, axis[None], np.array([0.4])),
        Component(np.array([-3.0, 0.0, 1.0]), 0.7),
    ]
    covariances = [1.5**2 * np.eye(3) + (0.4**2 - 1.5**2) * np.outer(axis, axis), np.eye(3)]
    laws = [stats.multivariate_normal(each.mean, cov) for each, cov in zip(components, covariances, strict=True)]
    return Mixture.of(components), laws


def test_weights_are_the_ratio_of_the_densities():
    (mixture, (first, second)), u = mixture_and_laws(), 3 * np.random.default_rng(1).standard_normal((700, 3))
    expected = stats.norm.logpdf(u).sum(axis=1) - np.log(0.3 * first.pdf(u) + 0.7 * second.pdf(u))
    assert mixture.log_weights(u.T) == pytest.approx(expected, abs=1e-11)


def test_draws_have_the_moments_of_the_mixture():
    mixture, laws = mixture_and_laws()
    u = mixture.draw(Run().stream("test"), 400_000)
    second = sum(share * (law.cov + np.outer(law.mean, law.mean)) for share, law in zip((0.3, 0.7), laws, strict=True))
    assert u.mean(axis=1) == pytest.approx(0.3 * laws[0].mean + 0.7 * laws[1].mean, abs=0.02)
    assert u @ u.T / u.shape[1] == pytest.approx(second, abs=0.05)


def test_the_interval_for_equal_weights_is_that_of_a_poisson_count():
    exact = stats.chi2.ppf(0.025, 14) / 2e9, stats.chi2.ppf(0.975, 16) / 2e9
    assert weighted_interval(7, 7, 1, 10**9) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("g", "names", "pf"),
    [
        pytest.param("20 - a", "ab", Q(20), id="far"),
        pytest.param(RP110, "ab", 3.1958e-5, id="misleading slope"),
        pytest.param("max(4 - a, 4 - b)", "ab", Q(4) ** 2, id="kink"),
        pytest.param("36 - a**2 - b**2", "ab", math.exp(-18), id="circle"),
        pytest.param(
            "where((a - 4)**2 + b**2 < 0.25 or (a + 3)**2 + (b - 3)**2 < 0.36, -1, 1)",
            "ab",
            disc(4, 0.5) + disc(18**0.5, 0.6),
            id="islands with no slope",
        ),
        pytest.param(f"60 - ({'+'.join(many(100))})", many(100), Q(6), id="100 variables"),
        pytest.param(f"5 - max(abs({'), abs('.join(many(20))}))", many(20), 1 - (1 - 2 * Q(5)) ** 20, id="40 modes"),
        pytest.param(
            f"0.1*({'**2 + '.join(many(99))}**2) - 4.5 - a",
            [*many(99), "a"],
            integrate.quad(lambda c: stats.chi2.pdf(c, 99) * Q(0.1 * c - 4.5), 0, 300, epsabs=0, points=[70])[0],
            id="rare though the origin fails",
        ),
        pytest.param(f"ceil(4.5 - ({'+'.join(many(25))})/5) - 0.5", many(25), Q(4.5), id="no gradient"),
    ],
)
def test_hard_shapes(g, names, pf):
    found = importance(g, names)
    assert found.cov < 0.03
    assert found.pf == pytest.approx(pf, rel=4 * found.cov)
    assert found.warnings == ()


def test_near_certain_failure_keeps_the_accuracy_of_beta():
    found = importance("-7 - a")
    assert found.beta == pytest.approx(-7, abs=0.01)
    assert found.ci95[0] < found.pf < found.ci95[1] < 1


def test_a_model_may_break_down_where_there_is_no_probability():
    result = hr.reliability(standard("3 - a + 0*sqrt(b + 7)"), hr.Importance())
    assert result["g"].pf == pytest.approx(Q(3), rel=0.02)
    assert "counted as failures" in result.warnings[0]


def test_a_rare_breakdown_that_matters_stops_the_run():
    with pytest.raises(hr.ModelError) as caught:
        importance("4 - a + 0*sqrt(b + 4.3)")
    assert caught.value.point["b"] < -4.3


def test_few_effective_failures_are_no_result():
    assert "too few for an interval" in untrusted(importance, "4 - a", samples=8)["g"].warnings[0]
    assert "rough" in importance("4 - a", samples=40).warnings[0]


def test_the_diagnostics_agree_with_one_another():
    found = importance("4 - a")
    assert found.cov**2 == pytest.approx(1 / found.effective_failures - 1 / found.samples)
    assert found.weight_shares.sum() == pytest.approx(1)
    top = np.flatnonzero(found.weight_shares)[-1]
    assert found.weight_edges[top] <= found.largest_weight * found.samples < found.weight_edges[top + 1]


def test_more_samples_extend_a_finished_run(tmp_path):
    calls = tmp_path / "calls"
    (tmp_path / "model.py").write_text(
        f"def g(a):\n    with open({str(calls)!r}, 'ab') as file:\n"
        "        file.write(bytes(a.size))\n    return 4 - a\n"
    )
    (job := tmp_path / "job.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_states]\ng = { python = "model.py:g" }\n[analysis]\nmethod = "importance"\n'
    )
    hr.run_job(job, {"analysis.samples": 200_000}, out=tmp_path / "out")
    calls.unlink()
    extended = hr.run_job(job, {"analysis.samples": 250_000}, out=tmp_path / "out")
    assert calls.stat().st_size < 70_000
    assert digits(extended) == digits(hr.run_job(job, {"analysis.samples": 250_000}))


def test_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        importance("4 - a", samples=samples)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(100_000) + 500_000 > peak(1_000_000)


def test_the_bundled_shaft():
    """The force is integrated exactly, and the other variables by sampling."""
    random, count = np.random.default_rng(1), 200_000
    moment = random.uniform(70, 80, count) * np.pi * random.normal(39, 0.1, count) ** 3 / 32
    bending = np.sqrt(np.maximum(moment**2 - random.normal(250_000, 35_000, count) ** 2, 0))
    scale = 350 * math.sqrt(6) / math.pi
    exact = stats.gumbel_r(1500 - np.euler_gamma * scale, scale).sf(bending / 100).mean()
    _, second_order, sampled = (point["yielding"] for point in bundled("shaft").points)
    assert sampled.pf == pytest.approx(exact, rel=0.025)
    assert second_order.pf == pytest.approx(exact, rel=0.15)
