"""How far the index that a design needs would fall, in each future of a doubled sample and by the rule in force.

The limit state is taken as linear, at its design point, in the variables on their links' scales. A future has other
estimates and a lower conservative index. Together they put the worst point at some level of that linear function, and
the index needed is the one at which today's laws reach the same level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.direction_index import DirectionIndex
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.further_tests import FUTURES, Doubling
from hpcrel.epistemic.few_samples.realised import times
from hpcrel.reliability.search.surface import length

SCORES = np.linspace(-20, 20, 401)
RADII = np.linspace(-5, 20, 126)
# Of the search for the worst point, for laws other than the (log)normal. Its error is of second order.
ROUNDS = 3
# A variable with a smaller weight, in a unit vector, plays no part.
NO_WEIGHT = 1e-6


@dataclass(frozen=True)
class FutureIndex:
    """For the event of `rule`, whose design point is `u`. `shifts` and `stretches` are realisations (dimension, n).

    If `on_ray`, an index is a distance in the direction of `u`, which does not turn as the worst point would.
    """

    rule: DirectionIndex
    u: Floats
    shifts: Floats
    stretches: Floats
    on_ray: bool

    def fall(self, doublings: Sequence[Doubling]) -> Floats:
        """In each future. A rule that draws takes one doubling, and the posterior's index unless its own is higher."""
        rule = self.rule
        doublings = [doubling for doubling in doublings if doubling.row in rule.used]
        found = []
        if rule.draws:
            (doubling,) = doublings
            found.append(doubling.quantiles(self._needed_by_realisations, rule.confidence))
        if not (rule.draws and rule.rule == "posterior"):
            found.append(self._by_closed_form(doublings))
        now, then = zip(*found, strict=True)
        return np.asarray(max(now) - np.max(then, axis=0))

    def point(self, fall: float, own_fall: float, row: int) -> Floats:
        """The design point after a `fall` along its ray, and a further one that comes from the variable in `row` alone.

        A design meets a weaker strength and a greater load at different costs, though both take the same index.
        """
        radius = length(self.u)
        if row not in self._rows:
            return self.u * (1 - (fall + own_fall) / radius)
        place = self._rows.index(row)
        images = times(self.rule.measurements.space.transform.linear, self.u[:, None] * (1 - fall / radius))
        before, after = np.interp([radius - fall, radius - fall - own_fall], RADII, self._levels_today)
        value = self._standardised(images[self._rows])[0][place] + (after - before) / self._factors[place]
        if place in self._tables:
            scores, values, _ = self._tables[place]
            value = np.interp(value, values, scores)
        images[row] = value
        return times(self.rule.layout.inverse_factor, images)[:, 0]

    def _by_closed_form(self, doublings: Sequence[Doubling]) -> tuple[float, Floats]:
        measurements = self.rule.measurements
        space = measurements.space
        sizes = {space.names[row]: int(measurements.sizes[row]) for row in measurements.rows}
        shifts = np.zeros((space.dimension, FUTURES))
        stretches = np.ones_like(shifts)
        for doubling in doublings:
            sizes[space.names[doubling.row]] *= 2
            shifts[doubling.row], stretches[doubling.row] = doubling.estimates()
        doubled = replace(self.rule, measurements=Measurements(space, sizes))
        directions = times(self.rule.layout.transposed_factor, self._weights[:, None] * stretches)
        directions = directions / np.linalg.norm(directions, axis=0)
        now = float(self.rule.closed_form(self.u[:, None] / length(self.u))[0])
        return now, self._needed(shifts, stretches, doubled.closed_form(directions))

    @cached_property
    def _needed_by_realisations(self) -> Floats:
        return self._needed(self.shifts, self.stretches, self.rule.target)

    def _needed(self, shifts: Floats, stretches: Floats, radii: float | Floats) -> Floats:
        """The index in today's laws that is as demanding as each of `radii` in the laws of its column."""
        return np.asarray(np.interp(self._level(shifts, stretches, radii), self._levels_today, RADII))

    @cached_property
    def _levels_today(self) -> Floats:
        if self.on_ray:
            values = self._standardised(self._images * RADII / length(self.u))[0]
            return np.asarray(np.maximum.accumulate((self._factors * values).sum(axis=0)))
        shifts = np.zeros((self.u.size, RADII.size))
        return np.asarray(np.maximum.accumulate(self._level(shifts, shifts + 1, RADII)))

    def _level(self, shifts: Floats, stretches: Floats, radii: float | Floats) -> Floats:
        """The linear function at the worst point of each sphere, but for a constant."""
        rows = self._rows
        correlation = np.ascontiguousarray(self.rule.measurements.correlation[np.ix_(rows, rows)])
        shifts = shifts[rows]
        stretches = stretches[rows]
        slopes = self._standardised(self._images)[1]
        for _ in range(ROUNDS if self._tables else 1):
            gradients = self._factors * stretches * slopes
            towards = times(correlation, gradients)
            values, slopes = self._standardised(radii * towards / np.sqrt((gradients * towards).sum(axis=0)))
        return np.asarray((self._factors * (shifts + stretches * values)).sum(axis=0))

    @cached_property
    def _images(self) -> Floats:
        """(rows, 1): the design point in the variables' normal images."""
        return times(self.rule.measurements.space.transform.linear, self.u[:, None])[self._rows]

    @cached_property
    def _factors(self) -> Floats:
        """(rows, 1): those of the linear function."""
        return np.asarray(self._weights[self._rows, None] / self._standardised(self._images)[1])

    @cached_property
    def _weights(self) -> Floats:
        """The design point's direction in the variables' normal images."""
        inverse = self.rule.layout.inverse_factor
        direction = self.u / length(self.u)
        return direction if inverse is None else np.asarray((inverse * direction[:, None]).sum(axis=0))

    @cached_property
    def _rows(self) -> list[int]:
        return [row for row, weight in enumerate(self._weights.tolist()) if abs(weight) > NO_WEIGHT]

    @cached_property
    def _tables(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        """By place among the rows, for laws other than the (log)normal: scores, and `_standardised` at them."""
        measurements = self.rule.measurements
        space = measurements.space
        tables = {}
        for place, row in enumerate(self._rows):
            family = measurements.families[row]
            if not family.gaussian:
                with np.errstate(all="ignore"):
                    x = space.laws[space.names[row]].from_standard(SCORES)
                values = (family.link.of(x) - family.centre) / family.spread
                kept = np.isfinite(values)
                slopes = np.maximum(np.gradient(values[kept], SCORES[kept]), NO_WEIGHT)
                tables[place] = SCORES[kept], values[kept], slopes
        return tables

    def _standardised(self, images: Floats) -> tuple[Floats, Floats]:
        """The variables on their links' scales, in spreads from their centres, and the slopes of that."""
        values = images.copy()
        slopes = np.ones_like(images)
        for place, (scores, own_values, own_slopes) in self._tables.items():
            values[place] = np.interp(images[place], scores, own_values)
            slopes[place] = np.interp(images[place], scores, own_slopes)
        return values, slopes
