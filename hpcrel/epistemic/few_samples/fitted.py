"""The families of variables, with the sampling error of those that are fitted by likelihood or have no known family."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar, Protocol

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.families import Family, Link, MovedLaw, family_of
from hpcrel.epistemic.few_samples.posterior import Posterior, posterior
from hpcrel.model.distributions import RandomVariable
from hpcrel.model.extreme_values import Gev
from hpcrel.model.fitting.envelope import EnvelopeLaw
from hpcrel.model.fitting.estimation import by_likelihood, likelihood_fit
from hpcrel.model.fitting.unknown import Unknown
from hpcrel.model.laws import Law

# Two Fibonacci numbers: a lattice of so many points gives the level of a bound within 0.001.
LATTICE, LATTICE_STEP = 4181, 2584


class SamplingError(Protocol):
    def errors(self, of_mean: Floats, of_spread: Floats) -> tuple[Floats, Floats]:
        """The shifts and stretches that the data allow, if these scores are independent and standard normal."""


@dataclass(frozen=True)
class EnvelopeFamily(Family):
    """The families that the data do not exclude. In a realisation each is moved by its own posterior, all at the same
    two scores, and the law is their envelope. So its bound on a quantile is that of the worst family.

    Its own shift and stretch only carry those scores, at about the size that they have for `size` normal values.
    """

    affine: ClassVar[bool] = False

    kept: tuple[tuple[Family, Posterior], ...]
    size: int

    def errors(self, of_mean: Floats, of_spread: Floats) -> tuple[Floats, Floats]:
        stretches = np.exp(of_spread / math.sqrt(2 * self.size))
        return stretches * of_mean / math.sqrt(self.size), stretches

    def _errors_of_members(self, shifts: Floats, stretches: Floats) -> list[tuple[Family, Floats, Floats]]:
        scores = math.sqrt(self.size) * shifts / stretches, math.sqrt(2 * self.size) * np.log(stretches)
        return [(family, *own.errors(*scores)) for family, own in self.kept]

    def members(self, centres: float | Floats, spreads: float | Floats) -> list[MovedLaw]:
        errors = self._errors_of_members(
            np.asarray((centres - self.centre) / self.spread), np.asarray(spreads / self.spread)
        )
        return [
            MovedLaw(family, family.centre + family.spread * shifts, family.spread * stretches)
            for family, shifts, stretches in errors
        ]

    def moved(self, centres: float | Floats, spreads: float | Floats) -> EnvelopeLaw:
        return EnvelopeLaw(tuple(self.members(centres, spreads)))

    def law(self, shift: float, stretch: float) -> Law:
        errors = self._errors_of_members(np.array(shift), np.array(stretch))
        return EnvelopeLaw(tuple(family.law(float(shifts), float(stretches)) for family, shifts, stretches in errors))


def fitted_family(variable: RandomVariable, law: Law, given: Mapping[str, float]) -> Family:
    """`given` are the variable's parameters, with which it has this `law`."""
    if isinstance(variable, Gev) and variable.with_plausible_shapes:
        # The shape's error outweighs the others in the tail, and is no shift or stretch. Each shape is a family.
        members = [(member, member.law({**given, **_held(member)})) for member in variable.with_plausible_shapes]
        return _envelope(variable, law, members)
    if not isinstance(variable, Unknown):
        return family_of(variable, law)
    if not isinstance(law, EnvelopeLaw):
        return family_of(variable.kept[0], law)
    return _envelope(variable, law, zip(variable.kept, law.members, strict=True))


def _envelope(variable: RandomVariable, law: Law, members: Iterable[tuple[RandomVariable, Law]]) -> EnvelopeFamily:
    kept = tuple((family_of(member, own), posterior_of(member, _held(member))) for member, own in members)
    centre, spread = law.moments
    if not math.isfinite(spread):
        centre = kept[0][0].centre
        spread = kept[0][0].spread
    exact = all(family.exact for family, _ in kept)
    return EnvelopeFamily(law, law, Link(), centre, spread, None, False, exact, kept, len(variable.data or ()))


def _held(member: RandomVariable) -> dict[str, float]:
    shape = member.parameters.get("shape")
    return {"shape": shape} if isinstance(shape, float) else {}


def sampling_error(variable: RandomVariable, given: Mapping[str, float], family: Family) -> SamplingError | None:
    """None for a variable that is not fitted by likelihood. `given` are its parameters."""
    if isinstance(family, EnvelopeFamily):
        return family
    if isinstance(variable, Unknown):
        return posterior_of(variable.kept[0], given)
    return posterior_of(variable, given) if by_likelihood(variable) else None


def posterior_of(variable: RandomVariable, given: Mapping[str, float]) -> Posterior:
    return _posterior_of(variable, likelihood_fit(variable, given).law)


@lru_cache(maxsize=1024)
def _posterior_of(variable: RandomVariable, fitted: Law) -> Posterior:
    assert variable.data is not None
    return posterior(family_of(variable, fitted), variable.data)


def tolerance_bound(family: Family, error: SamplingError, score: float, confidence: float, scale: float = 1.0) -> float:
    """The value that the quantile Φ(`score`) does not lie beyond, as seen from the median, with this confidence.

    `scale` shrinks the errors, to stand for more measurements.
    """
    shifts, stretches = error.errors(*(scale * _lattice()))
    laws = family.moved(family.centre + family.spread * shifts, family.spread * stretches)
    quantiles = laws.from_standard(np.array([score], dtype=float))
    return float(np.quantile(quantiles, confidence if score > 0 else 1 - confidence, method="hazen"))


@cache
def _lattice() -> Floats:
    points = np.arange(LATTICE) * np.array([[1], [LATTICE_STEP]]) % LATTICE
    return np.asarray(special.ndtri((points + 0.5) / LATTICE))
