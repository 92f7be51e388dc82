"""Catalogue sizes and expected cost, against every column of the feature matrix that designs."""

import pytest

import hpcrel as hr
from test_feature_matrix import COLUMNS, LOAD, OBSERVED, TARGET, UNCHECKED, Column, loads, size, solve

DESIGNING = {
    **{
        name: column
        for name, column in COLUMNS.items()
        if column.task in ("optimize", "pareto", "coverage", "redesign")
    },
    "optimize, ranges": Column("optimize", "form", size, TARGET | UNCHECKED, {"R": {"mean": (190, 210)}}),
    "optimize, surrogate": Column("optimize", "corrected-form", size, TARGET | {"surrogate": {}}),
    "optimize, observed": Column("optimize", "bayesian", size, {"target_beta": 0.3}, OBSERVED),
}
PLAIN = loads("H + 50", H=LOAD)
SIZES = [0.4, 0.55, 0.7, 0.85, 1.0, 1.3]


@pytest.mark.parametrize("name", DESIGNING)
def test_a_catalogue_gives_the_next_size_above_the_continuous_design_or_is_refused(name):
    column = DESIGNING[name]
    catalogue = PLAIN | {"design": {"a": {"values": SIZES}}}
    if column.task in ("coverage", "redesign"):
        with pytest.raises(hr.InputError, match=r'catalogue design variable: .*task = "optimize"'):
            solve(catalogue, column)
        return
    continuous = solve(PLAIN, column).design["a"]
    assert solve(catalogue, column).design["a"] == min(each for each in SIZES if each >= continuous)


@pytest.mark.parametrize("name", DESIGNING)
def test_a_price_on_failure_buys_more_than_a_low_target_or_is_refused(name):
    column = DESIGNING[name]
    priced = PLAIN | {"objective": "a + 1000*pf(g)"}
    if column.task != "optimize" or column.method == "bayesian":
        with pytest.raises(hr.InputError, match=r'task = "optimize"|state a target'):
            solve(priced, column)
        return
    result = solve(priced, column)
    assert result["g"].beta > 3.5
    assert result.objective == pytest.approx(result.design["a"] + 1000 * result.priced_pf["g"])
    # The slope of the expected loss is that of the cost, 1, and the density of a is about 25 times its tail.
    assert 1 / 60 < 1000 * result.priced_pf["g"] < 1 / 10
