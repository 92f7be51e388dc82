"""`pf(g)` in the objective. The truths minimise closed forms or quadratures."""

import pytest
from scipy import integrate, optimize, stats

import hpcrel as hr
from hpcrel.report.content import headline

Q = stats.norm.sf
STANDARD = {name: hr.Normal(mean=0, std=1) for name in "ab"}
TIE = hr.Problem(
    design={"A": hr.DesignVariable(start=2, lower=0.3, upper=5)},
    variables={"R": hr.Lognormal(mean=300, std=30), "S": hr.Gumbel(mean=100, std=20)},
    limit_states={"g": "A*R - S"},
    objective="A + 1000*pf(g)",
)


def sized(objective, g="d - a", **fields):
    fields = {"variables": STANDARD, "design": {"d": hr.DesignVariable(start=5, lower=0.5, upper=20)}} | fields
    return hr.Problem(limit_states=g if isinstance(g, dict) else {"g": g}, objective=objective, **fields)


def least(cost):
    return optimize.minimize_scalar(cost, bounds=(1, 12), method="bounded", options={"xatol": 1e-8})


@pytest.mark.parametrize(
    "method", [None, "auto", "sorm", hr.Splitting(particles=30_000), hr.MonteCarlo(samples=1e7)], ids=str
)
def test_the_tie(method):
    result = hr.optimize(TIE, method)
    assert result.design["A"] == pytest.approx(0.8715, rel=0.01)
    assert result.objective == pytest.approx(0.9316, rel=0.005)
    assert result.objective == pytest.approx(result.initial_cost + 1000 * result["g"].pf)
    assert result.designs["deterministic"].objective > 100
    assert "pf(g) = " in headline(result.to_dict())


@pytest.mark.parametrize(
    "g", ["d - a", hr.LimitState(python=lambda d, a: d - a, costly=True)], ids=["formula", "costly"]
)
def test_form_is_exact_for_a_plane(g):
    best = least(lambda d: d + 1e4 * Q(d))
    result = hr.optimize(sized("d + 1e4*pf(g)", g), "form")
    assert result.design["d"] == pytest.approx(best.x, abs=2e-3)
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert result["g"].checked == ("confirmed" if isinstance(g, str) else "unchecked")


def test_a_stated_form_is_refuted_where_its_pf_is_wrong_and_the_default_is_right():
    def pf(d):
        return integrate.quad(lambda b: Q(d - 0.12 * b**2) * stats.norm.pdf(b), -9, 9)[0]

    problem = sized("d + 1000*pf(g)", "d - a - 0.12*b^2")
    assert headline(hr.optimize(problem, "form").to_dict()).startswith("REFUTED")
    assert hr.optimize(problem).design["d"] == pytest.approx(least(lambda d: d + 1000 * pf(d)).x, abs=0.04)


@pytest.mark.parametrize(("target", "expected"), [(2, least(lambda d: d + 1000 * Q(d)).x), (4.5, 4.5)])
def test_a_target_binds_only_if_it_asks_for_more(target, expected):
    result = hr.optimize(sized("d + 1000*pf(g)"), target_beta=target)
    assert result.design["d"] == pytest.approx(expected, abs=0.03)


def test_a_benefit_with_a_loss_that_grows_with_the_design_and_is_not_linear():
    problem = sized(hr.Objective(maximize="100 - d - (50 + d)*pf(g)/(1 - pf(g))/0.05"))
    best = least(lambda d: d + (50 + d) * Q(d) / Q(-d) / 0.05)
    assert hr.optimize(problem, "form").objective == pytest.approx(100 - best.fun, abs=1e-4)


def test_two_limit_states_each_with_its_price_and_one_with_a_target():
    design = {name: hr.DesignVariable(start=5, lower=0.5, upper=20) for name in "def"}
    limit_states = {"g": "d - a", "h": "e - b", "k": hr.LimitState(formula="f - a", target_beta=2)}
    result = hr.optimize(sized("d + e + f + 100*pf(g) + 1e5*pf(h)", limit_states, design=design), "form")
    expected = {"d": least(lambda d: d + 100 * Q(d)).x, "e": least(lambda d: d + 1e5 * Q(d)).x, "f": 2}
    assert result.design == pytest.approx(expected, abs=5e-3)


def test_a_design_that_gives_up_on_a_rare_load():
    def cost(d):
        return d + 100 * (0.99 * Q(d) + 0.01 * Q(d - 6))

    variables = STANDARD | {"U": hr.Uniform(lower=0, upper=1)}
    result = hr.optimize(sized("d + 100*pf(g)", "d - a - where(U < 0.01, 6, 0)", variables=variables))
    assert result.objective == pytest.approx(min(cost(step / 100) for step in range(100, 1200)), rel=0.01)


def test_a_catalogue():
    sizes = [1, 2, 2.8, 3.3, 3.9, 5]
    result = hr.optimize(sized("d + 1000*pf(g)", design={"d": hr.DesignVariable(values=sizes)}))
    assert result.design["d"] == min(sizes, key=lambda d: d + 1000 * Q(d))


def test_few_measurements_price_the_assured_probability():
    count = 10

    def assured(d):
        """The index whose one-sided tolerance factor is d."""
        return optimize.brentq(lambda beta: stats.nct.ppf(0.9, count - 1, beta * count**0.5) / count**0.5 - d, 0, 20)

    problem = sized("d + 1000*pf(g)", variables={"a": hr.Normal(mean=0, std=1, sample_size=count)})
    result = hr.optimize(problem, "form")
    best = least(lambda d: d + 1000 * Q(assured(d)))
    assert result.design["d"] == pytest.approx(best.x, abs=0.01)
    assert result.objective == pytest.approx(best.fun, rel=1e-4)
    assert result.designs["aleatory"].design["d"] == pytest.approx(least(lambda d: d + 1000 * Q(d)).x, abs=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sized("d + pf(h)"), r"objective.*pf\(h\)"),
        (lambda: sized("d + pf(d - a)"), "name of a limit state"),
        (lambda: sized("d", constraints={"c": "pf(g) < 0.1"}), "objective"),
        (lambda: hr.optimize(sized("d - 1000*pf(g)")), "failure would be a gain"),
        (lambda: hr.optimize(sized("d + pf(g)"), cost_limit=4), "cost_limit"),
        (lambda: hr.optimize(sized("d + pf(g)", {"g": "d - a", "h": "d - b"})), "h has no target"),
        (lambda: hr.pareto(sized("d + pf(g)"), target_beta=3), "optimize"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(hr.InputError, match=words):
        call()
