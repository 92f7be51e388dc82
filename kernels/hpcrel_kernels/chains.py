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


@kernel("void(f8[:, :, ::1], f8[::1], f8[::1], f8, f8[:, ::1], f8[:, ::1])")
def gather(states: Floats, scores: Floats, ancestors: Floats, limit: float, rows: Floats, sums: Floats) -> None:
    """Copy the particles below `limit`, chain by chain, to `rows` (their number, dimension + 2: u, score, ancestor).

    Adds each coordinate and its square to `sums` (2, dimension).
    """
    dimension, chains = states.shape[1], states.shape[2]
    found = np.empty((rows.shape[0] + 1, 2), np.uint32)
    count = 0
    for chain in range(chains):
        step, place = 0, chain
        while place < scores.size:
            # Always written and seldom kept, because a branch here would be mispredicted.
            found[np.uint64(count), 0], found[np.uint64(count), 1] = step, chain
            count += int(scores[np.uint64(place)] < limit)
            step, place = step + 1, place + chains
    for k in range(count):
        at, own = found[k, 0], found[k, 1]
        for row in range(dimension):
            value = states[at, row, own]
            rows[k, row] = value
            sums[0, row] += value
            sums[1, row] += value * value
        rows[k, dimension], rows[k, dimension + 1] = scores[at * chains + own], ancestors[own]
