"""What one design assures: each event's index at the required confidence, by one reweighted sample of its failures."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.epistemic.few_samples.draws import Draws, Measurements
from hpcrel.epistemic.few_samples.index_tally import common_level, quantile_of
from hpcrel.epistemic.few_samples.realised import taken
from hpcrel.epistemic.few_samples.reweighting import PILOT, Reweighted, budgets, sample_failures, usable
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate

# While a target is missed by more than this in beta, the pilot says well enough by how much.
ROUGH = 0.15
# One group of a sample is taken to err by up to this many times the most that it does in the pilot.
SCREENING_MARGIN = 1.5


class Assured(Record):
    """`index` holds with the required confidence, to within the standard `error`, and lies `spread` below the median.

    `confidence` is that of the target. `nominal` is for the estimated parameters.
    """

    index: float
    error: float
    spread: float
    confidence: float
    nominal: Estimate | None
    notices: tuple[Notice, ...]


class Assurance(Record):
    """An event that is not among `events` has no sample: it never failed, or there is one of the `obstacles`."""

    events: dict[str, Assured]
    obstacles: dict[str, str]
    joint: float | None = None


@dataclass(frozen=True)
class _Screened:
    """Indices by one group of a sample, and by all of it only where they may lie between `low` and `high`."""

    rough: Reweighted
    whole: Reweighted
    low: float
    high: float

    @classmethod
    def of(
        cls, whole: Reweighted, pilot: Draws, indices: Floats, levels: Sequence[float], target: float
    ) -> "_Screened":
        """For the `target` and the quantiles at these `levels`. `indices` are the pilot's, by the whole sample."""
        rough = Reweighted(whole.densities, whole.sample.replace(groups=whole.sample.groups[:1]))
        ends = [target, *(quantile_of(indices, level) for level in levels)]
        matters = (indices >= min(ends)) & (indices <= max(ends)) & np.isfinite(indices)
        margin = SCREENING_MARGIN * np.abs(rough.indices(pilot)[matters] - indices[matters]).max(initial=0.0)
        return cls(rough, whole, min(ends) - margin, max(ends) + margin)

    def indices(self, draws: Draws) -> Floats:
        indices = self.rough.indices(draws)
        columns = np.flatnonzero((indices >= self.low) & (indices <= self.high))
        indices[columns] = self.whole.indices(taken(draws, columns))
        return indices


@dataclass(frozen=True)
class Assurer:
    """`evaluations` is the budget of a sample, or None for the default."""

    sizes: Mapping[str, int]
    confidence: float
    joint: bool
    realisations: int
    evaluations: int | None
    pilot: int = PILOT

    def at(self, space: Space, targets: Mapping[str, float], binding: Set[str]) -> Assurance:
        """For a joint confidence, the `binding` events share equally the risk that the others leave."""
        return space.run.step("assurance", lambda: self._at(space, targets, binding))

    def _at(self, space: Space, targets: Mapping[str, float], binding: Set[str]) -> Assurance:
        measurements = Measurements(space, self.sizes)
        pilot = taken(next(measurements.draws("realisations", "posterior", 0, measurements.block)), slice(self.pilot))
        # Bonferroni's share, which is the least that a joint confidence can ask for.
        level = (1 - self.confidence) / (len(targets) if self.joint else 1)
        outcomes = sample_failures(measurements, pilot, budgets(space, list(targets), self.evaluations), targets, level)
        samples = usable(measurements, outcomes)
        obstacles = {
            event: each.obstacle for event, each in outcomes.items() if each.obstacle and not each.saw_no_failure
        }
        indices = {event: sample.indices(pilot) for event, sample in samples.items()}
        at_risk = [event for event, row in indices.items() if row.min() < targets[event] + ROUGH]
        if all(quantile_of(indices[event], level) > targets[event] - ROUGH for event in at_risk):
            # The quantile that is wanted lies between these levels, whatever the pilot's error.
            levels = level / 2, min(1.5 * (1 - self.confidence), 1 - self.confidence / 2)
            screened = {
                event: _Screened.of(samples[event], pilot, indices[event], levels, targets[event]) for event in at_risk
            }
            indices |= self._of_all(measurements, screened)
        joint = None
        if at_risk and not obstacles:
            rows = np.array([indices[event] for event in at_risk])
            wanted = np.array([targets[event] for event in at_risk])
            joint = float(np.mean((rows >= wanted[:, None]).all(axis=0)))
            if self.joint:
                level = common_level(rows, self.confidence, np.where(np.isin(at_risk, list(binding)), math.inf, wanted))
        events = {event: _assured(samples[event], row, targets[event], level) for event, row in indices.items()}
        return Assurance(events=events, obstacles=obstacles, joint=joint)

    def _of_all(self, measurements: Measurements, samples: Mapping[str, _Screened]) -> dict[str, Floats]:
        """The indices of the first realisations that `confidence` draws."""
        block = measurements.block

        def work(unit: int) -> dict[str, Floats]:
            stop = min((unit + 1) * block, self.realisations)
            (draws,) = measurements.draws("realisations", "posterior", unit * block, stop)
            return {event: sample.indices(draws) for event, sample in samples.items()}

        count = math.ceil(self.realisations / block) if samples else 0
        parts = measurements.space.run.map("realisations", work, count, divisible=False)
        return {event: np.concatenate([part[event] for part in parts]) for event in samples}


def _assured(sample: Reweighted, indices: Floats, target: float, level: float) -> Assured:
    index = quantile_of(indices, level)
    return Assured(
        index=index,
        error=sample.sample.error,
        spread=abs(quantile_of(indices, 0.5) - index) if math.isfinite(index) else math.inf,
        confidence=float(np.mean(indices >= target)),
        nominal=sample.nominal(),
        notices=sample.notices,
    )
