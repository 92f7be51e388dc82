"""Many design point searches at once. Every loop runs across the searches, so that it vectorises."""

import math

from hpcrel_kernels.jit import Floats, Integers, borrows, kernel

RUNNING, CONVERGED, LOST = 0.0, 1.0, 2.0
LONGEST_STEP = 4.0
LEAST_RELAXATION, MOST_RELAXATION = 0.005, 10.0
SCRATCH_ROWS = 6


@kernel("i8(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8[:, ::1])")
@borrows
def step_to_surface(
    u: Floats, values: Floats, gradients: Floats, asides: Floats, state: Floats, tolerance: float, scratch: Floats
) -> int:
    """Move each column of `u` (dimension, n) that has not converged, and return how many are still running.

    The step is that of HL-RF, with its part along the surface relaxed by the secant rule of Barzilai and Borwein.
    `asides` holds the part of the last u that lay across the gradient. The rows of `state` are the status, beta,
    the relaxation (1 at first), and the last step over `asides` (0 at first, and if that step told nothing).
    """
    dimension, count = u.shape
    status, beta, relaxation, last = state[0], state[1], state[2], state[3]
    inverse, along, now, both, before, forward = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    scratch[:] = 0.0
    for row in range(dimension):
        point, gradient = u[row], gradients[row]
        for i in range(count):
            inverse[i] += gradient[i] * gradient[i]
            along[i] += point[i] * gradient[i]
    for i in range(count):
        inverse[i] = 1.0 / math.sqrt(inverse[i])
        along[i] *= inverse[i]
        forward[i] = along[i] * inverse[i]
    for row in range(dimension):
        point, gradient, aside = u[row], gradients[row], asides[row]
        for i in range(count):
            before[i] += aside[i] * aside[i]
        for i in range(count):
            new = point[i] - forward[i] * gradient[i]
            both[i] += new * aside[i]
            now[i] += new * new
            aside[i] = new
    for i in range(count):
        forward[i] = values[i] * inverse[i]
        beta[i] = forward[i] - along[i]
    for i in range(count):
        fall, factor = before[i] - both[i], last[i]
        secant = factor * fall / (fall + now[i] - both[i])
        secant = min(max(secant if fall > 0.0 else 2.0 * factor, LEAST_RELAXATION), MOST_RELAXATION)
        kept = relaxation[i]
        kept = max(0.5 * kept, LEAST_RELAXATION) if both[i] < -0.5 * before[i] else kept
        relaxation[i] = secant if factor > 0.0 else kept
    running = 0
    for i in range(count):
        error = forward[i] * forward[i] + now[i]
        usable = (error < math.inf) & (inverse[i] > 0.0)
        moving = usable & (error > tolerance * max(1.0, abs(beta[i])))
        status[i] = RUNNING if moving else (CONVERGED if usable else LOST)
        running += moving
    for i in range(count):
        normal, tangential = forward[i] * forward[i], relaxation[i] * relaxation[i] * now[i]
        share = min(1.0, LONGEST_STEP / math.sqrt(normal + tangential))
        along[i] = share * relaxation[i]
        last[i] = along[i] if 4.0 * tangential > normal else 0.0
    for i in range(count):
        forward[i] *= inverse[i] * along[i] / relaxation[i]
    for row in range(dimension):
        point, gradient, aside = u[row], gradients[row], asides[row]
        for i in range(count):
            move = forward[i] * gradient[i] + along[i] * aside[i]
            point[i] -= move if status[i] == RUNNING else 0.0
    return running


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], f8[:, ::1])")
@borrows
def nearest_anchors(
    anchors: Floats,
    base: Floats,
    centres: Floats,
    spreads: Floats,
    distances: Floats,
    choice: Integers,
    scratch: Floats,
) -> None:
    """For each column, the least |(anchor - centre) / spread| over the rows of `anchors`, and which row gives it.

    Only the coordinates in which an anchor differs from `base` cost time. `scratch` is (2, n).
    """
    dimension, count = centres.shape
    whole, own = scratch[0], scratch[1]
    for i in range(count):
        whole[i], distances[i], choice[i] = 0.0, math.inf, 0
    for row in range(dimension):
        centre, spread, usual = centres[row], spreads[row], base[row]
        for i in range(count):
            whole[i] += ((usual - centre[i]) / spread[i]) ** 2
    for number in range(anchors.shape[0]):
        for i in range(count):
            own[i] = whole[i]
        for row in range(dimension):
            centre, spread, usual, moved = centres[row], spreads[row], base[row], anchors[number, row]
            if moved != usual:
                for i in range(count):
                    own[i] += (moved - usual) * (moved + usual - 2.0 * centre[i]) / (spread[i] * spread[i])
        for i in range(count):
            square, least, chosen = own[i], distances[i], choice[i]
            distances[i], choice[i] = min(square, least), number if square < least else chosen
    for i in range(count):
        distances[i] = math.sqrt(max(distances[i], 0.0))
