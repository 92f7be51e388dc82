"""Finite differences of a black box."""

from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.evaluation.sources import Source

# A smaller share of a value would be lost in its last bits.
LEAST_RELATIVE_STEP = 1e-11

# The outputs at some inputs, each of which was moved from the point that its entry in the second array names.
RunAt = Callable[[Floats, Integers], Floats]


class Differences:
    """At `inputs` (inputs, n), where the outputs are `centre`. A probe moves one input of one point.

    `scales` is each input's spread, and 0 where no derivative is wanted.
    """

    def __init__(self, source: Source, run_at: RunAt, inputs: Floats, centre: Floats, scales: Floats) -> None:
        self.source = source
        self.run_at = run_at
        self.inputs = inputs
        self.centre = centre
        self.scales = scales

    def steps(self, rows: Integers, columns: Integers, shares: Floats | float) -> Floats:
        """These `shares` of the spreads, or more if the model could not see them."""
        least = LEAST_RELATIVE_STEP * np.abs(self.inputs[rows, columns])
        steps = np.maximum(shares * self.scales[rows, columns], least)
        return self.source.usable_steps(self.inputs[:, columns], rows, steps)

    def moved(self, rows: Integers, columns: Integers, moves: Floats) -> Floats:
        """The outputs (outputs, probes), in one batch."""
        inputs = self.inputs[:, columns]
        inputs[rows, np.arange(len(rows))] += moves
        return self.run_at(inputs, columns)

    def sides(self, rows: Integers, columns: Integers, steps: Floats, forward: bool = False) -> tuple[Floats, Floats]:
        """The outputs a step above and a step below. If `forward`, the latter are NaN unless they are needed."""
        if not forward:
            both = self.moved(np.tile(rows, 2), np.tile(columns, 2), np.concatenate([steps, -steps]))
            return both[:, : len(rows)], both[:, len(rows) :]
        above = self.moved(rows, columns, steps)
        below = np.full_like(above, np.nan)
        lacking = (np.isfinite(self.centre[:, columns]) & ~np.isfinite(above)).any(axis=0)
        if lacking.any():
            below[:, lacking] = self.moved(rows[lacking], columns[lacking], -steps[lacking])
        return above, below


def slopes(above: Floats, centre: Floats, below: Floats, steps: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        rising = (above - centre) / steps
        falling = (centre - below) / steps
        one_sided = np.where(np.isfinite(rising), rising, falling)
        return np.where(np.isfinite(rising + falling), (above - below) / (2 * steps), one_sided)
