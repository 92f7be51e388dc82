"""Coverage with an unknown family, simulated without the coverage task. Run with -s for the manual's table."""

import numpy as np
import pytest

import hpcrel as hr
from data_reference import USUAL, family_bounds, holds, product_bound, true_quantile, truth, worst_bound

WIDE = (*USUAL, "gumbel-min", "scipy.logistic")
TRUTHS = ("normal", "lognormal", "weibull", "gumbel", "gamma", "gumbel-min", "logistic")
SETS, COMPARED = 1000, 4
# These truths have the longest tail of a list, or nearly, so their coverage lies close to 0.9 and needs more data sets.
CLOSE = (("weibull", -1), ("gumbel", 1), ("gumbel-min", -1), ("logistic", -1))


def beyond_the_usual(name, side, size):
    """Tails that are longer than those of all the usual families that such data leave."""
    return (name, side) == ("gumbel-min", -1) or (name, size) == ("logistic", 100)


def excess(bounds, law, side):
    """Of the median design over that for the known law."""
    return (np.median(bounds) / true_quantile(law, side)) ** side - 1


@pytest.mark.parametrize("size", [10, 30, 100])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("name", TRUTHS)
def test_an_unknown_family(name, side, size):
    """The textbook's conditional bounds stand in for hpcrel's, which they are shown to equal."""
    law = truth(name, side)
    x = law.rvs((3 * SETS if (name, side) in CLOSE else SETS, size), random_state=size)
    by_family = family_bounds(x, side, WIDE)
    usual = worst_bound({family: by_family[family] for family in USUAL}, side)
    wide = worst_bound(by_family, side)
    own = np.array([product_bound(hr.Unknown(data=row), side) for row in x[:COMPARED]])
    pivotal = worst_bound(family_bounds(x, side, conditional=False), side)
    figures = [f"{holds(each, law, side).mean():.3f} {excess(each, law, side):+.3f}" for each in (usual, wide, pivotal)]
    print(name, side, size, *figures, f"{np.abs(own / usual[:COMPARED] - 1).max():.4f}", sep=" | ")
    assert own == pytest.approx(usual[:COMPARED], rel=0.03)
    assert np.median(own / usual[:COMPARED]) == pytest.approx(1, abs=0.005)
    assert product_bound(hr.Unknown(data=x[0], families=WIDE), side) == pytest.approx(wide[0], rel=0.05)
    assert holds(wide, law, side).mean() >= 0.88
    assert (holds(usual, law, side).mean() >= 0.88) != beyond_the_usual(name, side, size)
    assert excess(usual, law, side) < excess(pivotal, law, side) + 0.01
