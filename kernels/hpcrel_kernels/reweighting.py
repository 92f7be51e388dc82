"""The weights of one sample under many laws of the same families.

Under law r, term k of point i has the standardised value t = (values[k, i] - shifts[r, k]) / stretches[r, k], with the
log density L(t) - log stretches[r, k] and the normal image z(t). A normal term has L = -t²/2 - log √(2π) and z = t. For
others both are tabulated at even steps of t / (WARP + |t|), which maps the whole line into (-1, 1).

A variable is one term, or the envelope of several. A point's log weight is its offset, the variables' log densities,
and the log density of a Gaussian copula: constants[r] + Σ couplings[r, p] z[pairs[p, 0]] z[pairs[p, 1]].
"""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, helper, inline, kernel
from hpcrel_kernels.vector_math import exp, log

WIDTH = 256
NODES = 4096
WARP = 4.0
NORMAL = -1
# A weight beyond e to this power counts as 0, or is capped, so that its square is neither subnormal nor infinite.
LARGEST_EXPONENT = 300.0
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _look_up(table: Floats, places: Floats, width: int, out: Floats) -> None:
    """Add the table's values at these places."""
    for i in range(width):
        node = np.uint64(places[i])
        left = table[node]
        out[i] += left + (places[i] - node) * (table[node + np.uint64(1)] - left)


@inline
def _add_normal(x: Floats, shift: float, stretch: float, logs: Floats, z: Floats) -> None:
    scale = 1.0 / stretch
    constant = math.log(stretch) + LOG_ROOT_TWO_PI
    for i in range(x.size):
        t = (x[i] - shift) * scale
        z[i] = t
        logs[i] -= 0.5 * t * t + constant


@inline
def _find_places(x: Floats, shift: float, stretch: float, span: Floats, logs: Floats, places: Floats) -> None:
    """In a table over `span`, outside which the density is 0."""
    scale = 1.0 / stretch
    constant = math.log(stretch)
    first = span[0]
    steps = (NODES - 1) / (span[1] - first)
    for i in range(x.size):
        t = (x[i] - shift) * scale
        place = (t / (WARP + abs(t)) - first) * steps
        above = place if place > 0.0 else 0.0
        places[i] = above if above < NODES - 1.0 else NODES - 1.0
        logs[i] = logs[i] - constant if places[i] == place else -np.inf


@helper
def _keep_outermost(x: Floats, middle: float, own_logs: Floats, own_z: Floats, logs: Floats, z: Floats) -> None:
    """In each tail, an envelope follows the member that leaves the most probability beyond a point."""
    for i in range(x.size):
        farther = own_z[i] > z[i] if x[i] < middle else own_z[i] < z[i]
        z[i] = own_z[i] if farther else z[i]
        logs[i] = own_logs[i] if farther else logs[i]


