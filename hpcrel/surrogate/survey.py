"""Pf on a surrogate, and the band in which the surrogate's own error leaves it (Dubourg, Sudret and Bourinet 2011).

If the surrogate erred to one side everywhere, the band would run from P[ĝ + 2s < 0] to P[ĝ - 2s < 0]. Along a surface
the errors partly cancel, which narrows it by the root of their mean correlation. All is measured by importance
sampling, about centres that move to where failure may be (Cappé, Guillin, Marin and Robert 2004), so the cost does not
grow as Pf falls.
"""

import math

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.surrogate.emulator import Emulator
from hpcrel.surrogate.metamodel import REACH

CENTRES, PER_CENTRE = 32, 96
# As many samples again are drawn about the origin with these spreads, to find failure regions that no centre knows.
SPREADS = (1.0, 1.6, 2.4)
# Half of the samples about a centre fill only this share of the volume, to resolve the tip of a narrow failure region.
NARROW_VOLUME = 0.1
CANDIDATES = 96
# An estimate far above a survey's is an upper bound, which says nothing of the band's width.
MOST_STRETCH = 2.0
# The correlation of the errors is itself an estimate, so it narrows a band by no more than this factor.
LEAST_COHERENCE = 1 / 3
# A band whose ends differ by more than this factor holds doubt about whole regions, which does not cancel.
LOCAL_BAND = 4.0
# In standard errors. Only a point without a finite value is so sure to fail.
SUREST = 1e9


class Survey(Record):
    """Pf on the surrogate, the band about it, and `candidates` (inputs, m) drawn from where the sign is in doubt.

    Each candidate stands for one of the `shares` of that doubt. `centres` are drawn in u from where failure may be,
    and `failures` are the same points in the inputs. `likeliest` (inputs, 1 or 0) is the failure nearest the origin.
    """

    event: str
    pf: float
    band: tuple[float, float]
    centres: Floats
    failures: Floats
    likeliest: Floats
    candidates: Floats
    shares: Floats

    @property
    def beta_error(self) -> float:
        """The standard error that the surrogate adds to beta."""
        return (index_of(self.band[0]) - index_of(self.band[1])) / (2 * REACH)

    def band_about(self, pf: float | None) -> tuple[float, float]:
        """The band moved to a method's own estimate: its width is known much better than its place."""
        if not pf or not self.pf:
            return self.band[0], min(1.0, self.band[1] + (pf or 0.0))
        above = self.band[1] - self.pf
        return pf * self.band[0] / self.pf, min(1.0, pf + above * min(pf / self.pf, MOST_STRETCH))

    def is_wide(self, tolerance: float, negligible: float) -> bool:
        return self.band[1] > negligible and self.band[0] < 1 - 1e-6 and self.beta_error > tolerance


def index_of(pf: float) -> float:
    """Beta, kept finite."""
    return -float(special.ndtri(min(max(pf, 1e-300), 1 - 1e-16)))


def survey(
    emulator: Emulator, space: Space, event: str, centres: Floats | None, generator: np.random.Generator
) -> Survey:
    """Without `centres` from an earlier survey, a few passes first find them."""
    passes = 3 if centres is None else 1
    centres = np.zeros((space.dimension, CENTRES)) if centres is None else centres
    for _ in range(passes):
        u, log_weights = _population(centres, generator)
        points = space.physical(u)
        z = margins_in_errors(emulator, event, points)
        failing = _drawn(log_weights + special.log_ndtr(REACH - z), CENTRES, generator)[0]
        centres = u[:, failing]
    low, pf, high = (_probability(log_weights, z < edge) for edge in (-REACH, 0, REACH))
    doubtful, shares = _drawn(log_weights + special.log_ndtr(-np.abs(z)), CANDIDATES, generator)
    if 0 < high < LOCAL_BAND * low:
        correlation = float(shares @ emulator.error_correlation(event, points[:, doubtful]) @ shares)
        coherence = math.sqrt(max(correlation, LEAST_COHERENCE**2))
        low, high = (pf * (end / pf) ** coherence for end in (low, high))
    failed = np.flatnonzero((z < 0) & (z > -SUREST))
    return Survey(
        event=event,
        pf=pf,
        band=(low, high),
        centres=centres,
        failures=points[:, failing],
        likeliest=points[:, failed[np.square(u[:, failed]).sum(axis=0).argsort()[:1]]],
        candidates=points[:, doubtful],
        shares=shares,
    )


