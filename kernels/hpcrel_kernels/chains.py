"""Markov chains in standard normal space, advanced together: every inner loop runs across the chains.

`states` is (steps, dimension, chains). The value of chain c at step s is `scores[s * chains + c]`, and the last step
may be taken by the first chains only.
"""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, kernel


@kernel("void(f8[:, ::1], f8[::1], f8, f8[:, ::1])")
def propose(current: Floats, spreads: Floats, reach: float, noise: Floats) -> None:
    """Turn `noise` (dimension, n) into √(1 - σ²) current + σ noise, which leaves the standard normal law invariant."""
    for row in range(noise.shape[0]):
        sigma = min(1.0, reach * spreads[row])
        kept = math.sqrt(1.0 - sigma * sigma)
        for i in range(noise.shape[1]):
            noise[row, i] = kept * current[row, i] + sigma * noise[row, i]


@kernel("i8(f8[:, :, ::1], f8[::1], i8, f8[:, ::1], f8[::1], f8)")
def accept(states: Floats, scores: Floats, step: int, proposed: Floats, values: Floats, limit: float) -> int:
    """Fill a step with the `proposed` points whose `values` are below `limit`; other chains stay. Counts the moves."""
    chains, moves = states.shape[2], 0
    before, after = scores[(step - 1) * chains :], scores[step * chains :]
    for i in range(values.size):
        new, old = values[i], before[i]
        after[i] = new if new < limit else old
        moves += int(new < limit)
    for row in range(states.shape[1]):
        source, offered, target = states[step - 1, row], proposed[row], states[step, row]
        for i in range(values.size):
            new, old = offered[i], source[i]
            target[i] = new if values[i] < limit else old
    return moves


@kernel("void(f8[:, :, ::1], f8[::1], f8[::1], i8, f8, f8[:, ::1], f8[:, ::1])")
def gather(
    states: Floats, scores: Floats, ancestors: Floats, first: int, limit: float, rows: Floats, sums: Floats
) -> None:
    """Copy the particles below `limit`, chain by chain, to `rows` (their number, dimension + 2: u, score, ancestor).

    `ancestors` has an entry for each chain or, if particles are their own and count from `first`, none. Adds each
    coordinate and its square to `sums` (2, dimension). Memory is read in its own order, which is step by step.
    """
    steps, dimension, chains = states.shape
    ends = np.zeros(chains + 1, np.int64)
    found, places = np.empty(chains + 1, np.uint64), np.empty(chains, np.uint64)
    for step in range(steps):
        values, counts = scores[step * chains : (step + 1) * chains], ends[1:]
        for i in range(values.size):
            counts[i] += int(values[i] < limit)
    for chain in range(chains):
        ends[chain + 1] += ends[chain]
    for step in range(steps):
        values, count = scores[step * chains : (step + 1) * chains], 0
        for i in range(values.size):
            # Always written and seldom kept, because a branch here would be mispredicted.
            found[np.uint64(count)] = i
            count += int(values[i] < limit)
        for k in range(count):
            own = found[k]
            places[k] = ends[own]
            ends[own] += 1
            rows[places[k], dimension] = values[own]
            rows[places[k], dimension + 1] = ancestors[own] if ancestors.size else first + step * chains + int(own)
        for row in range(dimension):
            source, total, squares = states[step, row], 0.0, 0.0
            for k in range(count):
                value = source[found[k]]
                rows[places[k], row] = value
                total += value
                squares += value * value
            sums[0, row] += total
            sums[1, row] += squares
