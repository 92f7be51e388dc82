"""Run a compiled formula on a batch of points.

Each instruction is one vector loop over a tile of points that stays in the first-level cache. One kernel so serves
every formula, and a new formula costs no machine-code compilation.
"""

import math

import numpy as np

from hpcrel_kernels.jit import Floats, Integers, borrows, helper, inline, kernel
from hpcrel_kernels.operations import Op
from hpcrel_kernels.transform import load_row
from hpcrel_kernels.vector_math import LARGEST_ANGLE, exp, log, sine

TILE = 256
REGISTER = TILE + 8  # rows that are a multiple of 4 kB apart would contend for the same cache sets


@inline
def _truth(holds: bool, a: float, b: float) -> float:
    return math.nan if math.isnan(a) | math.isnan(b) else (1.0 if holds else 0.0)


@helper
def _library_function(op: int, a: float, b: float) -> float:
    if op == Op.POWER:
        return math.nan if math.isnan(a) or math.isnan(b) else math.pow(a, b)
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.LOG10:
        return math.log10(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.ATAN2:
        return math.atan2(a, b)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    return math.tanh(a)


@inline
def _sines(op: int, out: Floats, a: Floats, width: int) -> None:
    quarters = int(op == Op.COS)
    too_large = 0
    for i in range(width):
        out[i] = sine(a[i], quarters)
        too_large += abs(a[i]) > LARGEST_ANGLE
    for i in range(width if too_large else 0):
        if abs(a[i]) > LARGEST_ANGLE:
            out[i] = _library_function(op, a[i], a[i])


@inline
def _apply(op: int, out: Floats, a: Floats, b: Floats, c: Floats, width: int) -> None:
    if op == Op.MULTIPLY:
        for i in range(width):
            out[i] = a[i] * b[i]
    elif op == Op.ADD:
        for i in range(width):
            out[i] = a[i] + b[i]
    elif op == Op.SUBTRACT:
        for i in range(width):
            out[i] = a[i] - b[i]
    elif op == Op.DIVIDE:
        for i in range(width):
            out[i] = a[i] / b[i]
    elif op == Op.CHAIN:
        for i in range(width):
            product = a[i] * b[i]
            out[i] = 0.0 if a[i] == 0.0 else product
    elif op == Op.NEGATE:
        for i in range(width):
            out[i] = -a[i]
    elif op == Op.SQRT:
        for i in range(width):
            out[i] = math.sqrt(a[i])
    elif op == Op.EXP:
        for i in range(width):
            out[i] = exp(a[i])
    elif op == Op.LOG:
        for i in range(width):
            out[i] = log(a[i])
    elif (op == Op.SIN) | (op == Op.COS):
        _sines(op, out, a, width)
    elif op == Op.ABS:
        for i in range(width):
            out[i] = abs(a[i])
    elif op == Op.MIN:
        for i in range(width):
            x, y = a[i], b[i]
            out[i] = x if (x < y) | math.isnan(x) else y
    elif op == Op.MAX:
        for i in range(width):
            x, y = a[i], b[i]
            out[i] = x if (x > y) | math.isnan(x) else y
    elif op == Op.LESS:
        for i in range(width):
            out[i] = _truth(a[i] < b[i], a[i], b[i])
    elif op == Op.LESS_EQUAL:
        for i in range(width):
            out[i] = _truth(a[i] <= b[i], a[i], b[i])
    elif op == Op.EQUAL:
        for i in range(width):
            out[i] = _truth(a[i] == b[i], a[i], b[i])
    elif op == Op.AND:
        for i in range(width):
            x, y = a[i], b[i]
            out[i] = 0.0 if (x == 0.0) | (y == 0.0) else _truth(True, x, y)
    elif op == Op.OR:
        for i in range(width):
            x, y = a[i], b[i]
            out[i] = 1.0 if (abs(x) > 0.0) | (abs(y) > 0.0) else _truth(False, x, y)
    elif op == Op.NOT:
        for i in range(width):
            out[i] = _truth(a[i] == 0.0, a[i], a[i])
    elif op == Op.WHERE:
        for i in range(width):
            x, y, z = a[i], b[i], c[i]
            out[i] = x if math.isnan(x) else (z if x == 0.0 else y)
    elif op == Op.FLOOR:
        for i in range(width):
            out[i] = np.floor(a[i])
    elif op == Op.CEIL:
        for i in range(width):
            out[i] = np.ceil(a[i])
    else:
        for i in range(width):
            out[i] = _library_function(op, a[i], b[i])


@kernel("i8(i8[:, ::1], f8[::1], f8[:, ::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
@borrows
def run_program(
    code: Integers,
    numbers: Floats,
    registers: Floats,
    plan: Integers,
    parameters: Floats,
    tables: Floats,
    z: Floats,
    results: Floats,
) -> int:
    """Fill `results` (outputs, n), and return how many are NaN. Inputs come from `z` by `transform.load_row`.

    A row of `code` is (operation, target, three operands). `registers` is scratch space with rows of `REGISTER`.
    A target is never also an operand: the compiler's overlap test would send that loop down its scalar path.
    """
    undefined = 0
    for start in range(0, z.shape[1], TILE):
        width = min(TILE, z.shape[1] - start)
        for line in range(code.shape[0]):
            op, target, first = code[line, 0], code[line, 1], code[line, 2]
            if op == Op.LOAD:
                load_row(plan, parameters, tables, z, first, start, registers[target, :width])
            elif op == Op.NUMBER:
                number = numbers[first]
                for i in range(width):
                    registers[target, i] = number
            elif op == Op.STORE:
                for i in range(width):
                    value = registers[first, i]
                    results[target, np.uint64(start + i)] = value
                    undefined += math.isnan(value)
            else:
                second, third = registers[code[line, 3]], registers[code[line, 4]]
                _apply(op, registers[target], registers[first], second, third, width)
    return undefined
