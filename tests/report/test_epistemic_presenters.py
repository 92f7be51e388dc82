import numpy as np
import pytest

import hpcrel as hr
from hpcrel.report import content
from hpcrel.report.elements import Chart, Heatmap
from support import bundled, standard, untrusted


def shown(result):
    document = result.to_dict()
    for table in content.tables(document):
        assert {len(row) for row in table.rows} == {len(table.columns)}
    return content.headline(document), {figure.title: figure for figure in content.charts(document, result.arrays())}


def test_eri():
    headline, _ = shown(bundled("ito-example-2", {"analysis.task": "eri"}))
    assert "from 3 to 4.498" in headline
    assert headline.endswith("falls short for g1.")


@pytest.mark.parametrize("target", [{"target_beta": 3}, {}])
def test_confidence(target):
    headline, figures = shown(hr.confidence(standard("4.4983 - a", "a"), sample_size=10, **target))
    assert "With 90% confidence, the Pf of g is at most 1.3" in headline
    assert ("meets its target" in headline) == bool(target)
    assert list(figures.pop("The worth of doubling each sample").values) == ["a"]
    [density], [curve] = (figure.series for figure in figures.values())
    assert np.diff(density.x) @ density.y == pytest.approx(1, abs=0.003)
    assert np.interp(1.35e-3, curve.x, curve.y) == pytest.approx(0.9, abs=0.01)


def test_coverage():
    headline, figures = shown(bundled("ito-coverage", {"analysis.realisations": 500, "analysis.compare": ["aleatory"]}))
    assert "500 data sets" in headline
    assert [series.label for series in figures["True beta of g1"].series] == ["aleatory", "tolerance"]


def swept(sweep, g="p + q - a"):
    return hr.reliability(standard(g, "a", constants={"p": 1, "q": 0}), hr.Form(), sweep=sweep)


def test_one_key_gives_sorted_curves():
    headline, figures = shown(swept({"constants.p": [4, 1, 2]}))
    chart = figures["beta against constants.p"]
    assert (list(chart.series[0].x), chart.series[0].y) == ([1, 2, 4], pytest.approx([1, 2, 4]))
    assert figures["Pf against constants.p"].log_y
    assert "Pf of g from 3.17e-05 to 0.1587" in headline


def test_two_long_keys_give_maps_and_a_short_one_curves():
    beta = shown(swept({"constants.p": [0, 1, 2, 3], "constants.q": [0.1, 0.2, 0.3, 0.4, 0.5]}))[1]["beta of g"]
    assert isinstance(beta, Heatmap)
    np.testing.assert_allclose(beta.values, np.add.outer(beta.y, beta.x))
    chart = shown(swept({"constants.q": [0, 0.5], "constants.p": [1, 2, 3]}))[1]["beta of g against constants.p"]
    assert isinstance(chart, Chart)
    assert (chart.series[1].label, chart.series[1].y) == ("constants.q = 0.5", pytest.approx([1.5, 2.5, 3.5]))


def test_a_point_without_a_result_leaves_a_gap():
    chart = shown(untrusted(swept, {"constants.p": [-1, 1]}, "p + exp(a + 1)"))[1]["beta against constants.p"]
    assert np.isnan(chart.series[0].y).tolist() == [False, True]
