"""Black boxes with known answers, for the tests and the validation of surrogates."""

import math

import numpy as np
from scipy import special
from scipy.stats import qmc

import hpcrel as hr

FATIGUE = {"Dc": (1, 0.3), "K": (4e12, 0.5), "B": (1, 0.2), "S": (16, 0.15), "k": (1, 0.1), "n": (6e6, 0.1)}


def lognormals(moments):
    return {name: hr.Lognormal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()}


def fatigue():
    return hr.Problem(
        variables=lognormals(FATIGUE), limit_states={"g": lambda Dc, K, B, S, k, n: Dc - n * (B * S * k) ** 3 / K}
    )


def _fatigue_pf():
    """In the logarithms, the limit state is a plane."""
    means, covs = np.array(list(FATIGUE.values())).T
    powers = np.array([1, 1, -3, -3, -3, -1])
    variances = np.log1p(covs**2)
    return special.ndtr(-powers @ (np.log(means) - variances / 2) / math.sqrt(powers**2 @ variances))


FATIGUE_PF = _fatigue_pf()


def oscillator(strength):
    """The secondary spring of Der Kiureghian and De Stefano (1990). Pf is 4.79e-3 at 15, and 4.39e-5 at 21.5."""

    def margin(mp, ms, kp, ks, zp, zs, S0, Fs):
        primary = np.sqrt(kp / mp)
        secondary = np.sqrt(ks / ms)
        frequency = (primary + secondary) / 2
        damping = (zp + zs) / 2
        tuning = (primary - secondary) / frequency
        coupling = damping * zs / (zp * zs * (4 * damping**2 + tuning**2) + ms / mp * damping**2)
        share = (zp * primary**3 + zs * secondary**3) * primary / (4 * damping * frequency**4)
        return Fs - 3 * ks * np.sqrt(np.pi * S0 / (4 * zs * secondary**3) * coupling * share)

    moments = {"mp": (1.5, 0.1), "ms": (0.01, 0.1), "kp": (1, 0.2), "ks": (0.01, 0.2), "zp": (0.05, 0.4)}
    moments |= {"zs": (0.02, 0.5), "S0": (100, 0.1), "Fs": (strength, 0.1)}
    return hr.Problem(variables=lognormals(moments), limit_states={"g": margin})


BIAXIAL_COST = 0.315056


def biaxial_column():
    """A short column in oblique bending, whose sizes scatter so much that FORM's design is unsafe."""

    def margin(B, H, fy, F, M1, M2):
        return 1 - 4 * M1 / (B * H**2 * fy) - 4 * M2 / (B**2 * H * fy) - (F / (B * H * fy)) ** 2

    moments = {"B": ("b", 0.15), "H": ("h", 0.15), "fy": (4e4, 0.1), "F": (2500, 0.2), "M1": (250, 0.3)}
    moments["M2"] = (125, 0.3)
    return hr.Problem(
        design={name: hr.DesignVariable(start=0.5, lower=0.1, upper=1.5) for name in "bh"},
        variables={name: hr.Normal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()},
        limit_states={"g": margin},
        constraints={"low": "b/h - 0.5", "high": "2 - b/h"},
        objective="b*h",
    )


def biaxial_index(b, h):
    """The true beta. The yield stress that is needed solves a quadratic, and Sobol points cover the other variables."""
    u = special.ndtri(qmc.Sobol(5, seed=0).random_base2(17)).T
    B, H, F, M1, M2 = np.array([[b, h, 2500, 250, 125]]).T * (1 + np.array([[0.15, 0.15, 0.2, 0.3, 0.3]]).T * u)
    bending = 2 * M1 / (B * H**2) + 2 * M2 / (B**2 * H)
    needed = bending + np.hypot(bending, F / (B * H))
    return -special.ndtri(special.ndtr((needed - 4e4) / 4e3).mean())


def frame_collapse_pf():
    """Of the bundled portal frame, by plastic theory: the wind that forms the sway or the combined mechanism."""
    u = special.ndtri(qmc.Sobol(3, seed=0).random_base2(16)).T
    spread = math.sqrt(math.log1p(0.08**2))
    column, beam = np.array([[200], [260]]) * np.exp(spread * u[:2] - spread**2 / 2)
    roof_load = 110 * (1 + 0.12 * u[2])
    wind = np.minimum(column, column + beam / 2 - roof_load)
    scale = 20 * math.sqrt(6) / math.pi
    exceeded = -np.expm1(-np.exp(-(wind - 80) / scale - np.euler_gamma))
    return np.where(column + beam < 2 * roof_load, 1.0, exceeded).mean()
