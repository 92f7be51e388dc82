import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.reliability.search.cut_sets import cut_sets
from support import bundled, untrusted

Q = stats.norm.sf
MEMBERS = ("p", "q", "r")
SYSTEMS = {
    "any": hr.System(series=MEMBERS),
    "two": hr.System(k_out_of_n=MEMBERS, k=2),
    "all": hr.System(parallel=MEMBERS),
    "nested": hr.System(series=("all", "p")),
}
SAMPLERS = [hr.MonteCarlo(), hr.Importance(samples=20_000), hr.Splitting(particles=50_000), hr.Auto(target_cov=0.02)]
APPROXIMATIONS = [hr.Form(), hr.Sorm()]


def problem(limit_states, systems):
    variables = {name: hr.Normal(mean=0, std=1) for name in "abcs"}
    return hr.Problem(variables=variables, limit_states=limit_states, systems=systems)


def shared_load(beta):
    """Three members with correlation 0.36, in units that differ by a factor of a million."""
    margins = [f"{scale} * ({beta} - 0.6*s - 0.8*{own})" for scale, own in zip((1, 1e3, 1e-3), "abc", strict=True)]
    return problem(dict(zip(MEMBERS, margins, strict=True)), SYSTEMS)


def at_least(k, beta):
    """Given the load, the members are independent."""

    def given(s):
        return stats.norm.pdf(s) * stats.binom.sf(k - 1, 3, Q((beta - 0.6 * s) / 0.8))

    return integrate.quad(given, -10, 12, epsabs=0, points=[beta])[0]


@pytest.mark.parametrize(
    ("method", "beta"),
    [
        *((method, 2) for method in SAMPLERS + APPROXIMATIONS),
        *((method, 4.5) for method in SAMPLERS[1:] + APPROXIMATIONS),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_systems_against_quadrature(method, beta):
    result = hr.reliability(shared_load(beta), method)
    exact = {"any": at_least(1, beta), "two": at_least(2, beta), "all": at_least(3, beta), "nested": Q(beta)}
    for name, pf in exact.items():
        found = result[name]
        assert found.pf == pytest.approx(pf, rel=4 * found.cov if found.ci95 else 0.02), name
        assert found.ci95 is None or found.cov < 0.15


@pytest.mark.parametrize("method", APPROXIMATIONS, ids=lambda method: method.name)
@pytest.mark.parametrize(
    ("q", "system", "pf"),
    [
        ("-0.1 - b", {"parallel": ("p", "q")}, Q(3) * Q(-0.1)),  # q is not active at the joint design point
        ("-1 - b", {"series": ("p", "q")}, 1 - Q(-3) * Q(1)),
        ("1 + exp(b)", {"series": ("p", "q")}, Q(3)),
        ("2 - abs(b)", {"parallel": ("p", "q")}, Q(3) * 2 * Q(2)),
    ],
)
def test_members_that_fail_at_the_origin_never_or_on_two_sides(method, q, system, pf):
    stated = problem({"p": "3 - a", "q": q}, {"both": hr.System(**system)})
    assert hr.reliability(stated, method)["both"].pf == pytest.approx(pf, rel=0.02)


@pytest.mark.parametrize("method", APPROXIMATIONS, ids=lambda method: method.name)
def test_members_that_never_fail_together(method):
    stated = problem({"p": "3 - a", "q": "3 + a"}, {"both": hr.System(parallel=("p", "q"))})
    assert "all fail" in untrusted(hr.reliability, stated, method)["both"].warnings[0]


def test_sorm_says_that_curved_members_are_joined_to_first_order():
    stated = problem({"p": "2 - a + 0.2*c**2", "q": "2 - b"}, {"both": hr.System(parallel=("p", "q"))})
    assert "first order" in hr.reliability(stated, hr.Sorm())["both"].warnings[0]


def test_cut_sets_are_minimal():
    stated = shared_load(2)
    assert cut_sets(stated, "two") == [("p", "q"), ("p", "r"), ("q", "r")]
    assert cut_sets(stated, "nested") == [("p",)]


def test_a_system_with_too_many_cut_sets_is_left_to_sampling():
    names = [f"x{place}" for place in range(14)]
    stated = hr.Problem(
        variables={name: hr.Normal(mean=0, std=1) for name in names},
        limit_states={f"g{name}": f"1.5 - {name}" for name in names},
        systems={"half": hr.System(k_out_of_n=[f"g{name}" for name in names], k=7)},
    )
    assert "too many cut sets" in untrusted(hr.reliability, stated, hr.Sorm())["half"].warnings[0]
    found = hr.reliability(stated, hr.Auto(max_evaluations=300_000, target_cov=0.1))["half"]
    assert found.pf == pytest.approx(stats.binom.sf(6, 14, Q(1.5)), rel=4 * found.cov)
    assert found.cov < 0.15


def test_the_bundled_hangers():
    def lognormal(mean, cov):
        return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))

    scale = 36 * np.sqrt(6) / np.pi
    load = np.linspace(150, 1500, 5401)
    chances = stats.gumbel_r(300 - np.euler_gamma * scale, scale).pdf(load) * 0.25
    two, pin = stats.binom.sf(1, 3, lognormal(210, 0.12).cdf(load / 3)), lognormal(750, 0.08).cdf(load)
    result = bundled("hangers")
    assert result["two_hangers"].pf == pytest.approx(chances @ two, rel=0.04)
    assert result["unserviceable"].pf == pytest.approx(chances @ (two + pin - two * pin), rel=0.04)


