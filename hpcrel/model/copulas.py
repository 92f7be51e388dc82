"""Copulas of two variables, as Rosenblatt's (1952) map in standard normal space.

`second(z, u)` is the second variable's normal image, given the first one's image z and an independent standard normal
u. It inverts h(v | w) = ∂C(w, v)/∂w; for C and h see Aas et al. (2009). `independent` goes back. Probabilities are
kept as logarithms, or from both sides, so that both tails stay accurate.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats

# Φ underflows just beyond this.
_REACH = 37.0
# For central differences of a smooth map whose scale is 1: both the truncation and the rounding error are about 1e-10.
_STEP = 2.0**-15
# Newton's method starts within a factor of 2 of the root.
_NEWTON_STEPS = 7


@dataclass(frozen=True)
class Copula(ABC):
    kendall: float

    @abstractmethod
    def _second(self, z: Floats, u: Floats) -> Floats: ...

    @abstractmethod
    def _independent(self, z: Floats, second: Floats) -> Floats: ...

    def second(self, z: Floats, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _bounded(self._second(_bounded(z), _bounded(u)))

    def independent(self, z: Floats, second: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._independent(_bounded(z), second)

    def slopes(self, z: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The derivatives of `second` in z and in u."""
        in_z = self.second(z + _STEP, u) - self.second(z - _STEP, u)
        in_u = self.second(z, u + _STEP) - self.second(z, u - _STEP)
        return in_z / (2 * _STEP), in_u / (2 * _STEP)


def _bounded(z: Floats) -> Floats:
    return np.clip(z, -_REACH, _REACH)


def _depth(z: Floats) -> Floats:
    """-log Φ(z)."""
    return np.asarray(-special.log_ndtr(z))


def _from_depth(depth: Floats) -> Floats:
    return np.asarray(special.ndtri_exp(-depth))


def _log_expm1(x: Floats | float) -> Floats:
    return np.asarray(x + np.log(-np.expm1(-x)))


class ClaytonCopula(Copula):
    """C = (w^-θ + v^-θ - 1)^(-1/θ): low values come together."""

    @property
    def theta(self) -> float:
        return 2 * self.kendall / (1 - self.kendall)

    def _second(self, z: Floats, u: Floats) -> Floats:
        theta = self.theta
        excess = _log_expm1(theta / (1 + theta) * _depth(u)) + theta * _depth(z)
        return _from_depth(np.logaddexp(0, excess) / theta)

    def _independent(self, z: Floats, second: Floats) -> Floats:
        theta = self.theta
        excess = _log_expm1(theta * _depth(second)) - theta * _depth(z)
        return _from_depth((1 + theta) / theta * np.logaddexp(0, excess))


class GumbelCopula(Copula):
    """C = exp(-(a^θ + b^θ)^(1/θ)), with a = -log w and b = -log v: high values come together.

    With t = log(1 + (b/a)^θ)/θ, -log h = a (e^t - 1) + (θ - 1) t.
    """

    @property
    def theta(self) -> float:
        return 1 / (1 - self.kendall)

    def _second(self, z: Floats, u: Floats) -> Floats:
        theta = self.theta
        a = _depth(z)
        aim = _depth(u)
        t = np.minimum(aim / (a + theta - 1), np.log1p(aim / a))
        for _ in range(_NEWTON_STEPS):
            rise = a * np.expm1(t)
            t -= (rise + (theta - 1) * t - aim) / (rise + a + theta - 1)
        return _from_depth(np.exp(np.log(a) + _log_expm1(theta * t) / theta))

    def _independent(self, z: Floats, second: Floats) -> Floats:
        theta = self.theta
        a = _depth(z)
        t = np.logaddexp(0, theta * (np.log(_depth(second)) - np.log(a))) / theta
        return _from_depth(a * np.expm1(t) + (theta - 1) * t)


class FrankCopula(Copula):
    """The odds of h are (e^θv - 1) e^-θw / (1 - e^-θ(1 - v)). Its tails are independent, and alike."""

    @cached_property
    def theta(self) -> float:
        """For the size of Kendall's tau. A negative one mirrors the first variable."""
        from scipy.optimize import brentq

        tau = abs(self.kendall)
        if tau < 1e-2:  # the terms of the closed form cancel
            return 9 * tau * (1 + 0.81 * tau**2 + 0.8436 * tau**4)

        def kendall(theta: float) -> float:
            rest = -math.expm1(-theta)
            integral = theta * math.log(rest) - special.spence(rest) + math.pi**2 / 6  # of t / (e^t - 1), up to θ
            return float(1 - 4 / theta + 4 * integral / theta**2)

        return float(brentq(lambda theta: kendall(theta) - tau, 8 * tau, 4 / (1 - tau), xtol=1e-14))

    def _lower_tail(self, z: Floats, u: Floats) -> Floats:
        theta = self.theta
        below = special.log_ndtr(u)
        denominator = np.logaddexp(special.log_ndtr(-u) - theta * special.ndtr(z), below - theta)
        return np.asarray(np.logaddexp(0, below + math.log(-math.expm1(-theta)) - denominator) / theta)

    def _second(self, z: Floats, u: Floats) -> Floats:
        z = math.copysign(1, self.kendall) * z
        below = self._lower_tail(z, u)
        above = self._lower_tail(-z, -u)
        return np.asarray(np.copysign(special.ndtri(np.minimum(below, above)), below - above))

    def _independent(self, z: Floats, second: Floats) -> Floats:
        theta = self.theta
        first = special.ndtr(math.copysign(1, self.kendall) * z)
        log_odds = _log_expm1(theta * special.ndtr(second)) - np.log(-np.expm1(-theta * special.ndtr(-second)))
        log_odds -= theta * first
        return np.asarray(np.copysign(_from_depth(np.logaddexp(0, np.abs(log_odds))), log_odds))


@dataclass(frozen=True)
class StudentCopula(Copula):
    """That of Student's bivariate law: extremes come together in both tails, the more so the smaller `freedom` is."""

    freedom: float

    def _line(self, z: Floats) -> tuple[Floats, Floats]:
        """Given the first variable, the second is this centre plus this scale times Student's t with ν + 1."""
        rho = math.sin(math.pi * self.kendall / 2)
        first = _to_student(z, self.freedom)
        return rho * first, np.hypot(math.sqrt(self.freedom), first) * math.sqrt((1 - rho**2) / (self.freedom + 1))

    def _second(self, z: Floats, u: Floats) -> Floats:
        centre, scale = self._line(z)
        return _from_student(centre + scale * _to_student(u, self.freedom + 1), self.freedom)

    def _independent(self, z: Floats, second: Floats) -> Floats:
        centre, scale = self._line(z)
        return _from_student((_to_student(second, self.freedom) - centre) / scale, self.freedom + 1)


def _to_student(z: Floats, freedom: float) -> Floats:
    """By the beta law of t²/(ν + t²) near the centre, and by that of its complement further out."""
    t = np.empty_like(z)
    central = np.abs(z) < 1
    share = special.betaincinv(0.5, freedom / 2, special.erf(np.abs(z[central]) / math.sqrt(2)))
    t[central] = np.sqrt(freedom * share / (1 - share))
    rest = special.betaincinv(freedom / 2, 0.5, special.erfc(np.abs(z[~central]) / math.sqrt(2)))
    t[~central] = np.sqrt(freedom * (1 - rest) / np.maximum(rest, 1e-300))
    return np.copysign(t, z)


def _from_student(t: Floats, freedom: float) -> Floats:
    return np.asarray(np.copysign(special.ndtri(special.stdtr(freedom, -np.abs(t))), t))
