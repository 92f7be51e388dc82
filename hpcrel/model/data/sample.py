"""Measured values, with what else is known of them: which are only limits, and which share a batch."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers

# Where the true value lies, as seen from the one that was written down.
BELOW, EXACT, ABOVE = -1, 0, 1
_SIGNS = {">": ABOVE, "≥": ABOVE, "<": BELOW, "≤": BELOW}


class Sample(tuple[float, ...]):
    """The values as written, so a censored one stands at its limit.

    `sides` has BELOW, EXACT or ABOVE for each value, and `batches` the number of its batch. Each is empty if it would
    say nothing. `source` is the file and the sheet, for values that were read from one.
    """

    sides: tuple[int, ...]
    batches: tuple[int, ...]
    source: tuple[Path, str | None] | None

    def __new__(
        cls,
        values: Iterable[float],
        sides: Iterable[int] = (),
        batches: Iterable[Hashable] = (),
        source: tuple[Path, str | None] | None = None,
    ) -> Self:
        sample = super().__new__(cls, values)
        sides = tuple(sides)
        sample.sides = sides if any(sides) else ()
        numbers: dict[Hashable, int] = {}
        numbered = tuple(numbers.setdefault(label, len(numbers)) for label in batches)
        # Values that each have a batch of their own are independent.
        sample.batches = numbered if len(numbers) < len(sample) else ()
        sample.source = source
        return sample

    def __eq__(self, other: object) -> bool:
        marks = (other.sides, other.batches) if isinstance(other, Sample) else ((), ())
        return super().__eq__(other) is True and (self.sides, self.batches) == marks

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    @property
    def is_plain(self) -> bool:
        return not (self.sides or self.batches)

    @cached_property
    def values(self) -> Floats:
        return np.array(self, dtype=float)

    @cached_property
    def side(self) -> Integers:
        """`sides`, with an entry for each value in any case."""
        return np.array(self.sides or [EXACT] * len(self))

    @cached_property
    def exact(self) -> Flags:
        return np.asarray(self.side == EXACT)

    @cached_property
    def members(self) -> list[Integers]:
        """The positions of each batch's values."""
        batches = np.array(self.batches)
        return [np.flatnonzero(batches == number) for number in range(len(set(self.batches)))]

    def marks(self) -> dict[str, Any]:
        """What takes the place of the bare values in the description of a variable, if they are not all there is."""
        if self.is_plain:
            return {}
        return {"data": {"values": list(self), "censored": list(self.sides), "batches": list(self.batches)}}


def split_sign(text: str) -> tuple[int, str]:
    """The side that a text such as ">1e7" states, and the rest of it."""
    side = _SIGNS.get(text.lstrip()[:1], EXACT)
    if side == EXACT:
        return side, text
    return side, text.lstrip()[1:].removeprefix("=").strip()