def change_of_beta(before: Emulator, space: Space, found: Survey, generator: np.random.Generator) -> float:
    """From an earlier emulator to that of `space`, on the same samples."""
    u, log_weights = _population(found.centres, generator)
    points = space.physical(u)
    indices = []
    for evaluator in (before.evaluator, space.evaluator):
        values = evaluator.values([found.event], points, keep_nan=True)[0]
        indices.append(index_of(_probability(log_weights, ~(values >= 0))))
    return indices[1] - indices[0]


def margins_in_errors(emulator: Emulator, event: str, points: Floats) -> Floats:
    """ĝ / s. A point without a value is never counted as safe."""
    values, stds = (rows[0] for rows in emulator.predict([event], points))
    values = np.where(np.isnan(values), -np.inf, values)
    # Where the surrogate is exact, the points must still be told apart by their distance from failure.
    finite = np.abs(values[np.isfinite(values)])
    least = 1e-6 * float(np.median(finite)) if finite.size else 0.0
    with np.errstate(over="ignore"):
        return np.asarray(np.clip(values / np.maximum(stds, least + 1e-300), -SUREST, SUREST))


def _probability(log_weights: Floats, failing: np.ndarray) -> float:
    """Self-normalised, so that a probability near 1 stays below it."""
    weights = np.exp(log_weights)
    return float(weights[failing].sum() / weights.sum())


def _population(centres: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples u of the mixture, and the logarithms of φ(u) over its density."""
    dimension = len(centres)
    half = CENTRES * PER_CENTRE
    centres = _without_scatter(centres)
    u = generator.standard_normal((dimension, 2 * half))
    narrow = NARROW_VOLUME ** (1 / dimension)
    u[:, :half:2] *= narrow
    u[:, :half] += centres.repeat(PER_CENTRE, axis=1)
    u[:, half:] *= np.resize(SPREADS, half)
    squares = np.square(u).sum(axis=0)
    distances = squares - 2 * centres.T @ u + np.square(centres).sum(axis=0)[:, None]

    def log_ratios(squared: Floats, spread: float, share: float) -> Floats:
        return np.asarray(squared * (-0.5 / spread**2) + (math.log(share) - dimension * math.log(spread)))

    about_centres = [log_ratios(distances, spread, 1 / (4 * CENTRES)) for spread in (1.0, narrow)]
    ratios = np.vstack([*about_centres, *(log_ratios(squares, spread, 0.5 / len(SPREADS)) for spread in SPREADS)])
    largest = ratios.max(axis=0)
    ratios -= largest
    return u, -0.5 * squares - largest - np.log(np.exp(ratios, dtype=np.float32).sum(axis=0))


def _without_scatter(centres: Floats) -> Floats:
    """Half of the centres, kept to the directions in which all spread more than chance would (Marchenko and Pastur).

    With many variables, their scatter in the other directions would make the weights uneven.
    """
    directions, sizes, _ = np.linalg.svd(centres / math.sqrt(CENTRES), full_matrices=False)
    count = max(1, int((sizes > 1.2 + math.sqrt(len(centres) / CENTRES)).sum()))
    kept = directions[:, :count]
    return np.hstack([kept @ (kept.T @ centres[:, ::2]), centres[:, 1::2]])


def _drawn(log_weights: Floats, count: int, generator: np.random.Generator) -> tuple[Integers, Floats]:
    """Distinct columns, and the share of all weight that each stands for (Duffield, Lund and Thorup 2007)."""
    priorities = log_weights - np.log1p(-generator.random(len(log_weights)))
    *columns, last = np.argsort(-priorities, kind="stable")[: count + 1]
    return np.array(columns), special.softmax(np.maximum(log_weights[columns], priorities[last]))
