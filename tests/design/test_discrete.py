"""Whole numbers and catalogue sizes: branch and bound finds what enumeration finds."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.design import branch_and_bound
from hpcrel.report.content import headline
from support import assert_same_digits_everywhere, untrusted

Q = stats.norm.sf
STANDARD = {name: hr.Normal(mean=0, std=1) for name in "ab"}
SIZES = [0.5, 0.8, 1.0, 1.6, 2.0, 2.5, 3.2, 4.0, 5.0, 6.3, 8.0, 10.0]


def bolts(count=None, formula="n*314*fy - F"):
    return hr.Problem(
        design={"n": count or hr.DesignVariable(start=14, lower=1, upper=200, integer=True)},
        variables={"fy": hr.Lognormal(mean=500, std=30), "F": hr.Gumbel(mean=4e5, std=8e4)},
        limit_states={"g": formula},
        objective="n",
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "form"},
        {"method": "form", "optimiser": "nested"},
        {"method": "sorm"},
        {"method": "auto"},
        {"method": "splitting", "particles": 3000},
        {"method": "monte-carlo", "samples": 5e5},
    ],
    ids=str,
)
def test_the_least_number_of_bolts(keys):
    result = hr.optimize(bolts(), target_beta=3.8, **keys)
    assert result.design == {"n": 7}
    continuous = result.designs["continuous"].objective
    assert 6 < continuous < 7
    assert result.gap == pytest.approx(7 / continuous - 1)
    assert "continuous" in headline(result.to_dict())


def test_a_costly_model_and_an_open_bound():
    costly = hr.LimitState(python=lambda n, fy, F: n * 314 * fy - F, costly=True)
    problem = bolts(hr.DesignVariable(start=14, lower=1, integer=True), costly)
    assert hr.optimize(problem, target_beta=3.8).design == {"n": 7}


@pytest.mark.parametrize(("seed", "method"), [(0, None), (1, "form"), (2, None), (3, "form")])
def test_three_members_from_a_catalogue(seed, method):
    """Each g is linear in normal variables, so its index has a closed form."""
    generator = np.random.default_rng(seed)
    prices = generator.uniform(1, 3, 3)
    loads = generator.uniform(0.3, 2, (2, 3))
    names = ["x", "y", "z"]
    compliances = [
        " + ".join(f"{load!r}/{name}" for load, name in zip(row, names, strict=True)) for row in loads.tolist()
    ]
    problem = hr.Problem(
        design={name: hr.DesignVariable(values=SIZES) for name in names},
        variables={"R": hr.Normal(mean=2, std=0.1), "P": hr.Normal(mean=1, std=0.2)},
        limit_states={f"g{k}": f"R - P*({compliance})" for k, compliance in enumerate(compliances)},
        objective=" + ".join(f"{price!r}*{name}" for price, name in zip(prices.tolist(), names, strict=True)),
    )
    designs = np.array(list(itertools.product(SIZES, repeat=3)))
    effects = loads @ (1 / designs.T)
    indices = ((2 - effects) / np.hypot(0.1, 0.2 * effects)).min(axis=0)
    found = hr.optimize(problem, method, target_beta=3).objective
    # Sampling cannot tell designs apart that are within its noise of the target.
    noise = 0.0 if method else 0.015
    assert (designs @ prices)[indices >= 3 - noise].min() - 1e-9 <= found
    assert found <= (designs @ prices)[indices >= 3 + noise].min() + 1e-9


def test_whole_numbers_mixed_with_a_continuous_size():
    problem = hr.Problem(
        design={"n": hr.DesignVariable(lower=1, upper=100, integer=True), "t": hr.DesignVariable(lower=0.1, upper=9)},
        variables=STANDARD,
        limit_states={"g": "n*t - 10 - a"},
        objective="n + 2*t",
    )
    count = min(range(2, 101), key=lambda n: n + 26 / n)
    result = hr.optimize(problem, "form", target_beta=3)
    assert result.design == pytest.approx({"n": count, "t": 13 / count})
    assert result.designs["continuous"].objective == pytest.approx(2 * 26**0.5)


def test_a_function_that_looks_its_size_up_is_tried_at_admissible_sizes():
    def margin(size, a):
        return {10: 2.0, 12: 3.0, 16: 5.0}[size] - a

    problem = hr.Problem(
        design={"size": hr.DesignVariable(start=12, values=[10, 12, 16])},
        variables=STANDARD,
        limit_states={"g": margin},
    )
    assert hr.reliability(problem, "form")["g"].beta == pytest.approx(3)


def test_few_combinations_need_no_smooth_model_between_them():
    problem = hr.Problem(
        design={"n": hr.DesignVariable(start=9, lower=1, upper=9, integer=True)},
        variables=STANDARD,
        limit_states={"g": "where(n == 3, 4, n/2) - a"},
        objective="n",
    )
    assert hr.optimize(problem, "form", target_beta=3).design == {"n": 3}


@pytest.mark.parametrize(("curvature", "method"), [(-0.12, None), (0.6, None), (-0.12, "sorm"), (0.3, "sorm")])
def test_the_size_is_that_of_the_true_index(curvature, method):
    sizes = np.arange(0.1, 20, 0.2)
    problem = hr.Problem(
        design={"d": hr.DesignVariable(values=sizes)},
        variables=STANDARD,
        limit_states={"g": f"d - a + {curvature}*b^2"},
        objective="d",
    )

    def pf(d):
        return integrate.quad(lambda b: Q(d + curvature * b**2) * stats.norm.pdf(b), -9, 9)[0]

    assert hr.optimize(problem, method, target_beta=3).design["d"] == next(d for d in sizes if pf(d) <= Q(3))


def test_no_admissible_size_is_enough():
    result = untrusted(hr.optimize, bolts(hr.DesignVariable(values=[2, 4, 6])), target_beta=3.8)
    assert result.status == "infeasible"
    assert result.design["n"] in (2, 4, 6)


def test_a_search_that_is_cut_short_says_how_much_may_be_left(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "MOST_NODES", 30)
    names = [f"x{k}" for k in range(6)]
    problem = hr.Problem(
        design={name: hr.DesignVariable(start=30, lower=1, upper=30, integer=True) for name in names},
        variables=STANDARD,
        limit_states={"g": "5 - a - " + " - ".join(f"{k + 1}/{name}" for k, name in enumerate(names))},
        objective=" + ".join(names),
    )
    assert "branching-cut-short" in {notice.code for notice in hr.optimize(problem, "form", target_beta=3).notices}


def test_a_start_that_ceil_holds_fast_is_no_optimum():
    problem = bolts(hr.DesignVariable(start=14, lower=1, upper=30), "ceil(n)*314*fy - F").replace(objective="ceil(n)")
    result = untrusted(hr.optimize, problem, target_beta=3.8)
    assert any("integer = true" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"integer": True, "values": [1, 2]}, "not both"),
        ({"integer": True, "lower": 1.2, "upper": 1.8}, "no admissible value"),
        ({"values": [1, 2], "lower": 3}, "no admissible value"),
        ({"values": [1, 2, 4], "start": 3.5}, "the nearest is 4"),
        ({"integer": True, "lower": 0}, "give a start"),
        ({"values": []}, "values"),
    ],
)
def test_a_faulty_variable_is_refused(keys, words):
    with pytest.raises(hr.InputError, match=words):
        hr.DesignVariable(**keys)


@pytest.mark.long
def test_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    assert_same_digits_everywhere("bolted-splice", tmp_path)
