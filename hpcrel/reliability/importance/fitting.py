"""Fit a mixture to weighted points by expectation and maximisation (Cappé, Douc, Guillin, Marin and Robert 2008).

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

FEWEST_TO_FIT = 5
NARROWEST = 0.03
NEW_COMPONENTS, MOST_COMPONENTS = 8, 48


def effective_count(weights: Floats) -> float:
    """How many equal weights would be as precise (Kish 1965)."""
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / squares if squares else 0.0


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(initial=-math.inf))
    return np.asarray(weights / weights.sum())


def refit(components: Sequence[Component], u: Floats, weights: Floats, hold_anchored: bool) -> list[Component]:
    """One step for points `u` (dimension, n) whose `weights` add up to 1.

    With `hold_anchored`, components at design points keep their place and shape.
    """
    u = np.ascontiguousarray(u)
    parts = Mixture.of(components).weigh(u)[1]
    # With few points for each component, the shares so far count as evidence too.
    trust = 1 / (1 + len(components) / effective_count(weights))
    fitted = []
    for component, part, seen in zip(components, parts, parts @ weights, strict=True):
        own = np.flatnonzero(part > 0.02)
        held = hold_anchored and component.anchor is not None
        shaped = component if held else _reshaped(component, u.take(own, axis=1), weights[own] * part[own])
        fitted.append(replace(shaped, share=max(trust * seen + (1 - trust) * component.share, 1e-12)))
    return fitted


def _reshaped(component: Component, u: Floats, weights: Floats) -> Component:
    # A design point is a better centre than the mean of a few points in many dimensions.
    fewest = FEWEST_TO_FIT if component.anchor is None else max(4 * FEWEST_TO_FIT, len(u) / 2)
    if weights.size < 2 * fewest or weights.max() < 1e-100:
        return component
    if effective_count(weights) < 30:
        # A few heavy points would make the component collapse on them (Koblents and Míguez 2015).
        weights = np.minimum(weights, np.sort(weights)[-math.isqrt(weights.size)] + 1e-100)
    weights = weights / weights.sum()
    if (count := effective_count(weights)) < fewest:
        return component
    centre = u @ weights
    offsets = u - centre[:, None]
    mean = _shrunk(centre, np.square(offsets) @ np.square(weights), component.anchor)
    spread, axes, variances = _shape(offsets * np.sqrt(weights / (1 - 1 / count)), count, mean)
    # The tail beyond a limit state is longer than that of a normal law with the same variance.
    scales = np.sqrt(np.maximum(1.2 * variances, np.minimum((2 + 20 / count) * variances, 1.0)))
    return replace(component, mean=mean, spread=spread, axes=axes, scales=np.maximum(scales, NARROWEST))


def _shrunk(centre: Floats, noise: Floats, anchor: Floats | None) -> Floats:
    """Towards the line through the anchor, or else towards 0. `noise` is the variance of each coordinate."""
    base = np.zeros_like(centre)
    if anchor is not None and anchor.any():
        base = anchor * (anchor @ centre) / (anchor @ anchor)
    excess = centre - base
    doubtful = np.square(excess) < 12 * noise
    if doubtful.sum() > 3:
        excess[doubtful] *= max(0.0, 1 - noise[doubtful].sum() / (np.square(excess[doubtful]).sum() + 1e-300))
    return np.asarray(base + excess)


def _shape(offsets: Floats, count: float, mean: Floats) -> tuple[float, Floats, Floats]:
    """The pooled standard deviation, and the axes whose variances differ from it. Cov = offsets @ offsets.T."""
    dimension, total = len(offsets), float(np.vdot(offsets, offsets))
    axes, variances = np.empty((0, dimension)), np.empty(0)
    if count > 3 * dimension + 10:
        variances, vectors = np.linalg.eigh(offsets @ offsets.T)
        bulk, noise = variances[dimension // 2], 1.2 * math.sqrt(dimension / count) + 0.1
        apart = (variances < bulk * (1 - noise) ** 2) | (variances > bulk * (1 + noise) ** 2) | (dimension <= 4)
        axes, variances = vectors.T[apart], np.maximum(variances[apart], 0.0)
    elif mean @ mean > 1:
        axes = mean[None] / math.sqrt(mean @ mean)
        variances = np.square(axes @ offsets).sum(axis=1)
    others = dimension - len(variances)
    pooled = max(total - float(variances.sum()), 0.0) / others * (1 + 0.3 / others) if others else 1.0
    return max(math.sqrt(pooled), NARROWEST), axes, variances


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
    coming = np.exp(np.clip(Mixture.of([*components, *defence]).log_weights(u) - log_total, -300, 300))
    for _ in range(min(NEW_COMPONENTS, max(1, MOST_COMPONENTS - len(components)))):
        moments = weights * coming
        worst = int((moments * eligible).argmax())
        if not eligible[worst] or moments[worst] < max(0.3, 0.02 * moments.sum()):
            break
        added.append(Component(u[:, worst].copy(), share=min(0.2, max(0.02, weights[worst]))))
        own = Mixture.of(added[-1:]).log_weights(u) - log_total
        coming = 1 / (1 / coming + np.exp(np.clip(-own, -300, 300)))
    return sharing(1.0, added)
