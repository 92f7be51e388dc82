"""Importance sampling of an event together with the measurements, in the coordinates of Laplace's approximation."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.reliability.evidence.joint import Joint, log_likelihood
from hpcrel.reliability.evidence.laplace import Laplace, whitened
from hpcrel.reliability.importance.learning import learn, tolerant_values
from hpcrel.reliability.importance.mixture import Component, Mixture, sharing
from hpcrel.reliability.importance.weights import WeightSums
from hpcrel.reliability.monte_carlo.sampling import samples_per_unit

# An event that holds for this share of a pilot sample needs no aiming.
COMMON, PILOT = 0.2, 200
LARGEST_UNIT, FIRST_STAGE = 4096, 4096
# Weights in units of their scale are cut here, far above any that a usable sample has, so that squares stay finite.
LOG_CEILING = 200.0


class Aim(Record):
    """A mixture in v, and about the logarithm of the probability that it gives the event there."""

    mixture: Mixture
    log_scale: float


class Sums(Record):
    """Over the samples in the event, in units of the scale. r is the ratio of the true law to Laplace's.

    `by_law` adds the weights without r, and `by_squares` those with r². `undefined` adds those of failed runs.
    `moments` (2, inputs) add the weighted offsets from the centre, and their squares.
    """

    weights: WeightSums
    by_law: float
    by_squares: float
    undefined: float
    moments: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(**{key: value + getattr(other, key) for key, value in self.fields().items()})

    @property
    def unevenness(self) -> float:
        """The relative variance of r: 0 where Laplace's approximation is exact."""
        return self.by_squares * self.by_law / self.weights.total**2 - 1 if self.weights.total**2 else math.inf

    @property
    def cov(self) -> float:
        return math.sqrt(self.weights.relative_variance / self.weights.samples)


@dataclass(frozen=True)
class Weighting:
    """Of one `event` of a joint problem; None for the certain one."""

    joint: Joint
    law: Laplace
    event: str | None
    aim: Aim

    @classmethod
    def aimed(cls, joint: Joint, law: Laplace, event: str | None, budget: int) -> "Weighting":
        """Within `budget` evaluations."""
        space = whitened(joint.space, law)
        return cls(joint, law, event, space.run.map("aim", lambda _: _aim(space, event, budget), 1)[0])

    @property
    def space(self) -> Space:
        return whitened(self.joint.space, self.law)

    @property
    def log_scale(self) -> float:
        """About the logarithm of the mean weight."""
        return self.aim.log_scale + self._log_ratio_at_centre

    @property
    def _log_ratio_at_centre(self) -> float:
        return float(np.log(self.law.scales).sum()) - self.law.discrepancy / 2

    def draw(self, purpose: str, unit: int, count: int) -> tuple[Floats, Floats]:
        """Points u, and the logarithms of their weights under the prior law."""
        v = self.aim.mixture.draw(self.joint.space.run.stream(purpose, unit), count)
        return self.law.place(v), self.aim.mixture.log_weights(v) + self.law.log_density_ratio(v)

    def sample(self, budget: int, target_cov: float) -> Sums:
        """In stages, each sized by the variance so far."""
        count = min(budget, FIRST_STAGE, max(budget // 4, 100))
        sums = self._stage(0, count)
        for stage in range(1, 10):
            drawn = sums.weights.samples
            needed = max(sums.weights.relative_variance, 0.5) / target_cov**2
            if needed <= drawn or drawn >= budget or not sums.weights.total:
                break
            sums += self._stage(stage, math.ceil(min(budget - drawn, 1.1 * needed - drawn, 30 * drawn)))
        return sums

    def centre(self) -> Floats:
        return self.joint.space.physical(self.law.centre[:, None], exact=True)

    def _stage(self, stage: int, count: int) -> Sums:
        space = self.joint.space

        def work(unit: int, size: int) -> Sums:
            return self._weighed(self.aim.mixture.draw(space.run.stream(f"updated {stage}", unit), size))

        return space.run.fold("updated samples", work, Sums.__add__, count, min(samples_per_unit(space), LARGEST_UNIT))

    def _weighed(self, v: Floats) -> Sums:
        space = self.joint.space
        count = v.shape[1]
        inside, undefined = self._inside(self.law.place(v))
        v = v[:, inside]
        u = self.law.place(v)
        log_plain = self.aim.mixture.log_weights(v) - self.aim.log_scale
        log_ratio = (
            self.law.log_density_ratio(v) + log_likelihood(space, self.joint.misfits, u) - self._log_ratio_at_centre
        )
        weights = np.exp(np.minimum(log_plain + log_ratio, LOG_CEILING))
        offsets = np.nan_to_num(space.physical(u) - self.centre(), posinf=0.0, neginf=0.0)
        return Sums(
            weights=WeightSums.of(weights, count),
            by_law=float(np.exp(np.minimum(log_plain, LOG_CEILING)).sum()),
            by_squares=float(np.exp(np.minimum(log_plain + 2 * log_ratio, LOG_CEILING)).sum()),
            undefined=float(weights[undefined[inside]].sum()),
            moments=np.array([offsets @ weights, np.square(offsets) @ weights]),
        )

    def _inside(self, u: Floats) -> tuple[Flags, Flags]:
        """Which points lie in the event, and which of those for want of a value."""
        if self.event is None:
            return np.ones(u.shape[1], bool), np.zeros(u.shape[1], bool)
        values = tolerant_values(self.joint.space, self.event, u)
        return ~(values >= 0), np.isnan(values)


def _aim(space: Space, event: str | None, budget: int) -> Aim:
    pilot = min(PILOT, max(budget // 20, 5))
    if event is not None:
        values = tolerant_values(space, event, space.run.stream("updated pilot").normal(space.dimension, pilot))
        if np.mean(~(values >= 0)) < COMMON:
            proposal = learn(space, event, 1.0, budget - pilot)
            return Aim(mixture=proposal.mixture, log_scale=proposal.log_scale)
    standard = Component(np.zeros(space.dimension), share=0.6)
    wide = Component(standard.mean, share=0.15, spread=math.sqrt(1 + 9 / space.dimension))
    return Aim(mixture=Mixture.of(sharing(1.0, [standard, standard.widened(), wide])), log_scale=0.0)
