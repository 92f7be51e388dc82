"""Many small quadratic programs, by the dual coordinate ascent of Hildreth (1957)."""

import math

from hpcrel_kernels.jit import Floats, borrows, kernel

SWEEPS = 5000
TOLERANCE = 1e-9


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
def solve_programs(
    inverses: Floats,
    values: Floats,
    gradients: Floats,
    penalty: float,
    multipliers: Floats,
    steps: Floats,
    scratch: Floats,
) -> None:
    """For each of n programs, minimise a₀·s + s·H s/2 subject to c_j + a_j·s ≥ 0 for j ≥ 1.

    `inverses` are H⁻¹ (n, size, size), `values` c (n, rows) and `gradients` a (n, rows, size). `multipliers` (n, rows)
    go in as a guess, with -1 in the first column. The solutions go to `steps` (n, size).
    `penalty` is the price of violating a constraint by a unit distance, so that a program without a solution still
    gives a step. `scratch` is (rows, size + 2).
    """
    count, rows, size = gradients.shape
    for k in range(count):
        steps[k] = 0.0
        for j in range(rows):
            curvature = square = 0.0
            for a in range(size):
                moved = 0.0
                for b in range(size):
                    moved += inverses[k, a, b] * gradients[k, j, b]
                scratch[j, a] = moved
                curvature += moved * gradients[k, j, a]
                square += gradients[k, j, a] ** 2
                steps[k, a] += multipliers[k, j] * moved
            scratch[j, size], scratch[j, size + 1] = curvature, math.sqrt(square)
        for _ in range(SWEEPS):
            unsettled = False
            for j in range(1, rows):
                slack = values[k, j]
                for a in range(size):
                    slack += gradients[k, j, a] * steps[k, a]
                if slack >= 0.0 and multipliers[k, j] == 0.0:
                    continue
                curvature, norm, old = scratch[j, size], scratch[j, size + 1], multipliers[k, j]
                multipliers[k, j] = min(max(0.0, old - slack / curvature), penalty / norm) if norm > 0.0 else 0.0
                change = multipliers[k, j] - old
                unsettled |= abs(change) * curvature > TOLERANCE * norm
                for a in range(size):
                    steps[k, a] += change * scratch[j, a]
            if not unsettled:
                break
