"""The levels of one splitting. Each fills the population from the last one's survivors, and sets a lower threshold.

Survivors lie strictly below the threshold, and a level's probability is their counted share, never the share that was
aimed at. Ties, from repeated states of a chain or from a plateau of g, so cause no bias (Bréhier et al. 2016).
"""

import math
import operator
import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from hpcrel.base.arrays import Floats, aligned_empty
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.reliability.influence.failures import Failures
from hpcrel.reliability.intervals import binomial_interval
from hpcrel.reliability.monte_carlo.histogram import Histogram, Tallier, choose_grids
from hpcrel.reliability.splitting.ancestry import Ancestry, Families
from hpcrel.reliability.splitting.mcmc import Chains, Score
from hpcrel.runtime.population import Population

T = TypeVar("T")

FIRST_REACH = 0.8
GRID_SAMPLE = 1024
# A level that leaves out a plateau may keep this part of the survivors that were wanted. With fewer it takes it in.
FEWEST_SURVIVORS = 0.25
# Fewer families say nothing of the survivors' spread, and the MCMC proposal then has that of the standard law.
FEWEST_FAMILIES = 3


class Stage(Record):
    """A finished level. `probability` is that of a score below `threshold`.

    `defined` leaves out the survivors at which the model gave no value. `spreads` and `reach` set the next proposal.
    """

    number: int
    threshold: float
    probability: float
    survivors: Ancestry
    defined: Ancestry
    acceptance: float
    histogram: Histogram
    spreads: Floats
    reach: float