@pytest.mark.parametrize("method", APPROXIMATIONS, ids=lambda method: method.name)
@pytest.mark.parametrize(
    ("p", "q", "pf"),
    [
        (hr.LimitState(formula="4 - a", domain="c < 2.5"), "3 - b", (1 - Q(-4) * Q(-2.5)) * Q(3)),
        # Alone, p hardly ever leaves its domain; where q fails, it mostly does.
        (hr.LimitState(formula="2 - a", domain="b < 4.1"), "4 - b", Q(4.1) + Q(2) * (Q(4) - Q(4.1))),
        ("3 - abs(a)", "3 - abs(b)", 4 * Q(3) ** 2),
    ],
)
def test_every_way_of_one_member_joins_every_way_of_another(method, p, q, pf):
    stated = problem({"p": p, "q": q}, {"both": hr.System(parallel=("p", "q"))})
    assert hr.reliability(stated, method)["both"].pf == pytest.approx(pf, rel=0.03)


def test_form_warns_of_members_that_are_curved_only_together():
    margins = {name: f"2 - {own} - 0.1*s**2" for name, own in zip(MEMBERS, "abc", strict=True)}
    result = hr.reliability(problem(margins, {"all": SYSTEMS["all"]}), hr.Form())
    assert not result["p"].warnings
    assert "curved" in result["all"].warnings[0]


@pytest.mark.parametrize(("members", "k", "load"), [(8, 8, 0.0), (8, 8, 0.3), (8, 8, 0.99), (6, 5, 0.3)])
def test_many_members_that_must_fail_together(members, k, load):
    names, own = [f"x{place}" for place in range(members)], np.sqrt(1 - load**2)
    stated = hr.Problem(
        variables={name: hr.Normal(mean=0, std=1) for name in [*names, "s"]},
        limit_states={f"g{name}": f"3 - {load}*s - {own}*{name}" for name in names},
        systems={"g": hr.System(k_out_of_n=[f"g{name}" for name in names], k=k)},
    )
    s = np.linspace(-8, 14, 22_001)
    exact = 1e-3 * stats.norm.pdf(s) @ stats.binom.sf(k - 1, members, Q((3 - load * s) / own))
    assert hr.reliability(stated, hr.Form())["g"].pf == pytest.approx(exact, rel=0.02, abs=0)
