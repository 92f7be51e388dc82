"""Exact order statistics of values that are spread over the ranks, after Floyd and Rivest (1975).

A small sample brackets the wanted value, and counts tell which part to keep. The sample decides only how fast that
goes, so the answer is the same however the values are spread. No message holds more than about `SAMPLE` of them.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.runtime.world import World

SAMPLE = 4096


def joined(world: World, parts: Sequence[Floats]) -> Floats:
    """All ranks' parts end to end, on every rank. Each rank must bring at least one, which may be empty."""
    return world.reduce(np.concatenate(parts), lambda left, right: np.concatenate([left, right]))


def order_statistic(world: World, parts: Sequence[Floats], place: int) -> float:
    """The value at `place`, counted from 0, if all ranks' `parts` were sorted together. They must hold no NaN."""
    parts, stuck = [np.empty(0), *parts], False
    total = world.reduce(sum(part.size for part in parts), operator.add)
    while total > SAMPLE:
        sample = np.sort(joined(world, _thinned(parts, total // SAMPLE + 1)))
        share = place / total
        margin = 0 if stuck else 6 * math.sqrt(sample.size * share * (1 - share)) + 2
        low, high = (sample[int(np.clip(share * sample.size + side, 0, sample.size - 1))] for side in (-margin, margin))
        counts, between = np.zeros(2, np.int64), []
        for part in parts:
            from_low = part >= low
            between.append(part.compress(from_low & (part <= high)))
            counts += [part.size - int(np.count_nonzero(from_low)), between[-1].size]
        below, inside = world.reduce(counts, operator.add).tolist()
        stuck = inside == total  # by ties; a single pivot always makes progress
        if place < below:
            parts, total = [part[part < low] for part in parts], below
        elif place >= below + inside:
            parts, total, place = [part[part > high] for part in parts], total - below - inside, place - below - inside
        elif low == high:
            return float(low) + 0.0
        else:
            parts, total, place = [np.concatenate(between)], inside, place - below
    return float(np.partition(joined(world, parts), place)[place]) + 0.0


def _thinned(parts: Sequence[Floats], stride: int) -> list[Floats]:
    thinned, skip = [], 0
    for part in parts:
        thinned.append(part[skip::stride])
        skip = (skip - part.size) % stride
    return thinned
