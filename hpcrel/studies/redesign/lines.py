"""P[G(v) < 0] for standard normal v, by lines parallel to the design point's direction (Hohenbichler and Rackwitz).

A line that crosses G = 0 at the distance r holds the probability Φ(-r). The lines stand on fixed nodes, Gauss-Hermite
in few dimensions and Sobol in many, so the result is a smooth function of G. Each of several design points has its own
lines, within the cone of the directions nearest to it. In its cone, a line must cross at most once.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers

# The values (n) at points (dimension, n) of the functions with the given numbers (n).
Functions = Callable[[Floats, Integers], Floats]

FARTHEST = 12.0
# Successive functions take different Sobol nodes, so that the errors of a sum over them partly cancel.
SETS = 8
AIMING_STEPS, DIFFERENCE = 4, 1e-3
ITERATIONS, TOLERANCE = 60, 1e-7
# The coordinates that are held at a time.
CHUNK_NUMBERS = 2**17


@dataclass(frozen=True)
class Crossings:
    """For each function: Pf, the part of it that borders on NaN, and a point (dimension, n) of that NaN."""

    pf: Floats
    undefined: Floats
    undefined_at: Floats


def failure_probabilities(functions: Functions, count: int, starts: Floats, level: int) -> Crossings:
    """For `count` functions with design points near `starts` (dimension, m). Each `level` has more lines."""
    dimension, (nodes, weights) = len(starts), rule(len(starts) - 1, level)
    found = Crossings(np.zeros(count), np.zeros(count), np.zeros((dimension, count)))
    lines, size = count * len(weights), max(1, CHUNK_NUMBERS // dimension)
    bearings = starts / np.maximum(np.linalg.norm(starts, axis=0), 1e-300)
    for place, start in enumerate(starts.T):
        directions, distances, slopes = _aim(functions, np.repeat(start[:, None], count, axis=1))
        walls = bearings[:, place] - np.delete(bearings, place, axis=1).T
        for first in range(0, lines, size):
            which, node = np.divmod(np.arange(first, min(lines, first + size)), len(weights))
            along = directions[:, which]
            feet = across(along, nodes[:, which % nodes.shape[1], node])
            roots, undefined = _roots(functions, which, feet, along, distances[which], slopes[which])
            shares = weights[node] * _within(walls, feet, along, roots)
            lost = np.flatnonzero(np.isfinite(undefined))
            found.pf[:] += np.bincount(which, shares, count)
            found.undefined[:] += np.bincount(which[lost], shares[lost], count)
            found.undefined_at[:, which[lost]] = feet[:, lost] + undefined[lost] * along[:, lost]
    return found


def _within(walls: Floats, feet: Floats, along: Floats, roots: Floats) -> Floats:
    """The probability of each line beyond its root and within the cone `walls` v ≥ 0."""
    rates = walls @ along
    crossings = -(walls @ feet) / np.where(np.abs(rates) > 1e-12, rates, 1e-12)
    enters = np.where(rates >= -1e-12, crossings, -np.inf).max(axis=0, initial=-np.inf)
    leaves = np.where(rates < -1e-12, crossings, np.inf).min(axis=0, initial=np.inf)
    return np.asarray(np.maximum(special.ndtr(-np.maximum(roots, enters)) - special.ndtr(-leaves), 0))


@lru_cache(maxsize=4)
def rule(dimension: int, level: int) -> tuple[Floats, Floats]:
    """Sets of nodes (dimension, sets, n) and their weights (n), for the standard normal law."""
    if dimension <= 4:
        nodes, weights = special.roots_hermitenorm((5 if dimension <= 3 else 3) + level * (6 - dimension))
        places = np.array(list(itertools.product(range(len(nodes)), repeat=dimension))).T
        return nodes[places][:, None], (weights / weights.sum())[places].prod(axis=0)
    from scipy.stats import qmc

    count, sets = max(128, 2 ** math.ceil(math.log2(2 * dimension))) * 4**level, []
    sequence = qmc.Sobol(dimension, seed=level)
    for half in special.ndtri(sequence.random(SETS * count) + 2.0**-31).reshape(SETS, count, dimension):
        # Mirrored and with an exact covariance, the nodes integrate every cubic exactly.
        whitened = np.linalg.solve(np.linalg.cholesky(half.T @ half / count), half.T)
        sets.append(np.hstack([whitened, -whitened]))
    return np.stack(sets, axis=1), np.full(2 * count, 0.5 / count)


def across(directions: Floats, offsets: Floats) -> Floats:
    """Lay `offsets` (dimension - 1, n) into the planes normal to unit `directions` (dimension, n), by a reflection."""
    mirror = directions.copy()
    mirror[-1] += np.where(directions[-1] > 0.5, 1.0, -1.0)
    padded = np.vstack([offsets, np.zeros(offsets.shape[1])])
    return np.asarray(padded - mirror * (2 * (mirror * padded).sum(axis=0) / np.square(mirror).sum(axis=0)))


def _aim(functions: Functions, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Directions of falling G, the distances of G = 0, and the slopes.

    They need not be exact, but must be smooth in G: hence a fixed number of damped Hasofer-Lind steps.
    """
    dimension, count = points.shape
    shifts = DIFFERENCE * np.hstack([np.zeros((dimension, 1)), np.eye(dimension), -np.eye(dimension)])
    which = np.tile(np.arange(count), shifts.shape[1])
    distances, slopes = np.linalg.norm(points, axis=0), np.ones(count)
    directions = np.where(distances > 0, points / np.maximum(distances, 1e-300), -np.eye(dimension)[:, -1:])
    for step in range(AIMING_STEPS):
        values = functions((points[:, None] + shifts[..., None]).reshape(dimension, -1), which).reshape(-1, count)
        with np.errstate(all="ignore"):
            falls = np.subtract(*np.split(values[1:], 2)[::-1]) / (2 * DIFFERENCE)
            norms = np.linalg.norm(falls, axis=0)
            usable = np.isfinite(values).all(axis=0) & (norms > 0)
            directions, slopes = np.where(usable, falls / norms, directions), np.where(usable, norms, slopes)
            reach = np.clip(values[0] / norms + (points * directions).sum(axis=0), -FARTHEST, FARTHEST)
        distances = np.where(usable, reach, distances)
        points = points + (0.5 if step else 1.0) * (distances * directions - points)
    return directions, distances, slopes


