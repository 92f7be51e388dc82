"""A check of an approximate Pf by counting, for limit states that are formulas and so cost nothing to sample.

The points are fixed, and are not counted as runs of the model: they play no part in the answer.
"""

from collections.abc import Mapping

import numpy as np

from hpcrel.reliability.columns import Columns
from hpcrel.reliability.intervals import binomial_interval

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
    failures = np.zeros(len(events), np.int64)
    for first in range(0, count, space.block_size):
        chosen = np.arange(first, min(first + space.block_size, count)) % columns.count
        points = columns.batch(chosen).physical(generator.standard_normal((space.dimension, chosen.size)))
        failures += (~(program(points)[0] >= 0)).sum(axis=1)
    shares = {}
    for event, failed in zip(events, failures.tolist(), strict=True):
        low, high = binomial_interval(failed, count, TAIL)
        if not low / NOTABLE_FACTOR - negligible <= claimed[event] <= high * NOTABLE_FACTOR + negligible:
            shares[event] = failed / count
    return shares
