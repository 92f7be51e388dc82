"""The bundled jobs: a second problem, ranks, resuming, extending, and the report."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from hpcrel.report import content
from hpcrel.runtime.checkpoint import read_checkpoint
from hpcrel.studies.redesign.futures import Futures
from redesign_reference import kriging
from support import assert_same_digits_everywhere, bundled, digits


def thin_walled(strength, modulus, weight, wind, depth, width, wall):
    return strength - weight / (2 * wall * (depth + width)) - wind * 3000 / (wall * depth * (width + depth / 3))


def post_variables(z):
    """The laws of jobs/box-post.toml at standard normal z (4, n), which the Nataf model has correlated."""
    shape = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - 0.12**2, 2, 50)
    scale, spreads = 1650 * 6**0.5 / np.pi, np.sqrt(np.log1p(np.square([0.06, 0.04])))
    return np.array(
        [
            355 * np.exp(spreads[0] * z[0] - spreads[0] ** 2 / 2),
            205e3 * np.exp(spreads[1] * z[1] - spreads[1] ** 2 / 2),
            stats.weibull_min(shape, scale=120e3 / special.gamma(1 + 1 / shape)).isf(special.ndtr(-z[2])),
            stats.gumbel_r(11e3 - np.euler_gamma * scale, scale).isf(special.ndtr(-z[3])),
        ]
    )


def test_the_post_in_seven_inputs():
    result = bundled("box-post", {"analysis.realisations": 2048})
    design, futures, fitted = result.design, result.futures, result.error_model
    assert (design["width"], design["depth"]) == pytest.approx((160, 45 * design["wall"]))
    assert result.objective < result.objective_without_redesign
    assert result["yield"].pf == pytest.approx(special.ndtr(-3), rel=1e-3)
    assert futures.pf == pytest.approx(result.exact.pf, rel=0.01 + 3 * futures.cov)
    assert futures.objective == pytest.approx(result.objective, abs=4 * futures.objective_std / 2048**0.5)

    # Importance sampling of the variables, the test and what is left of the error, with the futures' redesigns.
    nodes, weights = special.roots_hermitenorm(10)
    first, second, mass = np.repeat(nodes, 10), np.tile(nodes, 10), np.outer(weights, weights).ravel() / (2 * np.pi)

    def pearson(rho):
        loads = post_variables([first, first, first, rho * first + np.sqrt(1 - rho**2) * second])
        return mass @ ((loads[2] - 120e3) * (loads[3] - 11e3)) / (14400 * 1650)

    rho, count = optimize.brentq(lambda rho: pearson(rho) - 0.3, 0, 0.9), 200_000
    generator, centre = np.random.default_rng(1), np.array([[-1.0], [0], [1], [2.5]])
    u, (surprise, rest) = centre + generator.standard_normal((4, count)), generator.standard_normal((2, count))
    tests, order = result.margins.initial + fitted.test_std * surprise, futures.samples.test.argsort()
    designs = [np.interp(tests, futures.samples.test[order], row[order]) for row in futures.samples.design.values()]
    z = np.vstack([post_variables([*u[:3], rho * u[2] + np.sqrt(1 - rho**2) * u[3]]), designs])
    lengths = [fitted.used_length_scales[name] * np.ptp(limits) for name, limits in fitted.ranges.items()]
    mean, covariance = kriging(np.array(list(fitted.points.values())), fitted.errors, lengths, fitted.used_std)
    tested = np.array([*result.test_point.values(), *design.values()])[:, None]
    influence = covariance(z, tested)[:, 0] / fitted.test_std
    variance = np.concatenate([np.diag(covariance(block, block)) for block in np.split(z, count // 25, axis=1)])
    g = thin_walled(*z) + mean(z) + influence * surprise + np.sqrt(np.maximum(variance - influence**2, 0)) * rest
    terms = (g < 0) * np.exp(np.square(centre).sum() / 2 - centre[:, 0] @ u)
    assert result.exact.pf == pytest.approx(terms.mean(), abs=4 * terms.std() / count**0.5)
    assert terms.std() / count**0.5 < 0.01 * terms.mean()


@pytest.mark.long
def test_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    def among_the_futures(journal):
        return any(key.startswith("futures") for key in journal)

    changes = {"analysis.realisations": 12_000, "analysis.test_result": 2.4e-4}
    assert_same_digits_everywhere("price-redesign", tmp_path, changes, when=among_the_futures)


def test_raising_realisations_keeps_the_finished_futures(tmp_path, monkeypatch):
    first = bundled("price-futures", {"analysis.realisations": 600}, out=tmp_path)
    expected, simulate, units = bundled("price-futures", {"analysis.realisations": 1100}), Futures._unit, []
    monkeypatch.setattr(Futures, "_unit", lambda *arguments: units.append(arguments[2]) or simulate(*arguments))
    extended = bundled("price-futures", {"analysis.realisations": 1100}, out=tmp_path)
    assert units == [2, 3, 4]
    assert digits(extended) == digits(expected)
    assert extended.futures.samples.beta[:600] == pytest.approx(first.futures.samples.beta, abs=1e-6)


def test_the_distributions_are_stored_and_shown(tmp_path):
    result = bundled("price-trade-off", {"analysis.trade_off": [0], "analysis.realisations": 500}, out=tmp_path)
    stored = read_checkpoint(tmp_path / "run.h5")
    for name in ("test", "margin", "decision", "design/w", "objective", "beta", "pf", "u/fx", "x/fy"):
        assert stored.arrays[f"futures/samples/{name}"].shape == (500,)
    assert stored.arrays["futures/samples/pf"].mean() == pytest.approx(result.futures.pf)
    assert "calls for redesign for performance: build w = 2.654, t = 3.5698" in content.headline(stored.result)
    tables = {table.title: table for table in content.tables(stored.result)}
    assert [row[0] for row in tables["Trade-off"].rows] == ["safety", "performance", "mixed"]
    charts = {chart.title: chart for chart in content.charts(stored.result, stored.arrays)}
    assert [sum(series.y) for series in charts["Margin"].series] == [500, 500]
    assert [series.label for series in charts["Design points"].series] == ["passed", "redesigned for performance"]
