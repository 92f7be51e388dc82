"""The Pearson system: the law of a standardised variable z with given skewness γ and kurtosis κ > γ² + 1.

    p'/p = -(c1 + A z) / (c0 + c1 z + c2 z²),  A = 10κ - 12γ² - 18,  c0 = 4κ - 3γ²,  c1 = γ(κ + 3),  c2 = 2κ - 3γ² - 6

Types I, IV and VI fill the plane of (γ, κ), with II and VII as their symmetric members. Their parameters diverge on
the borders, types III and V. There the law is interpolated between two of slightly lower and higher kurtosis: the
stabilisation of Youn and Wang (2008). It errs by the square of the band's width, and is continuous everywhere.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpcrel.base.arrays import Floats

BAND = 1e-6  # the half-width of a border, relative to its kurtosis
ROUNDING = 1e-10
# The quadrature of type IV ends where the logarithm of the density has fallen by this.
DROP = 32.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def pearson(z: ArrayLike, skewness: ArrayLike, kurtosis: ArrayLike) -> Floats:
    """P(Z ≤ z), P(Z > z) and the density, stacked before the common shape of the arguments."""
    given = np.broadcast_arrays(*(np.asarray(part, dtype=np.float64) for part in (z, skewness, kurtosis)))
    at, skew, kurt = (part.ravel() for part in given)
    mirrored = skew < 0
    at, skew = np.where(mirrored, -at, at), np.abs(skew)
    kurt = np.maximum(kurt, (skew**2 + 1) * (1 + ROUNDING))
    with np.errstate(all="ignore"):
        found = np.array([special.ndtr(at), special.ndtr(-at), np.exp(-at * at / 2) / math.sqrt(2 * math.pi)])
        if (other := ~_is_normal(skew, kurt) & np.isfinite(at)).any():
            found[:, other] = _stabilised(at[other], skew[other], kurt[other])
    found[:2] = np.where(mirrored, found[1::-1], found[:2])
    return found.reshape(3, *given[0].shape)


def pearson_type(skewness: float, kurtosis: float) -> str:
    """The type as a Roman numeral, or "normal"."""
    if _is_normal(np.array(abs(skewness)), np.array(kurtosis)):
        return "normal"
    if abs(skewness) < ROUNDING:
        return "II" if kurtosis < 3 else "VII"
    third, fifth = map(float, _borders(np.array(skewness)))
    for name, border in (("III", third), ("V", fifth)):
        if math.isclose(kurtosis, border, rel_tol=ROUNDING):
            return name
    return "I" if kurtosis < third else "VI" if kurtosis < fifth else "IV"


def _is_normal(skew: Floats, kurt: Floats) -> np.ndarray:
    return np.asarray((skew < ROUNDING) & (np.abs(kurt - 3) < ROUNDING))


def _borders(skew: Floats) -> tuple[Floats, Floats]:
    """The kurtosis of types III and V. Beyond γ² = 32, type V has none."""
    square = skew**2
    with np.errstate(divide="ignore"):
        return 3 + 1.5 * square, 3 * (13 * square + 16 + 2 * (square + 4) ** 1.5) / np.maximum(32 - square, 0)


def _stabilised(z: Floats, skew: Floats, kurt: Floats) -> Floats:
    third, fifth = _borders(skew)
    merged, near_third = fifth < third * (1 + 4 * BAND), kurt < (third + fifth) / 2
    low = np.where(merged | near_third, third, fifth) * (1 - BAND)
    high = np.where(~merged & near_third, third, fifth) * (1 + BAND)
    inside = (low < kurt) & (kurt < high)
    found = _off_the_borders(z, skew, np.where(inside, low, kurt))
    if inside.any():
        share = ((kurt - low) / (high - low))[inside]
        found[:, inside] += share * (_off_the_borders(z[inside], skew[inside], high[inside]) - found[:, inside])
    return found


def _off_the_borders(z: Floats, skew: Floats, kurt: Floats) -> Floats:
    """For γ ≥ 0. Each family gives the tail that lies away from the mean, so small probabilities keep their digits."""
    c0, c1, c2 = 4 * kurt - 3 * skew**2, skew * (kurt + 3), 2 * kurt - 3 * skew**2 - 6
    arguments = np.array([z, c0, c1, c2, 6 * (kurt - skew**2 - 1)])
    tail, density = found = np.empty((2, z.size))
    real = c1 * c1 > 4 * c0 * c2
    for chosen, family in ((real, _real_roots), (~real, _complex_roots)):
        if chosen.any():
            found[:, chosen] = family(*arguments[:, chosen])
    return np.array([np.where(z < 0, tail, 1 - tail), np.where(z < 0, 1 - tail, tail), density])


def _real_roots(z: Floats, c0: Floats, c1: Floats, c2: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Types I and VI, in which a ratio x of distances to the roots has a beta law. `power` is A - 2 c2."""
    root = np.sqrt(c1 * c1 - 4 * c0 * c2)
    near, far, bounded = -2 * c0 / (c1 + root), -(c1 + root) / (2 * c2), c2 < 0
    a, b = -power * near / root, np.where(bounded, power * far / root, power / c2 + 1)
    z = np.clip(z, near, np.where(bounded, far, np.inf))
    whole = np.where(bounded, far - near, z - far)
    x, y = (z - near) / whole, np.where(bounded, far - z, near - far) / whole
    tail = special.betainc(*np.where(z < 0, [a, b, x], [b, a, y]))
    density = np.exp(a * np.log(x) + b * np.log(y) - special.betaln(a, b)) / ((z - near) * np.where(bounded, y, 1.0))
    return tail, np.where(x * y > 0, density, 0.0)


def _complex_roots(z: Floats, c0: Floats, c1: Floats, c2: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Type IV. The angle φ = arccot((z - centre) / width) has the log-concave density sin(φ)^m exp(-m φ cot φ₀)."""
    centre, width, m = -c1 / (2 * c2), np.sqrt(4 * c0 * c2 - c1 * c1) / (2 * c2), power / c2
    at_mode, at_z = -centre / width, (z - centre) / width

    def rise(cotangent: Floats, turn: Floats) -> Floats:
        """The change of the log density when the angle with this cotangent grows by `turn`."""
        half = np.tan(turn / 2)
        return np.asarray(m * (np.log1p(2 * half * (cotangent - half) / (1 + half * half)) - at_mode * turn))

    def mass(cotangent: Floats, sign: Floats | float) -> Floats:
        """The integral outwards from an angle, relative to the density there."""
        room, slope = np.arctan2(1, -sign * cotangent), m * np.abs(cotangent - at_mode)
        reach = 2 * DROP / (slope + np.sqrt(slope**2 + 2 * DROP * m * (1 + cotangent**2)))
        # The drop is convex, so a Newton step from too near ends beyond the wanted point.
        slope = m * np.abs(1 / np.tan(np.arctan2(1, cotangent) + sign * reach) - at_mode)
        reach = np.fmin(reach + np.fmax((DROP + rise(cotangent, sign * reach)) / slope, 0), room)
        values = np.exp(rise(cotangent, sign * reach * (_NODES[:, None] + 1) / 2))
        return np.asarray(reach / 2 * (_WEIGHTS[:, None] * values).sum(axis=0))

    turn = np.arctan2(-z / width, 1 + at_mode * at_z)
    height = np.nan_to_num(np.exp(rise(at_mode, turn))) / (mass(at_mode, 1.0) + mass(at_mode, -1.0))
    return height * mass(at_z, np.where(z < 0, 1.0, -1.0)), height / (width * (1 + at_z**2))
