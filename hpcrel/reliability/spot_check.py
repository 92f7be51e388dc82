"""A check of an approximate Pf by counting, for limit states that are formulas and so cost nothing to sample.

The points are fixed, and are not counted as runs of the model: they play no part in the answer.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from hpcrel.reliability.columns import Columns

SAMPLES, MOST_NUMBERS = 2**17, 2**23
# A Pf is doubted if it lies this factor outside the exact interval that has this probability in each tail.
NOTABLE_FACTOR, TAIL = 1.25, 5e-4


def contradictions(columns: Columns, claimed: Mapping[str, float], negligible: float = 0.0) -> dict[str, float]:
    """The share of failures for each event at which it rules out the `claimed` Pf, a mean over the columns."""
    space = columns.space
    events = [event for event in claimed if space.evaluator.is_formula(event)]
    if not events:
        return {}
    count = columns.count * max(1, min(SAMPLES, MOST_NUMBERS // space.dimension) // columns.count)
    program, generator = space.evaluator.compiler.values(events), np.random.default_rng(0)
    failures = np.zeros(len(events))
    for first in range(0, count, space.block_size):
        chosen = np.arange(first, min(first + space.block_size, count)) % columns.count
        points = columns.batch(chosen).physical(generator.standard_normal((space.dimension, chosen.size)))
        failures += (~(program(points)[0] >= 0)).sum(axis=1)
    low = np.where(failures > 0, special.betaincinv(failures, count - failures + 1, TAIL), 0.0)
    high = np.where(failures < count, special.betainccinv(failures + 1, count - failures, TAIL), 1.0)
    return {
        event: float(failures[row] / count)
        for row, event in enumerate(events)
        if not low[row] / NOTABLE_FACTOR - negligible <= claimed[event] <= high[row] * NOTABLE_FACTOR + negligible
    }
