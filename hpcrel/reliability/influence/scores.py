"""The score s = ∂ log f/∂θ at sampled points, for which dP/dθ = P E[s | region] (Rubinstein 1986).

With p = F(x) and the flux w = ∂F/∂θ, a lone variable has s = dw/dp. Where a bound of its law moves, w jumps there,
and the jump counts with the density of the points at that bound. Dependence adds terms in y = -∇ log f(z), where z
are the variables' normal images.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.transform import Transform
from hpcrel.model.copulas import Copula
from hpcrel.model.laws import LOG_ROOT_TWO_PI, NormalLaw
from hpcrel.reliability.influence.motion import Motion
from hpcrel_kernels.transform import multiply_sparse

# The score is averaged over so many bins of z, each some hundredths wide.
BINS = 256
# Normal images near a bound, and nearer. A flux that changes by less than `STEADY` between them has a limit.
NEAR_BOUND, STEADY = np.array([5.0, 6.0]), 1.5
# The window at a bound is halved while its density and that of its half differ by so many standard errors.
DISAGREEING = 2.5
# For third differences of a copula's map: both the truncation and the rounding error are about 1e-4.
COPULA_STEP = 0.02


class Scores:
    """At the points `u` (dimension, n), whose `weights` add up to 1."""

    def __init__(self, transform: Transform, u: Floats, weights: Floats) -> None:
        self.transform = transform
        self.weights = weights
        self.z = transform.correlate(u)
        self.y = u
        # ∂y/∂z of each coordinate, which is the mean of y² under the whole law.
        self.stiffness = np.ones((len(u), 1))
        if transform.inverse is not None:
            self.y = np.empty_like(u)
            multiply_sparse(np.ascontiguousarray(transform.inverse.T), u, self.y)
            self.stiffness = np.square(transform.inverse).sum(axis=0)[:, None]
        if transform.copulas:
            self.y = self.y.copy()
            self.stiffness = self.stiffness * np.ones_like(u)
        for pair, copula in transform.copulas.items():
            rows = list(pair)
            self.y[rows], self.stiffness[rows] = _copula_slopes(copula, self.z[rows])

    @cached_property
    def _dependent(self) -> frozenset[int]:
        linear = self.transform.linear
        linked = () if linear is None else np.argwhere(np.tril(linear, -1)).ravel().tolist()
        return frozenset(linked).union(*self.transform.copulas)

    def of(self, index: int, motion: Motion) -> Floats | str:
        """(parameters, n), or why there is none."""
        z = self.z[index]
        scores, velocities = _marginal(motion, z, index in self._dependent)
        for end, sign in enumerate((-1.0, 1.0)):
            if not motion.moves_bound(end):
                continue
            near, nearer = motion.flux(sign * NEAR_BOUND).T
            if (STEADY * np.abs(nearer) <= np.abs(near)).all():
                continue
            if not (np.abs(nearer) <= STEADY * np.abs(near)).all():
                return "a bound of its law would move, at which the density is infinite"
            if index in self._dependent:
                return "a bound of its law would move, which samples cannot follow where it is correlated"
            scores -= sign * nearer[:, None] * _density_at_zero(special.ndtr(-sign * z), self.weights)
        if index in self._dependent:
            scores += (z - self.y[index]) * velocities
        if motion.drifts is not None and self.transform.inverse is not None:
            inverse = self.transform.inverse
            precisions = np.einsum("k,kj->j", inverse[:, index], inverse)
            scores += self.y[index] * np.einsum("pk,kn->pn", motion.drifts, self.y)
            scores -= np.einsum("pk,k->p", motion.drifts, precisions)[:, None]
        return scores


def _marginal(motion: Motion, z: Floats, with_velocities: bool) -> tuple[Floats, Floats | float]:
    """The score of the variable alone, and ∂z/∂θ with its value held. Both are (parameters, n)."""
    if isinstance(motion.law, NormalLaw):
        velocities = np.array([np.ones_like(z), z]) / -motion.law.std if with_velocities else 0.0
        return np.array([z, z * z - 1]) / motion.law.std, velocities
    edges = np.linspace(z.min() - 1e-3, z.max() + 1e-3, BINS + 1)
    bins = ((z - edges[0]) / (edges[1] - edges[0])).astype(np.intp)
    flux = motion.flux(edges)
    masses = np.where(edges[1:] < 0, np.diff(special.ndtr(edges)), -np.diff(special.ndtr(-edges)))
    with np.errstate(all="ignore"):
        scores = (np.diff(flux) / masses).take(bins, axis=1)
        if not with_velocities:
            return scores, 0.0
        at_edges = flux * np.exp(edges**2 / 2 + LOG_ROOT_TWO_PI)
        return scores, ((at_edges[:, 1:] + at_edges[:, :-1]) / 2).take(bins, axis=1)


def _density_at_zero(distances: Floats, weights: Floats) -> Floats:
    """Terms (n) whose weighted mean is the density of the `distances` at 0.

    The kernel is exact for a linear density. Its window starts with half of the points, and narrows as Lepski's does.
    """

    def terms(window: float) -> Floats:
        t = np.minimum(distances / window, 1.0)
        return np.asarray((8 - 20 * t) * np.square(1 - t) / window)

    window = float(np.median(distances))
    wide = terms(window)
    while True:
        window /= 2
        narrow = terms(window)
        gaps = weights * (narrow - wide)
        if not abs(gaps.sum()) > DISAGREEING * math.sqrt(np.square(gaps).sum()):
            return wide
        wide = narrow


def _copula_slopes(copula: Copula, z: Floats) -> tuple[Floats, Floats]:
    """The first and the second derivatives of -log f in each of a pair's images z (2, n)."""
    step = COPULA_STEP

    def energy(first: Floats, second: Floats) -> Floats:
        below = copula.independent(first, second - step)
        above = copula.independent(first, second + step)
        return np.asarray((first**2 + copula.independent(first, second) ** 2) / 2 - np.log(above - below))

    shifts = step * np.eye(2)[:, :, None]
    with np.errstate(all="ignore"):
        before = np.array([energy(*(z - shift)) for shift in shifts])
        after = np.array([energy(*(z + shift)) for shift in shifts])
        return (after - before) / (2 * step), (after + before - 2 * energy(*z)) / step**2
