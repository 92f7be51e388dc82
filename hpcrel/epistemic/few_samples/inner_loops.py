"""The three ways to find the indices of some events in many realisations.

Each takes blocks of draws, and the number of their first realisation. An index that is not known is NaN. A loop's
`unit_size` depends on the problem alone, and is either within a block of draws or a number of whole ones.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.draws import Drawing, Draws, Measurements
from hpcrel.epistemic.few_samples.realised import Layout, RealisedSpace
from hpcrel.epistemic.few_samples.realised_form import RealisedForm
from hpcrel.epistemic.few_samples.reweighting import Reweighted
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method


class InnerLoop(Protocol):
    unit_size: int

    def indices(self, blocks: Sequence[Draws], first: int) -> dict[str, Floats]: ...


def is_cheap(space: Space) -> bool:
    """Whether the whole problem is made of formulas and vectorised functions."""
    return all(source.vectorized and not source.costly for source in space.evaluator.sources.values())


class ReweightingLoop:
    """One sample for all realisations, which runs no model."""

    def __init__(self, measurements: Measurements, samples: Mapping[str, Reweighted]) -> None:
        self.samples = samples
        self.unit_size = measurements.block

    def indices(self, blocks: Sequence[Draws], first: int) -> dict[str, Floats]:
        return {
            event: np.concatenate([each.indices(block) for block in blocks]) for event, each in self.samples.items()
        }


class BatchedFormLoop:
    """FORM for all realisations of a block at once, for one limit state."""

    def __init__(self, form: Form, measurements: Measurements, drawing: Drawing, event: str) -> None:
        self.space = measurements.space
        self.search = RealisedForm(form, Layout(self.space, measurements.families), event)
        self.unit_size = 8 * measurements.block
        if self.space.evaluator.sources:
            self.unit_size = measurements.block if is_cheap(self.space) else 32
        (self.anchors,) = self.space.run.map("anchors", lambda _: self.search.anchors(measurements, drawing), 1)

    def indices(self, blocks: Sequence[Draws], first: int) -> dict[str, Floats]:
        space = self.space
        search = self.search

        def space_of(column: int) -> Space:
            block, place = divmod(column, blocks[0].shifts.shape[1])
            return RealisedSpace.of(space, blocks[block], place)

        before = space.evaluator.evaluations
        indices = np.concatenate([search.batched(search.layout.realise(*block), self.anchors) for block in blocks])
        search.settle(indices, space_of)
        space.run.tally[f"evaluations of {search.event}"] += space.evaluator.evaluations - before
        return {search.event: indices}


class NestedLoop:
    """A whole analysis by any method, for each realisation."""

    def __init__(self, method: Method, space: Space, events: Sequence[str], targets: Mapping[str, float]) -> None:
        self.method = method
        self.space = space
        self.events = events
        self.targets = targets
        self.unit_size = 1 if space.evaluator.costly else 8

    def indices(self, blocks: Sequence[Draws], first: int) -> dict[str, Floats]:
        [draws] = blocks
        found = [self._analyse(draws, column, first + column) for column in range(draws.shifts.shape[1])]
        return {event: np.array([each[event] for each in found]) for event in self.events}

    def _analyse(self, draws: Draws, column: int, number: int) -> dict[str, float]:
        run = self.space.run
        with run.independent("realisation", number):
            estimates = self.method.estimate(RealisedSpace.of(self.space, draws, column), self.events)
        indices = {}
        for event, estimate in estimates.items():
            known = estimate.status in ("converged", "no-failure-point")
            if (
                event in self.targets
                and estimate.ci95
                and estimate.ci95[0] < pf_of(self.targets[event]) < estimate.ci95[1]
            ):
                run.tally[f"doubts about {event}"] += 1
                known &= math.isfinite(estimate.index)  # too few samples to see a failure prove nothing
            run.tally[f"evaluations of {event}"] += estimate.evaluations
            indices[event] = estimate.index if known else math.nan
        return indices
