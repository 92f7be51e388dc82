"""The density of the sampled variables under each of many realisations, as the reweighting kernel computes it.

A variable is measured in spreads from its estimated centre, on its link's scale. A realisation shifts and stretches
that value's law, and a Gaussian copula joins the variables. Variables that are known, and correlated with none that is
sampled, have the same density in every realisation. They cancel in a weight, and are left out.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.epistemic.few_samples.copulas import Copulas
from hpcrel.epistemic.few_samples.draws import Draws, Measurements
from hpcrel.epistemic.few_samples.families import Family, MovedLaw
from hpcrel.epistemic.few_samples.fitted import EnvelopeFamily
from hpcrel.model.fitting.envelope import BULK
from hpcrel_kernels import reweighting as kernels

# Beyond this normal image Φ underflows. The least log density stands for none, and can still be interpolated.
FARTHEST_IMAGE = 38.0
LEAST_LOG_DENSITY = -1e3
# A law's values must stay apart from its bounds in floating point as far out as this normal image.
RESOLVED_IMAGE = 6.0


@dataclass(frozen=True, eq=False)
class Shape:
    """A family's standardised law, at `nodes` that cover its support: its log density and its normal image."""

    span: Floats
    nodes: Floats
    log_densities: Floats
    images: Floats


def standardised(family: Family, x: Floats) -> Floats:
    return (family.link.of(x) - family.centre) / family.spread


def physical(family: Family, values: Floats) -> Floats:
    return family.link.inverse(family.centre + family.spread * values)


@lru_cache(maxsize=256)
def shape_of(family: Family) -> Shape:
    base = family.base
    ends = standardised(family, np.array(base.support))
    farthest = kernels.WARP * kernels.NODES
    reached = np.clip(ends, -farthest, farthest)
    span = reached / (kernels.WARP + np.abs(reached))
    warped = np.linspace(span[0], span[1], kernels.NODES)
    nodes = kernels.WARP * warped / (1 - np.abs(warped))
    with np.errstate(all="ignore"):
        x = np.clip(physical(family, nodes), *base.support)
        logs = base.log_density(x) + np.log(family.spread / family.link.slope(x))
        images = np.where(np.isfinite(x), base.to_standard(x), x)
    return Shape(
        span=span,
        nodes=nodes,
        log_densities=np.where(np.isfinite(logs), np.maximum(logs, LEAST_LOG_DENSITY), LEAST_LOG_DENSITY),
        images=np.clip(images, -FARTHEST_IMAGE, FARTHEST_IMAGE),
    )