@helper
def _bridge(x: Floats, ends: Floats, logs: Floats, z: Floats) -> None:
    """Between its tails an envelope is a rational quadratic in z. `ends` are x and dx/dz at z = -1, and at z = 1."""
    low = ends[0]
    low_slope = ends[1]
    high = ends[2]
    high_slope = ends[3]
    chord = (high - low) / 2
    bend = low_slope + high_slope - 2 * chord
    for i in range(x.size):
        inside = (x[i] > low) & (x[i] < high)
        rise = (x[i] - low) / (high - low) if inside else 0.5
        linear = low_slope - rise * bend
        t = 2 * chord * rise / (linear + math.sqrt(linear * linear + 4 * (chord - linear) * chord * rise))
        middle = t * (1 - t)
        ratio = chord / (chord + bend * middle)
        slope = (high_slope * t * t + 2 * chord * middle + low_slope * (1 - t) * (1 - t)) * ratio * ratio
        image = 2 * t - 1
        z[i] = image if inside else z[i]
        logs[i] = -0.5 * image * image - LOG_ROOT_TWO_PI - log(slope) if inside else logs[i]


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], i8[::1], f8[:, :, ::1], f8[:, ::1], i8[:, ::1],"
    " f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[::1])"
)
def reweigh(
    values: Floats,
    log_slopes: Floats,
    offsets: Floats,
    firsts: Integers,
    shapes: Integers,
    tables: Floats,
    spans: Floats,
    pairs: Integers,
    shifts: Floats,
    stretches: Floats,
    bridges: Floats,
    couplings: Floats,
    constants: Floats,
    sums: Floats,
    relevance: Floats,
) -> None:
    """sums[0, r] and sums[1, r] are the sums of the weights under law r, and of their squares.

    Variable v has the terms firsts[v]:firsts[v + 1]. If they are several, the first holds the envelope's own value and
    the others its members, whose values change with that by exp(`log_slopes`); bridges[r, v] then joins its tails.
    Term k has the table `shapes[k]`, or is NORMAL. A table holds L and z at NODES nodes over its span, and a spare one.
    Unless `relevance` is empty, each point's squared share of each law's sum is added to it.
    """
    count = offsets.size
    weights = np.empty(count)
    images = np.empty((firsts.size - 1, WIDTH))
    logs = np.empty(WIDTH)
    places = np.empty(WIDTH)
    member_logs = np.empty(WIDTH)
    member_images = np.empty(WIDTH)
    envelope_logs = np.empty(WIDTH)
    # One sum for each place in a tile, because a single running sum would not vectorise.
    totals = np.empty(WIDTH)
    squares = np.empty(WIDTH)
    for law in range(constants.size):
        totals[:] = 0.0
        squares[:] = 0.0
        for start in range(0, count, WIDTH):
            stop = min(start + WIDTH, count)
            width = stop - start
            own = offsets[start:stop]
            constant = constants[law]
            for i in range(width):
                logs[i] = own[i] + constant

            for variable in range(firsts.size - 1):
                first = firsts[variable]
                is_envelope = firsts[variable + 1] > first + 1
                for term in range(first + is_envelope, firsts[variable + 1]):
                    into = logs
                    z = images[variable]
                    if is_envelope:
                        into = envelope_logs
                        if term > first + 1:
                            into = member_logs
                            z = member_images
                        own = log_slopes[term, start:stop]
                        for i in range(width):
                            into[i] = own[i]
                    x = values[term, start:stop]
                    shape = shapes[term]
                    if shape == NORMAL:
                        _add_normal(x, shifts[law, term], stretches[law, term], into, z)
                    else:
                        _find_places(x, shifts[law, term], stretches[law, term], spans[shape], into, places)
                        _look_up(tables[shape, 0], places, width, into)
                        if is_envelope or pairs.size:
                            z[:] = 0.0
                            _look_up(tables[shape, 1], places, width, z)
                    if is_envelope and term > first + 1:
                        middle = (bridges[law, variable, 0] + bridges[law, variable, 2]) / 2
                        _keep_outermost(values[first, start:stop], middle, into, z, envelope_logs, images[variable])
                if is_envelope:
                    _bridge(values[first, start:stop], bridges[law, variable], envelope_logs, images[variable])
                    for i in range(width):
                        logs[i] += envelope_logs[i]

            for pair in range(len(pairs)):
                left = images[pairs[pair, 0]]
                right = images[pairs[pair, 1]]
                coupling = couplings[law, pair]
                for i in range(width):
                    logs[i] += coupling * left[i] * right[i]

            found = weights[start:stop]
            for i in range(width):
                counts = logs[i] > -LARGEST_EXPONENT
                exponent = logs[i] if counts else 0.0
                weight = exp(exponent if exponent < LARGEST_EXPONENT else LARGEST_EXPONENT)
                weight = weight if counts else 0.0
                found[i] = weight
                totals[i] += weight
                squares[i] += weight * weight
        total = totals.sum()
        sums[0, law] = total
        sums[1, law] = squares.sum()
        if relevance.size and total > 0.0:
            inverse = 1.0 / total
            for i in range(count):
                share = weights[i] * inverse
                share = share if share > 1e-100 else 0.0
                relevance[i] += share * share
