"""What a sample says against a law that was fitted to it.

The tests work on the normal scores Φ⁻¹(F(x)), standardised once more. Whatever the family, those behave nearly as
a normal sample with an estimated mean and std does (Chen and Balakrishnan 1995), so one table serves for all.
"""

import math
from collections import Counter

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.model.data.sample import ABOVE, EXACT, Sample
from hpcrel.model.fitting.likelihood import Fit

# The formula for the p-value of Anderson and Darling's statistic holds from here on. Grubbs's test is exact, but
# among fewer values rounding alone can make one stand out.
FEWEST_FOR_FIT, FEWEST_FOR_OUTLIER = 8, 5
# Rounding ties values in the middle more often than at an end. A pile at an end is this much higher than any other.
FEWEST_TIED, PILE = 3, 1.5
# Φ underflows beyond this.
FARTHEST_SCORE = 37.0


def normal_scores(fit: Fit, sample: Sample) -> Floats:
    """One for each value, made independent of the others in its batch.

    Tied values are spread evenly over the step to which they were rounded, and censored ones over their side.
    """
    values = sample.values.copy()
    step = float(np.diff(np.unique(values)).min())
    groups: dict[tuple[float, int], list[int]] = {}
    for position, key in enumerate(zip(sample, sample.side.tolist(), strict=True)):
        groups.setdefault(key, []).append(position)
    for (_, side), positions in groups.items():
        if side == EXACT and len(positions) > 1:
            values[positions] += step * (_evenly(len(positions)) - 0.5)
    scores = fit.law.to_standard(values)
    for (_, side), positions in groups.items():
        if side != EXACT:
            scores[positions] = -side * special.ndtri(special.ndtr(-side * scores[positions]) * _evenly(len(positions)))
    scores = np.clip(scores, -FARTHEST_SCORE, FARTHEST_SCORE)
    for members in sample.members:
        kept = math.sqrt((1 - fit.batch_share) / (1 + (members.size - 1) * fit.batch_share))
        scores[members] -= (1 - kept) * scores[members].mean()
    return np.asarray((scores - scores.mean()) / scores.std(ddof=1))


def _evenly(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def anderson_darling(scores: Floats) -> tuple[float, float | None]:
    """The statistic, and its p-value by D'Agostino and Stephens (1986) if there are enough values."""
    size = scores.size
    ordered = np.sort(scores)
    logs = special.log_ndtr(ordered) + special.log_ndtr(-ordered[::-1])
    statistic = float(-size - 2 * (_evenly(size) * logs).sum())
    if size < FEWEST_FOR_FIT:
        return statistic, None
    # The parabola of the last branch turns upwards far beyond this, where the p-value is as good as 0.
    modified = min(statistic * (1 + 0.75 / size + 2.25 / size**2), 100.0)
    if modified < 0.2:
        return statistic, -math.expm1(-13.436 + 101.14 * modified - 223.73 * modified**2)
    if modified < 0.34:
        return statistic, -math.expm1(-8.318 + 42.796 * modified - 59.938 * modified**2)
    if modified < 0.6:
        return statistic, math.exp(0.9177 - 4.279 * modified - 1.38 * modified**2)
    return statistic, math.exp(1.2937 - 5.709 * modified + 0.0186 * modified**2)


def farthest_value(scores: Floats) -> tuple[int, float]:
    """Its position, and the probability that one of so many lies so far out (Grubbs 1950)."""
    size = scores.size
    position = int(np.abs(scores).argmax())
    if size < FEWEST_FOR_OUTLIER:
        return position, 1.0
    square = size * scores[position] ** 2
    student = math.sqrt((size - 2) * square / max((size - 1) ** 2 - square, 1e-300))
    return position, min(1.0, 2 * size * float(special.stdtr(size - 2, -student)))


def piles_at_ends(sample: Sample) -> list[tuple[float, int]]:
    """The highest or the lowest value, with its count, where it recurs as a limit of the test would."""
    counts = Counter(sample.values[sample.exact].tolist())
    ends = min(sample), max(sample)
    inner = max((count for value, count in counts.items() if value not in ends), default=math.inf)
    return [(end, counts[end]) for end in ends if counts[end] >= FEWEST_TIED and counts[end] > PILE * inner]


def plotting_positions(sample: Sample) -> tuple[Floats, Floats]:
    """The measured values in order, and the normal scores of their ranks, adjusted for run-outs (Johnson 1964)."""
    order = np.lexsort((sample.side, sample.values))
    remaining = np.arange(len(sample), 0, -1)
    survival = np.cumprod(np.where(sample.side[order] == ABOVE, 1.0, remaining / (remaining + 1)))
    ranks = (1 - survival) * (len(sample) + 1)
    shown = sample.exact[order]
    return sample.values[order][shown], special.ndtri((ranks[shown] - 0.375) / (len(sample) + 0.25))


def rank_correlations(samples: list[Sample]) -> tuple[Floats, Floats]:
    """Of the normal scores of paired values' ranks, and the two-sided p-value of each against independence."""
    size = len(samples[0])
    scores = []
    for sample in samples:
        ordered = np.sort(sample.values)
        ranks = np.searchsorted(ordered, sample.values, "left") + np.searchsorted(ordered, sample.values, "right")
        scores.append(special.ndtri(ranks / (2 * size)))
    matrix = np.corrcoef(scores)
    return matrix, special.betainc(size / 2 - 1, 0.5, np.clip(1 - matrix**2, 0, 1))
