"""One sample of failures that gives the Pf of every realisation:

    Pf(θ) = 1/N Σ 1[g(x) < 0] f(x | θ) / q(x),

where q is an importance mixture that was learnt for the predictive law. The sample comes in independent groups, whose
scatter gives its error. Within a group the points are stratified, and the failures are then thinned to those that a
realisation is reweighted with; neither brings any bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.base.errors import ModelError
from hpcrel.base.records import Record
from hpcrel.epistemic.few_samples.densities import Densities
from hpcrel.epistemic.few_samples.draws import Draws
from hpcrel.epistemic.few_samples.predictive import PredictiveLaw, PredictiveSpace
from hpcrel.epistemic.few_samples.realised import estimated, taken
from hpcrel.evaluation.evaluator import FAILED_RUNS
from hpcrel.model.laws import LOG_ROOT_TWO_PI
from hpcrel.reliability.check import REMOTE
from hpcrel.reliability.importance.learning import Proposal, learn, tolerant_values
from hpcrel.reliability.importance.method import NEGLIGIBLE_SHARE
from hpcrel.reliability.importance.stratified import stratified_draws

FIRST_GROUPS = 8
MOST_GROUPS = 64
LARGEST_GROUP = 8192
# The share of the budget that learning the mixture may take.
LEARNING_SHARE = 0.25
# A group keeps one failure for so many of its points, but at least `FEWEST_KEPT`.
THINNING = 16
FEWEST_KEPT = 128
# The realisations that say which failures are worth keeping.
JUDGES = 64
# The error is measured on so many realisations nearest to an index that decides, if they are within this distance.
NEIGHBOURS = 32
NEAR = 0.5
# The sample grows until these standard errors are reached, of an index and of a confidence, and until a realisation
# that decides has so many effective failures.
INDEX_ERROR = 0.003
CONFIDENCE_ERROR = 0.0015
AMPLE_FAILURES = 300
# With fewer effective failures a realisation's own error, 0.08 in beta, blurs the distribution. The weights are
# degenerate if over this share of the realisations have so few and may lie on either side of an index that decides.
FEWEST_FAILURES = 15
MOST_DOUBTFUL = 0.05


class FailureGroup(Record):
    """Kept failures: their `values` (rows, n) as `Densities` takes them, and the logarithms of weight over density.

    `undefined` is about the share of Pf that is due to failed runs, and `undefined_at` the one that matters most, in u.
    """

    values: Floats
    offsets: Floats
    undefined: float = 0.0
    undefined_at: Floats | None = None


class FailureSample(Record):
    """Weights are in units of exp(`log_scale`). `error` is the standard error of the indices that decide."""

    groups: tuple[FailureGroup, ...]
    log_scale: float
    error: float = 0.0
    degenerate: bool = False
    evaluations: int = 0

    @cached_property
    def _joined(self) -> tuple[Floats, Floats]:
        offsets = np.concatenate([group.offsets for group in self.groups])
        return np.hstack([group.values for group in self.groups]), offsets - math.log(len(self.groups))

    @property
    def is_empty(self) -> bool:
        return not self._joined[1].size

    @property
    def undefined(self) -> float:
        return sum(group.undefined for group in self.groups) / len(self.groups)

    def reweighted(self, densities: Densities, draws: Draws) -> tuple[Floats, Floats]:
        """The index of each realisation, and its effective number of failures."""
        totals, squares = densities.sums(*self._joined, draws)
        with np.errstate(divide="ignore"):
            indices = -special.ndtri_exp(np.minimum(np.log(totals) + self.log_scale, 0.0))
        return indices, totals**2 / np.maximum(squares, np.finfo(float).tiny)

    def relative_error(self, densities: Densities, draws: Draws) -> float:
        """The standard error that the Pf of these realisations have in common. Each must have a Pf above 0."""
        totals = np.array([densities.sums(each.values, each.offsets, draws)[0] for each in self.groups])
        ratios = (totals / totals.mean(axis=0)).mean(axis=1)
        return float(ratios.std(ddof=1)) / math.sqrt(ratios.size)


@dataclass(frozen=True)
class FailureSampler:
    """The sample is made for a `pilot` of realisations."""

    densities: Densities
    pilot: Draws

    @cached_property
    def _laws(self) -> dict[int, PredictiveLaw]:
        """By place among the rows of the densities."""
        rows = self.densities.rows
        return {
            place: PredictiveLaw.of(family, self.pilot.shifts[rows[place]], self.pilot.stretches[rows[place]])
            for place, family in self.densities.sampled.items()
        }

    @cached_property
    def _space(self) -> PredictiveSpace:
        nominal = self.densities.measurements.space
        rows = self.densities.rows
        return PredictiveSpace(nominal, {nominal.names[rows[place]]: law for place, law in self._laws.items()})

    def sample(self, budget: int, target: float | None, level: float) -> FailureSample:
        """Within `budget` evaluations. What decides is the `target`, and the quantile of the indices at `level`."""
        space = self._space
        run = space.run
        event = self.densities.event
        before = space.evaluator.evaluations
        learning = min(int(LEARNING_SHARE * budget), max(40_000, 600 * space.dimension))
        (proposal,) = run.map("proposal", lambda _: learn(space, event, 1.0, learning), 1)
        left = budget - proposal.evaluations
        size = max(1, min(LARGEST_GROUP, left // FIRST_GROUPS))
        most = min(MOST_GROUPS, max(FIRST_GROUPS, left // size))
        groups: list[FailureGroup] = []
        while True:
            count = min(max(len(groups), FIRST_GROUPS), most - len(groups))
            groups += run.map("failures", partial(self._group, proposal, size, len(groups)), count)
            sample = FailureSample(groups=tuple(groups), log_scale=proposal.log_scale)
            sample, is_precise = self._assessed(sample, target, level)
            if is_precise or len(groups) == most:
                break
        self._refuse_undefined(sample)
        return sample.replace(evaluations=space.evaluator.evaluations - before)

    def _group(self, proposal: Proposal, size: int, first: int, unit: int) -> FailureGroup:
        space = self._space
        stream = space.run.stream("failures", first + unit)
        u = stratified_draws(proposal.mixture, stream, size)
        margins = tolerant_values(space, self.densities.event, u)
        failing = ~(margins >= 0)
        undefined = np.isnan(margins[failing])
        space.run.tally[FAILED_RUNS] += int(undefined.sum())
        u = u.compress(failing, axis=1)
        if not u.size:
            return FailureGroup(values=np.empty((self.densities.rows.size, 0)), offsets=np.empty(0))
        log_weights = proposal.mixture.log_weights(u) - proposal.log_scale - math.log(size)
        images = space.transform.correlate(u)[self.densities.rows]
        values, log_densities = self._predictive(images)
        offsets = log_weights - log_densities
        relevance = self._relevance(values, offsets, log_weights)
        chances = np.minimum(max(FEWEST_KEPT, size // THINNING) * relevance, 1.0)
        if relevance.size <= FEWEST_KEPT:
            chances[:] = 1.0
        kept = _systematic(images, chances, float(stream.uniform(1)[0]))
        group = FailureGroup(values=values[:, kept], offsets=offsets[kept] - np.log(chances[kept]))
        if not undefined.any():
            return group
        return group.replace(
            undefined=float(relevance @ undefined), undefined_at=u[:, (relevance * undefined).argmax()]
        )

    def _predictive(self, images: Floats) -> tuple[Floats, Floats]:
        """The points with these normal images as `Densities` takes them, and their predictive log density."""
        values = images.copy()
        logs = -0.5 * images**2 - LOG_ROOT_TWO_PI
        for place, law in self._laws.items():
            values[place], logs[place] = law.standardised(images[place])
        return values, logs.sum(axis=0) + self.densities.log_copula(images)

    def _relevance(self, values: Floats, offsets: Floats, log_weights: Floats) -> Floats:
        """Shares that add up to 1. Keeping failures in this proportion gives the judges the least relative variance."""
        # The predictive law is one more judge, and speaks for the realisations that are wider than all the others.
        squares = special.softmax(log_weights) ** 2
        for judges in (taken(self.pilot, slice(JUDGES)), estimated(self.densities.measurements)):
            self.densities.sums(values, offsets, judges, squares)
        relevance = np.sqrt(squares)
        return np.asarray(relevance / relevance.sum())

    def _assessed(self, sample: FailureSample, target: float | None, level: float) -> tuple[FailureSample, bool]:
        """The sample with its error, and whether that is small enough."""
        if sample.is_empty:
            return sample, True
        indices, effective = sample.reweighted(self.densities, self.pilot)
        quantile = float(np.quantile(indices, level, method="inverted_cdf"))
        deciding = [] if target is None else [target]
        if -math.inf < quantile < REMOTE:
            deciding.append(quantile)
        errors = [0.0]
        is_precise = True
        for index in deciding:
            distances = np.abs(indices - index)
            near = np.argsort(distances, kind="stable")[:NEIGHBOURS]
            near = near[distances[near] < NEAR]
            if near.size:
                relative = sample.relative_error(self.densities, taken(self.pilot, near))
                errors.append(relative * index_per_log_pf(index))
                is_precise &= bool(np.median(effective[near]) >= AMPLE_FAILURES)
                is_precise &= errors[-1] <= INDEX_ERROR
                if index == target:
                    # A realisation within one error of the target changes sides if the error points its way.
                    is_precise &= bool(np.mean(distances < errors[-1]) / 2 <= CONFIDENCE_ERROR)
        degenerate = bool(_doubtful(indices, effective, deciding).mean() > MOST_DOUBTFUL)
        return sample.replace(error=max(errors), degenerate=degenerate), is_precise and not degenerate

    def _refuse_undefined(self, sample: FailureSample) -> None:
        space = self._space
        if sample.undefined > NEGLIGIBLE_SHARE and space.problem.on_failure == "stop":
            u = max(sample.groups, key=lambda group: group.undefined).undefined_at
            assert u is not None
            space.values([self.densities.event], u[:, None])
            raise ModelError(f"{self.densities.event} failed once and not when tried again", space.named_point(u))


def index_per_log_pf(index: float) -> float:
    """Mills' ratio, which turns a relative error of Pf into one of beta. Where failure is the rule, that at 0."""
    index = max(index, 0.0)
    return math.exp(float(special.log_ndtr(-index)) + index**2 / 2 + LOG_ROOT_TWO_PI)


def _doubtful(indices: Floats, effective: Floats, deciding: Sequence[float]) -> Flags:
    """The realisations with few failures, within three of their own standard errors of an index that decides."""
    doubtful = np.zeros(indices.size, dtype=bool)
    for index in deciding:
        doubtful |= np.abs(indices - index) * np.sqrt(np.maximum(effective, 1.0)) < 3 * index_per_log_pf(index)
    return doubtful & (effective < FEWEST_FAILURES)


def _systematic(points: Floats, chances: Floats, offset: float) -> Integers:
    """Each point is chosen with its chance. Taken in the order of a k-d tree, every region gets its due."""
    from scipy.spatial import cKDTree

    order = cKDTree(points.T, leafsize=4).indices if len(points) else np.arange(chances.size)
    steps = np.diff(np.floor(offset + np.cumsum(chances[order])), prepend=0.0)
    return np.asarray(order[steps > 0], dtype=np.int64)
