"""The index of every realisation by reweighting one sample of failures, and its verdict on an approximate method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.epistemic.few_samples.densities import Densities
from hpcrel.epistemic.few_samples.draws import Draws, Measurements
from hpcrel.epistemic.few_samples.failure_sample import FEWEST_FAILURES, FailureSample, FailureSampler
from hpcrel.epistemic.few_samples.index_tally import SHORTFALL, quantile_of
from hpcrel.epistemic.few_samples.realised import estimated, taken
from hpcrel.evaluation.space import Space
from hpcrel.reliability.check import REMOTE, REMOTE_SHARE
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.importance.method import NEGLIGIBLE_SHARE, affordable

METHOD = "reweighting"
# For all limit states together, and the least for one: of formulas and vectorised functions, of functions of one point,
# and of costly models. They leave a tenth for the other analyses of a job.
BUDGETS = 900_000, 45_000, 1800
LEAST_BUDGETS = 80_000, 5000, 450
# The realisations for which a sample is made, and on which FORM is compared with it.
PILOT = 2048
# In standard errors. The error rests on as few as eight groups, so this is what noise brings about in 2% of cases.
BEYOND_NOISE = 3.0
# What the sample cannot tell apart in a Pf above one half.
COMMON_PF_ERROR = 0.02


class Outcome(Record):
    """A sample, or why there is none to use."""

    sample: FailureSample | None = None
    obstacle: str | None = None
    saw_no_failure: bool = False


@dataclass(frozen=True)
class Reweighted:
    """One event's sample of failures, with the densities that weigh it."""

    densities: Densities
    sample: FailureSample

    def indices(self, draws: Draws) -> Floats:
        return self.sample.reweighted(self.densities, draws)[0]

    def nominal(self) -> Estimate | None:
        """With the estimated parameters; None if the sample holds too little of their failures."""
        if not all(family.holds_its_estimate for family in self.densities.sampled.values()):
            return None
        draws = estimated(self.densities.measurements)
        (index,), (effective,) = self.sample.reweighted(self.densities, draws)
        if effective < FEWEST_FAILURES or not math.isfinite(index):
            return None
        pf = pf_of(index)
        factor = math.exp(self.quantile_95 * self.sample.relative_error(self.densities, draws))
        return Estimate(
            method=METHOD, pf=pf, beta=float(index), ci95=(pf / factor, min(pf * factor, 1.0)), evaluations=0
        )

    @property
    def quantile_95(self) -> float:
        """The standard errors in half of a 95% interval."""
        return float(special.stdtrit(len(self.sample.groups) - 1, 0.975))

    @property
    def notices(self) -> tuple[Notice, ...]:
        if self.sample.undefined <= NEGLIGIBLE_SHARE:
            return ()
        text = f"failed runs of the model count as failures, and make up about {self.sample.undefined:.1%} of Pf"
        return (Notice("failed-runs", text),)

    def agrees(
        self, claimed: Floats, draws: Draws, target: float | None, level: float, allowed: tuple[float, float]
    ) -> bool:
        """Whether the indices that a method has `claimed` for these draws give the same answers as the sample.

        `allowed` are the differences beyond the sample's error that are let pass: in a confidence, and in an index.
        """
        found = self.indices(draws)
        noise = BEYOND_NOISE * self.sample.error
        if target is not None:
            share = np.mean(claimed >= target - SHORTFALL)
            if (
                not np.mean(found >= target + noise) - allowed[0]
                <= share
                <= np.mean(found >= target - noise) + allowed[0]
            ):
                return False
        return indices_agree(quantile_of(claimed, level), quantile_of(found, level), allowed[1] + noise)


def indices_agree(claimed: float, sampled: float, allowed: float) -> bool:
    """Where failure is the rule the sample is rough, and where it is out of all reach only its size matters."""
    if min(claimed, sampled) >= REMOTE:
        return sampled >= (1 - REMOTE_SHARE) * claimed
    if min(claimed, sampled) < 0:
        return abs(pf_of(claimed) - pf_of(sampled)) <= COMMON_PF_ERROR + allowed / math.sqrt(2 * math.pi)
    return abs(claimed - sampled) <= allowed


def pilot_of(first_block: Draws) -> Draws:
    return taken(first_block, slice(PILOT))


def budgets(space: Space, events: Sequence[str], stated: int | None) -> dict[str, int]:
    """The evaluations that each event's sample may take."""
    return {
        event: stated
        or max(affordable(space, event, *BUDGETS) // len(events), affordable(space, event, *LEAST_BUDGETS))
        for event in events
    }


def sample_failures(
    measurements: Measurements,
    pilot: Draws,
    budgets: Mapping[str, int],
    targets: Mapping[str, float],
    level: float,
    *,
    tolerant: bool = True,
) -> dict[str, Outcome]:
    """For each event that has a budget. `level` is the share of realisations that may lie below the assured index.

    If `tolerant`, a model that fails in the sample is only an obstacle.
    """
    events = list(budgets)

    def work(unit: int) -> Outcome:
        event = events[unit]
        densities = Densities(measurements, event)
        if obstacle := densities.obstacle:
            return Outcome(obstacle=obstacle)
        try:
            sample = FailureSampler(densities, pilot).sample(budgets[event], targets.get(event), level)
        except ModelError as error:
            if not tolerant:
                raise
            return Outcome(obstacle=f"the model failed in the sample: {error}")
        if sample.is_empty:
            return Outcome(obstacle="the sample met no failure", saw_no_failure=True)
        if sample.degenerate:
            return Outcome(obstacle="the realisations differ too much for one sample to serve them all")
        return Outcome(sample=sample)

    return dict(
        zip(events, measurements.space.run.map("samples of failures", work, len(events), divisible=True), strict=True)
    )


def usable(measurements: Measurements, outcomes: Mapping[str, Outcome]) -> dict[str, Reweighted]:
    return {
        event: Reweighted(Densities(measurements, event), outcome.sample)
        for event, outcome in outcomes.items()
        if outcome.sample
    }