def _roots(
    functions: Functions, which: Integers, feet: Floats, along: Floats, starts: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Secant steps within a bracket. NaN counts as failure: also returns where, if that is what a line met."""
    count = len(which)
    roots, undefined, running = np.empty(count), np.full(count, np.inf), np.arange(count)
    here, before, last = starts, np.full(count, np.nan), np.full(count, np.nan)
    safe, failed = np.full(count, -np.inf), np.full(count, np.inf)
    for iteration in range(ITERATIONS):
        values = functions(feet[:, running] + here * along[:, running], which[running])
        holds = values >= 0
        safe, failed = np.where(holds, here, safe), np.where(holds, failed, here)
        undefined[running[~holds]] = np.where(np.isnan(values), here, np.inf)[~holds]
        with np.errstate(all="ignore"):
            move = values / ((last - values) / (here - before) if iteration else slopes)
            usable = np.isfinite(move) & ((move >= 0) == holds) & ~np.isinf(last)
            there = here + np.where(usable, np.clip(move, -2, 2), np.where(holds, 2.0, -2.0))
            # Every third late step halves the bracket, so that a step in G is found too.
            halve = (there < safe) | (there > failed) | (iteration > 6 and iteration % 3 == 0) | ~usable
            there = np.clip(np.where(halve & (failed - safe < np.inf), (safe + failed) / 2, there), -FARTHEST, FARTHEST)
        roots[running] = there
        going = np.abs(there - here) > TOLERANCE
        here, before, last, safe, failed = (part[going] for part in (there, here, values, safe, failed))
        running = running[going]
        if not running.size:
            break
    return roots, undefined
