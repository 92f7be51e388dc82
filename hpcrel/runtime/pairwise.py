"""Combine the values of numbered units in one fixed binary tree, whoever computed them and in whatever batches.

Floating-point sums then have the same digits on any number of ranks, and a rank passes on only O(log n) values.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import TypeAlias, TypeVar

T = TypeVar("T")

# (first unit, number of units, their combined value) for each complete subtree, from left to right.
Subtrees: TypeAlias = list[tuple[int, int, T]]


def extend(subtrees: Subtrees[T], following: Iterable[tuple[int, int, T]], combine: Callable[[T, T], T]) -> Subtrees[T]:
    joined = list(subtrees)
    for first, count, value in following:
        while joined and joined[-1][1] == count and joined[-1][0] % (2 * count) == 0:
            first, _, left = joined.pop()
            count, value = 2 * count, combine(left, value)
        joined.append((first, count, value))
    return joined


def units_in(subtrees: Subtrees[T]) -> int:
    return sum(count for _, count, _ in subtrees)


def total(subtrees: Subtrees[T], combine: Callable[[T, T], T]) -> T:
    return reduce(combine, (value for _, _, value in subtrees))
