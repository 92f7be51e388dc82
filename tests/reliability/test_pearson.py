import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from hpcrel.reliability.edr.pearson import BAND, pearson, pearson_type

Z = np.array([-3.0, -1.2, -0.3, 0.0, 0.4, 1.5, 4.0, 9.0])


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (stats.norm(), "normal"),
        (stats.beta(2, 7), "I"),
        (stats.beta(0.4, 0.3), "I"),
        (stats.uniform(), "II"),
        (stats.gamma(5), "III"),
        (stats.expon(), "III"),
        (stats.invgamma(12), "V"),
        (stats.betaprime(6, 14), "VI"),
        (stats.t(7), "VII"),
    ],
)
def test_members_of_the_system_are_recovered_from_their_moments(law, kind):
    mean, variance, skewness, excess = map(float, law.stats("mvsk"))
    x = mean + variance**0.5 * Z
    expected = np.array([law.cdf(x), law.sf(x), law.pdf(x) * variance**0.5])
    assert pearson_type(skewness, 3 + excess) == kind
    # Type V is interpolated, which is 1% off where it ends, in a tail of 1e-75.
    within = {"rel": 1e-6, "abs": 1e-73 if kind == "V" else 1e-300}
    assert pearson(Z, skewness, 3 + excess) == pytest.approx(expected, **within)
    assert pearson(-Z, -skewness, 3 + excess) == pytest.approx(expected[[1, 0, 2]], **within)


@pytest.mark.parametrize(("skewness", "kurtosis"), [(-0.771394, 5.122378), (1.377414, 7.107901), (0.05, 3.01), (1, 60)])
def test_type_four_solves_the_differential_equation(skewness, kurtosis):
    square = skewness**2
    a = 10 * kurtosis - 12 * square - 18
    quadratic = [2 * kurtosis - 3 * square - 6, skewness * (kurtosis + 3), 4 * kurtosis - 3 * square]

    def density(z):
        return np.exp(integrate.quad(lambda t: -(quadratic[1] + a * t) / np.polyval(quadratic, t), 0, z)[0])

    def mass(low, high):
        return integrate.quad(density, low, high, epsabs=0, epsrel=1e-8)[0]

    total = mass(-np.inf, 0) + mass(0, np.inf)
    assert pearson_type(skewness, kurtosis) == "IV"
    assert pearson(-5, skewness, kurtosis)[0] == pytest.approx(mass(-np.inf, -5) / total, rel=1e-6, abs=0)
    assert pearson(2, skewness, kurtosis)[1:] == pytest.approx([mass(2, np.inf) / total, density(2) / total], rel=1e-6)


@settings(max_examples=60)
@given(skewness=st.floats(-2.5, 2.5), room=st.floats(0.3, 9))
@example(skewness=1.0, room=2.5)  # type III
@example(skewness=1e-4, room=2.0)  # where all borders meet
def test_densities_return_the_moments_that_they_were_given(skewness, room):
    kurtosis = skewness**2 + 1 + room
    # Cells take their mass from the tails, because a density can be infinite at its ends.
    edges = 0.5 * np.sinh(np.linspace(-13, 13, 26_001))
    below, above, density = pearson(edges, skewness, kurtosis)
    masses, z = np.where(edges[1:] <= 0, np.diff(below), -np.diff(above)), (edges[1:] + edges[:-1]) / 2
    assert [masses @ z**power for power in range(5)] == pytest.approx([1, 0, 1, skewness, kurtosis], rel=2e-3, abs=2e-3)
    inner = np.abs(z) < 0.15
    assert ((density[1:] + density[:-1]) / 2 * np.diff(edges))[inner] == pytest.approx(masses[inner], rel=1e-3)


@pytest.mark.parametrize("skewness", [0.0, 1e-7, 1e-3, 4e-3, 0.05, -0.8, 3.0])
def test_the_law_is_continuous_across_the_borders(skewness):
    square = skewness**2
    roots = np.roots([square - 32, 6 * square + 72 * square + 96, 9 * square - 36 * square**2 - 72 * square])
    for border in (3 + 1.5 * square, roots.max()):
        kurtosis = border * (1 + BAND * np.linspace(-8, 8, 65))
        below = pearson(np.array([[-0.5], [0.2], [2.0]]), skewness, kurtosis)[0]
        assert np.abs(np.diff(below, 2)).max() < 1e-8
        assert np.ptp(below, axis=1).max() < 1e-4


def test_nearly_normal_moments_give_the_normal_tail():
    z = np.array([-8.0, -4.0])
    for skewness, kurtosis in [(1e-9, 3.0), (0.0, 3 + 1e-9), (-1e-9, 3 - 1e-9)]:
        assert pearson(z, skewness, kurtosis)[0] == pytest.approx(special.ndtr(z), rel=1e-5, abs=0)
