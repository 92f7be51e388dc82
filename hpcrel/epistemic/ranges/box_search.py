"""The least value of a function on the unit cube, whether at a corner or inside.

A fixed first set of points is followed by a compass search (Kolda, Lewis and Torczon 2003) from the best of them. It
needs no gradients, and each round is one batch.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from hpcrel.surrogate.latin_hypercube import latin_hypercube

T = TypeVar("T")
Place = tuple[float, ...]

# The points along each side of the first grid, by the number of dimensions.
GRID = {0: 1, 1: 9, 2: 5, 3: 3, 4: 2, 5: 2}
FIRST_STEP = 1 / 16
MOST_ROUNDS = 200


class BoxSearch(Generic[T]):
    """`evaluate` gives a result for each of some places. Results are kept, so that several searches share them."""

    def __init__(self, dimension: int, evaluate: Callable[[Sequence[Place]], Sequence[T]]) -> None:
        self.dimension = dimension
        self.evaluate = evaluate
        self.results: dict[Place, T] = {}
        self.centre = (0.5,) * dimension

    def _visit(self, places: Sequence[Place]) -> None:
        if new := [place for place in dict.fromkeys(places) if place not in self.results]:
            self.results.update(zip(new, self.evaluate(new), strict=True))

    def _first_places(self) -> list[Place]:
        dimension = self.dimension
        grid = list(itertools.product(np.linspace(0, 1, GRID.get(dimension, 0)).tolist(), repeat=dimension))
        places = [self.centre, *grid, *self._around(self.centre, 0.5)]
        if dimension > 2:  # extremes can lie between the points of so coarse a grid
            scattered = latin_hypercube(np.random.default_rng(0), dimension, 4 * dimension, exchanges=0, centred=True)
            places += map(tuple, scattered.T.tolist())
        return places

    def _around(self, place: Place, step: float) -> list[Place]:
        return [_moved(place, axis, place[axis] + move) for axis in range(self.dimension) for move in (-step, step)]

    def least(self, score: Callable[[T], float], resolution: float) -> Place:
        """The place of the lowest score. A score of NaN is never the lowest."""

        def at(place: Place) -> float:
            value = score(self.results[place])
            return math.inf if math.isnan(value) else value

        def improve(start: Place, step: float) -> Place:
            """The best neighbour, or the point that takes the best move along every axis at once."""
            self._visit(around := self._around(start, step))
            pairs = zip(around[::2], around[1::2], strict=True)
            joint = tuple(min(start, *pair, key=at)[axis] for axis, pair in enumerate(pairs))
            self._visit([joint])
            return min([start, *around, joint], key=at)

        self._visit(first := self._first_places())
        best = min([*first, improve(self.centre, 0.5)], key=at)
        step = FIRST_STEP
        for _ in range(MOST_ROUNDS):
            if step < resolution:
                break
            better = improve(best, step)
            if better == best:
                # At a corner, small steps inwards seldom find what larger ones did not.
                step /= 8 if set(best) <= {0.0, 1.0} else 2
            best = better
        return best


def _moved(place: Place, axis: int, value: float) -> Place:
    return (*place[:axis], min(1.0, max(0.0, value)), *place[axis + 1 :])