class Cascade:
    """Make it inside a `run.step` of its own, under its own streams. `keep` leaves the levels in the run's folder."""

    def __init__(self, space: Space, name: str, particles: int, keep: bool = False) -> None:
        self.space = space
        self.particles = particles
        self.stages: list[Stage] = []
        dimension = space.dimension
        self._unit_count = _unit_count(space, particles)
        self.population = Population(
            space.run,
            name,
            self._unit_count,
            {"u": slice(0, dimension), "g": dimension, "ancestor": dimension + 1},
            dimension + 2,
            spread=not space.evaluator.costly,
            keep=keep,
            notes={"name": name, "particles": particles},
        )
        memory = _reserve(len(self.population.own), Chains.room(dimension, particles // self._unit_count + 1))
        self._units = {
            unit: Chains(dimension, self._first(unit), self._first(unit + 1) - self._first(unit), own)
            for unit, own in zip(self.population.own, memory, strict=True)
        }

    @property
    def probability(self) -> float:
        """Of the region that the next level samples."""
        return self.stages[-1].probability if self.stages else 1.0

    def descend(
        self, score: Score, cut: Callable[[], float], inspect: Callable[[Stage], T], limit: float | None = None
    ) -> T:
        """Add a stage. `cut` chooses its threshold, and `inspect` takes what else is wanted from its particles.

        On a resume both may be called again later, so they must not read `stages`. Give a `limit` for the chains if
        `score` is not that of the stage before.
        """
        work = partial(self._level, len(self.stages), score, cut, inspect, limit)
        stage, found = self.population.generation(work)
        self.stages.append(stage)
        return found

    def order_statistic(self, place: float) -> float:
        """The score with `place` particles of this level before it."""
        scores = [unit.scores for unit in self._units.values()]
        return self.population.order_statistic(scores, min(max(round(place), 0), self.particles - 1))

    def count_below(self, limit: float) -> int:
        return self.population.fold([unit.count_below(limit) for unit in self._units.values()], operator.add)

    def threshold_for(self, share: float) -> tuple[float, int]:
        """A threshold with about this share of the particles below it, and their number: 0 if all are equal.

        A plateau at that place is left out, unless that leaves very few and taking it in is still progress.
        """
        wanted = max(1, round(share * self.particles))
        threshold = self.order_statistic(wanted)
        count = self.count_below(threshold)
        if count < FEWEST_SURVIVORS * wanted:
            above = math.nextafter(threshold, math.inf)
            with_ties = self.count_below(above)
            is_progress = 2 * with_ties <= self.particles or not count
            if count < with_ties < self.particles and is_progress:
                return above, with_ties
        return threshold, count

    def band(self, low: float, high: float, limit: int) -> tuple[Floats, Ancestry]:
        """A sample u of this level's particles from `low` to `high`, and the ancestry of all up to `high`."""
        rows = [unit.below(math.nextafter(high, math.inf))[0] for unit in self._units.values()]
        families = self.population.fold([Families.of(part[:, -1]) for part in rows], operator.add)
        return self.sample(limit, [part[part[:, -2] >= low] for part in rows]), families.ancestry()

    def sample(self, limit: int, rows: list[Floats] | None = None) -> Floats:
        """u (dimension, at most `limit`) of this level's survivors, or of other rows of its units."""
        return np.ascontiguousarray(self.population.sample(limit, rows)[:, :-2].T)

    def survivors(self, room: int) -> Failures:
        """An even sample of this level's survivors, with their families numbered from 0."""
        rows = self.population.sample(room)
        families = np.unique(rows[:, -1], return_inverse=True)[1]
        return Failures(u=np.ascontiguousarray(rows[:, :-2].T), room=room, families=families)

    def interval(self, ancestry: Ancestry) -> tuple[float, float]:
        """95%, on the probability of a part of the last level's region that holds these particles."""
        if len(self.stages) == 1:
            return binomial_interval(ancestry.count, self.particles)
        before = self.stages[-2]
        ceiling = min(1.0, before.probability * before.survivors.factors(self.particles)[1])
        if not ancestry.count:
            return 0.0, ceiling * binomial_interval(0, math.ceil(before.survivors.ancestors))[1]
        estimate = before.probability * ancestry.count / self.particles
        low, high = ancestry.factors(self.particles)
        return estimate * low, max(estimate, min(ceiling, estimate * high))

    def _first(self, unit: int) -> int:
        return self.particles * unit // self._unit_count

    def _level(
        self, number: int, score: Score, cut: Callable[[], float], inspect: Callable[[Stage], T], limit: float | None
    ) -> tuple[Stage, T]:
        before = self.stages[number - 1] if number else None
        self._fill(number, before, score, limit)
        stage = self._select(cut(), before)
        return stage, inspect(stage)

    def _fill(self, number: int, before: Stage | None, score: Score, limit: float | None) -> None:
        stream = self.space.run.stream(f"splitting level {number}")

        def span(unit: int) -> tuple[int, int]:
            start, stop = (self.population.survivors * self._first(k) // self.particles for k in (unit, unit + 1))
            return start, max(stop, start + 1)

        seeds = self.population.parents(span) if before else None

        def fill(unit: int) -> None:
            stream.start(unit)
            if before is None or seeds is None:
                self._units[unit].scatter(score, stream, self.space.block_size // 2)
            else:
                highest = before.threshold if limit is None else limit
                self._units[unit].grow(
                    seeds(unit), score, highest, before.spreads, before.reach, stream, rescore=limit is not None
                )

        self.population.each(fill)

    def _select(self, threshold: float, before: Stage | None) -> Stage:
        population = self.population
        units = list(self._units.values())
        probes = [unit.scores[:: unit.size // GRID_SAMPLE + 1] for unit in units]
        grids = choose_grids(population.fold(probes, lambda first, _: first)[None])
        chosen = []
        parts = []
        for unit in units:
            rows, sums = unit.below(threshold)
            chosen.append(rows)
            families = Families.of(rows[:, -1])
            undefined = rows[:, -2] == -np.inf
            defined = Families.of(rows[~undefined, -1]) if undefined.any() else families
            tallier = Tallier(grids)
            tallier.add(unit.scores[None])
            parts.append((families, defined, sums, tallier.tally(), unit.moves, unit.proposals, math.log(unit.reach)))
        population.select(chosen)
        families, defined, sums, tally, moves, proposals, log_reach = population.fold(
            parts, lambda left, right: tuple(map(operator.add, left, right))
        )
        survivors = families.ancestry()
        return Stage(
            number=before.number + 1 if before else 1,
            threshold=threshold,
            probability=(before.probability if before else 1.0) * survivors.count / self.particles,
            survivors=survivors,
            defined=defined.ancestry(),
            acceptance=moves / max(proposals, 1),
            histogram=tally.histogram(0, grids),
            spreads=_spreads(sums, survivors),
            reach=math.exp(log_reach / self._unit_count) if before else FIRST_REACH,
        )


def _spreads(sums: Floats, survivors: Ancestry) -> Floats:
    """The survivors' standard deviations, at the top of their sampling error and at most 1.

    A coordinate that is narrow only by chance would otherwise get short steps, and stay narrow.
    """
    if survivors.ancestors < FEWEST_FAMILIES:
        return np.ones(sums.shape[1])
    mean, square = sums / survivors.count
    variance = (square - mean**2) * (1 + 4 / math.sqrt(survivors.ancestors))
    return np.asarray(np.sqrt(np.clip(variance, 1e-14 * square + 1e-200, None)).clip(max=1.0))


def _unit_count(space: Space, particles: int) -> int:
    """It depends on the problem and the particles alone. A unit's chains are evaluated as one batch."""
    sources = space.evaluator.sources.values()
    if space.evaluator.costly:
        return 1
    size = 2 * space.block_size if all(source.vectorized for source in sources) else 512
    if sources:
        size = min(size, 8192)
    count = -(-particles // size)
    # A number that divides evenly among the usual numbers of ranks.
    grain = 1 << max(count.bit_length() - 3, int(count > 1))
    return -(-count // grain) * grain


def _reserve(units: int, numbers: int) -> Floats:
    """One allocation for all of a rank's units, because the system maps a large one in far fewer pages."""
    needed = 8 * units * numbers
    if needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"a rank would need {needed / 1e9:,.0f} GB, more than this machine has; use fewer particles or more nodes",
            "analysis.particles",
        )
    return aligned_empty(units, numbers)
