import pytest
from scipy import stats

import hpcrel as hr
from support import standard

KEPT = stats.norm.cdf(2) - stats.norm.cdf(-2)


@pytest.mark.parametrize(
    ("g", "whole", "within", "conservative"),
    [
        ("1.5 - a", stats.norm.sf(1.5), (stats.norm.sf(1.5) - stats.norm.sf(2)) / KEPT, "untruncated"),
        ("abs(a) - 0.2", 1 - 2 * stats.norm.sf(0.2), (1 - 2 * stats.norm.sf(0.2)) / KEPT, "truncated"),
        ("a", 0.5, 0.5, "undecided"),
    ],
)
def test_both_probabilities_their_difference_and_the_verdict(g, whole, within, conservative):
    estimate = hr.truncation(standard(g), samples=1e6, truncate_sigma=2)["g"]
    assert estimate.untruncated.pf == pytest.approx(whole, abs=4 * (whole * (1 - whole) / 1e6) ** 0.5)
    assert estimate.truncated.pf == pytest.approx(within, abs=4 * (within * (1 - within) / 1e6) ** 0.5)
    assert estimate.conservative == conservative
    # The events are nested, so only the samples between them count: that is the gain of common random numbers.
    low, high = estimate.difference.ci95
    assert (high - low) / 2 == pytest.approx(1.96 * (abs(whole - within) / 1e6) ** 0.5, rel=0.03, abs=4e-6)
    assert estimate.difference.pf == pytest.approx(whole - within, abs=high - low)
    assert estimate.truncated.histogram.edges.tolist() == estimate.untruncated.histogram.edges.tolist()


def test_a_problem_without_truncation_is_refused():
    with pytest.raises(hr.InputError, match="none is truncated"):
        hr.truncation(standard("a"))