@dataclass(frozen=True)
class Densities:
    """For one event. A point has a value for each of `rows`: standardised if sampled, and else its normal image."""

    measurements: Measurements
    event: str

    @cached_property
    def _linked(self) -> Flags:
        """Which variables are correlated in some realisation."""
        space = self.measurements.space
        linked = self.measurements.correlation != 0
        for entry in space.problem.correlations:
            if isinstance(entry.pearson, str):
                rows = [space.names.index(name) for name in entry.between]
                linked[np.ix_(rows, rows)] = True
        return np.asarray(linked)

    @cached_property
    def rows(self) -> Integers:
        """The sampled variables that the event reads, and the known ones that are correlated with them."""
        space = self.measurements.space
        used = space.evaluator.compiler.inputs_used(self.event)
        read = np.array([name in used for name in space.names])
        chosen = read & np.isfinite(self.measurements.sizes)
        while (tied := read & self._linked[chosen].any(axis=0)).sum() > chosen.sum():
            chosen = tied
        return np.flatnonzero(chosen)

    @cached_property
    def sampled(self) -> dict[int, Family]:
        """By place among `rows`."""
        measurements = self.measurements
        places = np.flatnonzero(np.isfinite(measurements.sizes[self.rows])).tolist()
        return {place: measurements.families[self.rows[place]] for place in places}

    @property
    def obstacle(self) -> str | None:
        """Why these densities cannot be computed, if so."""
        space = self.measurements.space
        for row in sorted(space.transform.entangled.intersection(self.rows.tolist())):
            return f"{space.names[row]} has a conditional law, a perfect correlation or a non-Gaussian copula"
        for place, family in self.sampled.items():
            name = space.names[self.rows[place]]
            members = _members(family)
            if any(member.cut for member in members) or family.cut:
                if members:
                    return f"{name} is truncated and of unknown family"
                if place in self._pairs:
                    return f"{name} is both truncated and correlated"
            for each in members or [family]:
                far_out = each.base.from_standard(np.array([-RESOLVED_IMAGE, RESOLVED_IMAGE]))
                if not np.isfinite(standardised(each, far_out)).all():
                    return f"the values of {name} merge with a bound of its law"
        return None

    @cached_property
    def _pairs(self) -> Integers:
        """(pairs, 2): the entries of the inverse correlation matrix, on and above its diagonal, that matter."""
        coupled = np.flatnonzero(self._linked[np.ix_(self.rows, self.rows)].sum(axis=1) > 1)
        return np.ascontiguousarray(coupled[np.column_stack(np.triu_indices(coupled.size))], dtype=np.int64)

    def _copulas(self, drawn: Copulas | None) -> tuple[Floats, Floats]:
        """Their log densities: the coefficients (n or 1, pairs) of z z, and the constants (n or 1)."""
        matrices = self.measurements.correlation[np.ix_(self.rows, self.rows)][None]
        if drawn and self._pairs.size:
            _, own, theirs = np.intersect1d(self.rows, drawn.rows, return_indices=True)
            matrices = np.repeat(matrices, drawn.factors.shape[2], axis=0)
            matrices[:, own[:, None], own] = drawn.matrices[:, theirs[:, None], theirs]
        first, second = self._pairs.T
        excess = np.linalg.inv(matrices) - np.eye(self.rows.size)
        return -excess[:, first, second] * np.where(first == second, 0.5, 1.0), -np.linalg.slogdet(matrices)[1] / 2

    def log_copula(self, images: Floats) -> Floats:
        """With the estimated correlations, at normal images (rows, n)."""
        (couplings,), (constant,) = self._copulas(None)
        logs = np.full(images.shape[1], constant)
        for coupling, (first, second) in zip(couplings, self._pairs, strict=True):
            logs += coupling * images[first] * images[second]
        return logs

    @cached_property
    def _terms(self) -> tuple[Integers, Integers, Floats, Floats]:
        """The kernel's `firsts`, `shapes`, `tables` and `spans`."""
        firsts = [0]
        found = {}
        for place in range(self.rows.size):
            family = self.sampled.get(place)
            terms = [family, *_members(family)] if family else [None]
            for term, each in enumerate(terms, start=firsts[-1]):
                if each and each.affine and not each.gaussian:
                    found[term] = shape_of(each)
            firsts.append(firsts[-1] + len(terms))
        shapes = np.full(firsts[-1], kernels.NORMAL, np.int64)
        shapes[list(found)] = range(len(found))
        tables = np.zeros((len(found), 2, kernels.NODES + 1))
        for table, shape in zip(tables, found.values(), strict=True):
            table[:, :-1] = shape.log_densities, shape.images
        return np.array(firsts, np.int64), shapes, tables, np.reshape([shape.span for shape in found.values()], (-1, 2))

    def _points(self, values: Floats) -> tuple[Floats, Floats]:
        """The kernel's `values` and `log_slopes`."""
        firsts = self._terms[0]
        terms = np.repeat(values, np.diff(firsts), axis=0)
        log_slopes = np.zeros_like(terms)
        for place, family in self.sampled.items():
            for term, member in enumerate(_members(family), start=firsts[place] + 1):
                x = physical(family, values[place])
                terms[term] = standardised(member, x)
                with np.errstate(all="ignore"):
                    logs = np.log(member.link.slope(x) * family.spread / member.spread)
                log_slopes[term] = np.where(np.isfinite(logs), logs, 0.0)
        return np.ascontiguousarray(terms), np.ascontiguousarray(log_slopes)

    def _laws(self, draws: Draws) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The kernel's `shifts`, `stretches`, `bridges`, `couplings` and `constants`."""
        firsts = self._terms[0]
        count = draws.shifts.shape[1]
        shifts = np.repeat(draws.shifts[self.rows], np.diff(firsts), axis=0)
        stretches = np.repeat(draws.stretches[self.rows], np.diff(firsts), axis=0)
        bridges = np.zeros((count, self.rows.size, 4))
        couplings, constants = self._copulas(draws.copulas)
        constants = np.full(count, constants)
        for place, family in self.sampled.items():
            first = firsts[place]
            if family.cut:
                constants -= _log_kept(family, shifts[first], stretches[first])
            if isinstance(family, EnvelopeFamily):
                law = family.moved(family.centre + family.spread * shifts[first], family.spread * stretches[first])
                for term, member in enumerate(law.members, start=first + 1):
                    assert isinstance(member, MovedLaw)
                    shifts[term] = (member.centre - member.family.centre) / member.family.spread
                    stretches[term] = member.spread / member.family.spread
                ends, slopes = law.values_and_slopes(np.array([[-BULK], [BULK]]))
                bridges[:, place, 0::2] = standardised(family, ends).T
                bridges[:, place, 1::2] = slopes.T / family.spread
        couplings = np.broadcast_to(couplings, (count, len(self._pairs))).copy()
        return shifts.T.copy(), stretches.T.copy(), bridges, couplings, constants

    def sums(self, values: Floats, offsets: Floats, draws: Draws, relevance: Floats | None = None) -> Floats:
        """(2, n): under each realisation, the sum over the points of exp(offset) × density, and that of its square.

        `relevance` gains, for each point, the sum over the realisations of its squared share.
        """
        relevance = np.empty(0) if relevance is None else relevance
        # The kernel checks no bounds.
        assert values.shape == (self.rows.size, offsets.size)
        assert relevance.size in (0, offsets.size)
        sums = np.empty((2, draws.shifts.shape[1]))
        terms, log_slopes = self._points(values)
        kernels.reweigh(terms, log_slopes, offsets, *self._terms, self._pairs, *self._laws(draws), sums, relevance)
        return sums


def _members(family: Family) -> list[Family]:
    """Those of an envelope; any other family has none."""
    return [member for member, _ in family.kept] if isinstance(family, EnvelopeFamily) else []


def _log_kept(family: Family, shifts: Floats, stretches: Floats) -> Floats:
    """The probability within a cut, which stays where it is while the law moves."""
    shape = shape_of(family)
    ends = standardised(family, np.array(family.cut))
    low, high = np.interp((ends[:, None] - shifts) / stretches, shape.nodes, shape.images)
    kept = np.where(low < 0, special.ndtr(high) - special.ndtr(low), special.ndtr(-low) - special.ndtr(-high))
    return np.asarray(np.log(np.maximum(kept, np.finfo(float).tiny)))
