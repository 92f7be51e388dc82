"""Sobol' indices by pick-freeze sampling, with the estimators of Jansen (1999), in constant memory.

A and B are independent samples, and C is A with one group's values from B. The means of

    v = ½ (g(B) - g(A))²,    t = ½ (g(C) - g(A))²,    f = v - ½ (g(B) - g(C))²

are the variance of g, the part of it that the group has a hand in, and the part that it causes alone. Only differences
of g enter, so its mean costs no digits. An index is a ratio of two means, and its interval is by the delta method.
"""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.reliability.monte_carlo.sampling import normal_blocks, samples_per_unit
from hpcrel.studies.sensitivity.groups import Group
from hpcrel_kernels.sobol import add_terms, exchange_rows


class PickFreezeSums(Record):
    """`values` (events) has Σg. `parts` (groups, events, 2, 3) has Σy, Σy² and Σyv, for y = f and y = t.

    `whole` is the same for all inputs as one group, where both are v.
    """

    values: Floats
    whole: Floats
    parts: Floats

    def __add__(self, other: "PickFreezeSums") -> "PickFreezeSums":
        return PickFreezeSums(
            values=self.values + other.values, whole=self.whole + other.whole, parts=self.parts + other.parts
        )

    def variance(self, event: int) -> tuple[float, float]:
        """Σv and Σv²."""
        return float(self.whole[event, 1, 0]), float(self.whole[event, 1, 1])

    def indices(self, event: int) -> tuple[Floats, Floats]:
        """(groups, 2): the first-order and the total indices, and their standard errors."""
        variance, variance_squares = self.variance(event)
        part, squares, products = np.moveaxis(self.parts[:, event], -1, 0)
        ratios = part / variance
        residual_squares = squares - 2 * ratios * products + ratios**2 * variance_squares
        return ratios, np.sqrt(np.maximum(residual_squares, 0)) / variance


class PickFreeze:
    """An event is evaluated again only for the groups that it reads. Its other indices are exactly 0."""

    def __init__(self, space: Space, events: Sequence[str], groups: Sequence[Group]) -> None:
        self.space = space
        self.events = events
        row_of = {name: row for row, name in enumerate(space.problem.inputs)}
        self._rows = [np.array([row_of[name] for name in group.scalars]) for group in groups]
        used = [set(space.evaluator.compiler.inputs_used(event)) - space.constants for event in events]
        self._readers = [np.flatnonzero([not own.isdisjoint(group.scalars) for own in used]) for group in groups]

    def evaluations_per_sample(self, event: int) -> int:
        return 2 + sum(event in readers for readers in self._readers)

    def sums(self, samples: int) -> PickFreezeSums:
        space = self.space
        # A sample is many evaluations, so a unit has fewer of them than in Monte Carlo.
        unit_size = samples_per_unit(space)
        unit_size = min(unit_size, max(unit_size // 8, space.block_size))

        def work(unit: int, size: int) -> PickFreezeSums:
            sums = PickFreezeSums(
                values=np.zeros(len(self.events)),
                whole=np.zeros((len(self.events), 2, 3)),
                parts=np.zeros((len(self._rows), len(self.events), 2, 3)),
            )
            start = unit * unit_size
            blocks = [normal_blocks(space, f"sensitivity {name}", start, start + size) for name in "AB"]
            for a, b in zip(*(map(space.physical, each) for each in blocks), strict=True):
                self._add(sums, a, b)
            return sums

        return space.run.fold("samples", work, PickFreezeSums.__add__, samples, unit_size)

    def _add(self, sums: PickFreezeSums, a: Floats, b: Floats) -> None:
        at_a = self._values(self.events, a)
        at_b = self._values(self.events, b)
        sums.values[:] += at_a.sum(axis=1)
        add_terms(at_a, at_b, at_b, np.arange(len(self.events)), sums.whole)
        for rows, readers, parts in zip(self._rows, self._readers, sums.parts, strict=True):
            if readers.size:
                exchange_rows(a, b, rows)
                mixed = self._values([self.events[each] for each in readers.tolist()], a)
                add_terms(at_a, at_b, mixed, readers, parts)
                exchange_rows(a, b, rows)

    def _values(self, events: Sequence[str], points: Floats) -> Floats:
        """Leaving out a sample would make the inputs dependent, so one value that is not finite ends the run."""
        values = self.space.evaluator.values(events, points, keep_nan=True)
        if np.isfinite(values).all():
            return values
        column, row = np.argwhere(~np.isfinite(values.T))[0]
        if np.isnan(values[row, column]):
            fault = "not a number (NaN)"
        elif values[row, column] > 0:
            fault = "infinite"
        else:
            fault = "minus infinity (which also stands for a collapse, or a point outside its domain)"
        raise ModelError(
            f"limit state {events[row]} is {fault} at a sample, so it has no variance and no Sobol' indices, whatever "
            "on_failure says. Give it a finite value there, or truncate the variables to where it has one",
            dict(zip(self.space.problem.inputs, points[:, column].tolist(), strict=True)),
        )
