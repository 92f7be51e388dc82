"""The rounds of a fold: each rank does a share of the next units, and one reduction joins the shares.

Shares of many units follow the ranks' recent speeds, because cores differ and every round waits for the slowest.
"""

import math
import operator
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hpcrel.base.errors import Stopped
from hpcrel.runtime import pairwise, signals
from hpcrel.runtime.journal import Node, branch
from hpcrel.runtime.packing import Packed, pack, unpack
from hpcrel.runtime.world import World, portable

T = TypeVar("T")
GROWTH = 16
# Fewer units for each rank say too little of its speed, and are shared equally.
WEIGHTED_UNITS = 16
# Weights are whole numbers, so that all ranks find the same edges. A rank that stalled once keeps a quarter.
FULL_WEIGHT = 1000
LEAST_WEIGHT = 250


@dataclass
class Share:
    """What some ranks did in one round, up to the first unit that ended in an `error`."""

    subtrees: pairwise.Subtrees[Any] = field(default_factory=list)
    short: pairwise.Subtrees[Any] = field(default_factory=list)
    seconds: float = 0.0  # of the slowest rank
    speed: float = 0.0  # of the fastest, in units a second
    error: Exception | None = None
    signalled: bool = False


def rounds(
    world: World,
    loop: Node,
    compute: Callable[[int, Node], T],
    combine: Callable[[T, T], T],
    done: pairwise.Subtrees[T],
    whole: int,
    count: int,
    round_seconds: float,
) -> Iterator[pairwise.Subtrees[T]]:
    """The growing result after each round. The last, short unit is kept apart from the `whole` ones.

    `loop` holds the journals of units under way, and the values of long ones that a stop left out of turn.
    """

    def work_on(units: range) -> Share:
        share, start = Share(), time.monotonic()
        try:
            for unit in units:
                if unit > units.start:
                    signals.check()
                stored = loop.get(str(unit))
                value = unpack(stored) if isinstance(stored, Packed) else compute(unit, branch(loop, str(unit)))
                del loop[str(unit)]
                if unit < whole:
                    share.subtrees = pairwise.extend(share.subtrees, [(unit, 1, value)], combine)
                else:
                    share.short = [(unit, 1, value)]
        except Exception as error:
            share.error = error if world.size == 1 else portable(error)
        share.seconds = time.monotonic() - start + 1e-9
        share.speed = len(units) / share.seconds
        share.signalled = signals.stop_requested()
        return share

    def merge(left: Share, right: Share) -> Share:
        if left.error:
            return left
        return Share(
            subtrees=pairwise.extend(left.subtrees, right.subtrees, combine),
            short=left.short + right.short,
            seconds=max(left.seconds, right.seconds),
            speed=max(left.speed, right.speed),
            error=right.error,
            signalled=left.signalled or right.signalled,
        )

    # Short rounds follow a change of speed sooner, but with many ranks their reductions take longer.
    each, length = 1, round_seconds * (min(1.0, max(2.0, math.log2(world.size)) / 8) if world.size > 1 else 1.0)
    edges = equal = (world.rank / world.size, (world.rank + 1) / world.size)
    while (first := pairwise.units_in(done)) < count:
        size = min(each * world.size, count - first)
        weighted = size >= WEIGHTED_UNITS * world.size
        edges = edges if weighted else equal
        units = range(*(first + round(size * edge) for edge in edges))
        own = work_on(units)
        share = world.reduce(own, merge)
        if isinstance(share.error, Stopped) and world.size > 1:
            loop.update(world.reduce(_salvage(loop, units, own, round_seconds), operator.or_))
        if share.subtrees:
            done = pairwise.extend(done, share.subtrees, combine)
            yield done
        if share.error:
            raise share.error
        if share.short:
            done = done + share.short
            yield done
        elif share.signalled and pairwise.units_in(done) < count:
            raise signals.stopped()
        edges = by_speed(world, own.speed / share.speed) if weighted else equal
        each = max(1, min(GROWTH * each, int(each * length / share.seconds)))


def by_speed(world: World, speed: float) -> tuple[float, float]:
    """Where this rank's share starts and ends, from 0 to 1. Its `speed` is relative to the fastest rank's."""
    weight = max(round(FULL_WEIGHT * speed), LEAST_WEIGHT)
    before, total = world.count_off(weight)
    return before / total, (before + weight) / total


def _salvage(loop: Node, units: range, own: Share, round_seconds: float) -> Node:
    """A rank's work on a unit that is too long to throw away."""
    if len(units) != 1 or own.seconds < round_seconds:
        return {}
    key = str(units[0])
    return {key: loop[key] if own.error else pack((own.subtrees + own.short)[0][2])}
