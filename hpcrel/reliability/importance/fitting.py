"""Fit a mixture to weighted points by the EM algorithm (Cappé, Douc, Guillin, Marin and Robert 2008).

In many dimensions a fit to noise ruins the weights, so only what stands out from the noise is kept: means are shrunk
(James and Stein 1961), and variances within the bulk of Marchenko and Pastur (1967) are pooled.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcrel.base.arrays import Floats
from hpcrel.reliability.importance.mixture import Component, Mixture, sharing

# Effective points. A component at a design point needs more, for that is a better centre than the mean of a few.
FEWEST_TO_FIT = 5
FEWEST_TO_MOVE = 20
# Below this many effective points the heaviest weights are clipped, or the component would collapse on them (Koblents
# and Míguez 2015).
CLIP_BELOW = 30
# A mean's coordinate is shrunk if its square is within this many variances of the noise. Shrinking pays only where
# there are several.
NOISE_RANGE = 12
FEWEST_TO_SHRINK = 4
NARROWEST = 0.03
# Components that one round may add, and the number from which it adds only one.
NEW_COMPONENTS = 8
MOST_COMPONENTS = 48
# A point gets a component if it would add this much to the relative variance, and this share of the second moment.
HARMFUL_MOMENT = 0.3
HARMFUL_SHARE = 0.02


def effective_count(weights: Floats) -> float:
    """How many equal weights would be as precise (Kish 1965)."""
    squares = float(weights @ weights)
    if not squares:
        return 0.0
    return float(weights.sum()) ** 2 / squares


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(initial=-math.inf))
    return np.asarray(weights / weights.sum())


def refit(components: Sequence[Component], u: Floats, weights: Floats) -> list[Component]:
    """One EM step for points `u` (dimension, n) whose `weights` add up to 1."""
    u = np.ascontiguousarray(u)
    responsibilities = Mixture.of(components).weigh(u)[1]
    shares = responsibilities @ weights
    fitted = []
    for component, responsibility, share in zip(components, responsibilities, shares, strict=True):
        own = np.flatnonzero(responsibility > 0.02)
        shaped = _reshaped(component, u.take(own, axis=1), weights[own] * responsibility[own])
        fitted.append(replace(shaped, share=max(share, 1e-12)))
    return fitted


def _reshaped(component: Component, u: Floats, weights: Floats) -> Component:
    """With the mean and covariance of the weighted points, or as it was if they are too few."""
    fewest: float = FEWEST_TO_FIT
    if component.anchor is not None:
        fewest = max(FEWEST_TO_MOVE, len(u) / 2)
    if weights.size < 2 * fewest or weights.max() < 1e-100:
        return component
    if effective_count(weights) < CLIP_BELOW:
        ceiling = np.sort(weights)[-math.isqrt(weights.size)]
        weights = np.minimum(weights, ceiling + 1e-100)
    weights = weights / weights.sum()
    count = effective_count(weights)
    if count < fewest:
        return component
    centre = u @ weights
    offsets = u - centre[:, None]
    noise = np.square(offsets) @ np.square(weights)
    mean = _shrunk(centre, noise, component.anchor)
    spread, axes, variances = _shape(offsets * np.sqrt(weights / (1 - 1 / count)), count, mean)
    scales = np.sqrt(_inflated(variances, count))
    return replace(component, mean=mean, spread=spread, axes=axes, scales=np.maximum(scales, NARROWEST))


def _inflated(variances: Floats, count: float) -> Floats:
    """The tail beyond a limit state is longer than that of a normal law with the same variance.

    So small variances are doubled, and more if they rest on few points, up to that of the standard law.
    """
    doubled = np.minimum((2 + 20 / count) * variances, 1.0)
    return np.asarray(np.maximum(1.2 * variances, doubled))


def _shrunk(centre: Floats, noise: Floats, anchor: Floats | None) -> Floats:
    """James-Stein, towards the line through the anchor or else towards 0. `noise` is each coordinate's variance."""
    base = np.zeros_like(centre)
    if anchor is not None and anchor.any():
        base = anchor * (anchor @ centre) / (anchor @ anchor)
    excess = centre - base
    doubtful = np.square(excess) < NOISE_RANGE * noise
    if doubtful.sum() >= FEWEST_TO_SHRINK:
        noise_share = noise[doubtful].sum() / (np.square(excess[doubtful]).sum() + 1e-300)
        excess[doubtful] *= max(0.0, 1 - noise_share)
    return np.asarray(base + excess)


def _shape(offsets: Floats, count: float, mean: Floats) -> tuple[float, Floats, Floats]:
    """The pooled standard deviation, and the axes whose variances differ from it. Cov = offsets @ offsets.T."""
    dimension = len(offsets)
    axes = np.empty((0, dimension))
    variances = np.empty(0)
    if count > 3 * dimension + 10:
        variances, vectors = np.linalg.eigh(offsets @ offsets.T)
        # Noise alone spreads equal variances by the factors (1 ± √(dimension / count))². This leaves some room.
        bulk = variances[dimension // 2]
        noise = 1.2 * math.sqrt(dimension / count) + 0.1
        apart = (variances < bulk * (1 - noise) ** 2) | (variances > bulk * (1 + noise) ** 2)
        axes = vectors.T[apart]
        variances = np.maximum(variances[apart], 0.0)
    elif mean @ mean > 1:
        # Too few points for a covariance. The direction of the mean is the one in which failures lie close together.
        axes = mean[None] / math.sqrt(mean @ mean)
        variances = np.square(axes @ offsets).sum(axis=1)
    others = dimension - len(variances)
    if not others:
        return 1.0, axes, variances
    rest = max(float(np.vdot(offsets, offsets)) - float(variances.sum()), 0.0)
    return max(math.sqrt(rest / others), NARROWEST), axes, variances


def with_new_components(
    components: Sequence[Component],
    defence: Sequence[Component],
    u: Floats,
    log_weights: Floats,
    eligible: NDArray[np.bool_],
) -> list[Component]:
    """Add a component at each `eligible` point that is so poorly covered that it would carry much variance."""
    added = list(components)
    weights = normalised(log_weights)
    log_total = float(log_weights.max() - math.log(weights.max()))
    # The weight that each point would have in the next round, over the probability.
    log_coming = Mixture.of([*components, *defence]).log_weights(u) - log_total
    coming = np.exp(np.clip(log_coming, -300, 300))
    room = max(1, MOST_COMPONENTS - len(components))
    for _ in range(min(NEW_COMPONENTS, room)):
        moments = weights * coming
        worst = int((moments * eligible).argmax())
        if not eligible[worst] or moments[worst] < max(HARMFUL_MOMENT, HARMFUL_SHARE * moments.sum()):
            break
        share = min(0.2, max(0.02, weights[worst]))
        added.append(Component(u[:, worst].copy(), share))
        own = Mixture.of(added[-1:]).log_weights(u) - log_total
        coming = 1 / (1 / coming + np.exp(np.clip(-own, -300, 300)))
    return sharing(1.0, added)
