"""The rounds of a fold: each rank does an equal share of the next units, and one reduction joins the shares."""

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


@dataclass
class Share:
    """What some ranks did in one round, up to the first unit that ended in an `error`."""

    subtrees: pairwise.Subtrees[Any] = field(default_factory=list)
    short: pairwise.Subtrees[Any] = field(default_factory=list)
    seconds: float = 0.0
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
        share.seconds, share.signalled = time.monotonic() - start, signals.stop_requested()
        return share

    def merge(left: Share, right: Share) -> Share:
        if left.error:
            return left
        subtrees, seconds = pairwise.extend(left.subtrees, right.subtrees, combine), max(left.seconds, right.seconds)
        return Share(subtrees, left.short + right.short, seconds, right.error, left.signalled or right.signalled)

    each = 1
    while (first := pairwise.units_in(done)) < count:
        size = min(each * world.size, count - first)
        units = range(first + size * world.rank // world.size, first + size * (world.rank + 1) // world.size)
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
        each = max(1, min(GROWTH * each, int(each * round_seconds / (share.seconds + 1e-9))))


def _salvage(loop: Node, units: range, own: Share, round_seconds: float) -> Node:
    """A rank's work on a unit that is too long to throw away."""
    if len(units) != 1 or own.seconds < round_seconds:
        return {}
    key = str(units[0])
    return {key: loop[key] if own.error else pack((own.subtrees + own.short)[0][2])}
