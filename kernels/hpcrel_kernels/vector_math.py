"""exp, log and sine without branches or library calls, so that loops over them vectorise. All are within 2 ulp.

Numba's wheels have no vector maths library: one call of `math.exp` makes a whole loop scalar.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcrel_kernels.jit import inline

LOG2_HIGH = 0.6931471803691238  # ends in zero bits, so that its product with an exponent is exact
LOG2_LOW = 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
ROUNDER_BITS = 0x4338000000000000
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Terms in pairs, highest first: two coefficients at a time halve the chain of dependent operations.
EXP_SERIES = tuple((1 / math.factorial(k + 1), 1 / math.factorial(k)) for k in range(12, 0, -2))
ATANH_SERIES = tuple((2 / (2 * k + 3), 2 / (2 * k + 1)) for k in range(9, 0, -2))
SINE_SERIES = tuple((1 / math.factorial(k + 2), -1 / math.factorial(k)) for k in range(15, 0, -4))
COSINE_SERIES = tuple((1 / math.factorial(k + 2), -1 / math.factorial(k)) for k in range(14, 0, -4))
# π/2 in three parts. The first two have 33 bits, so their products with the quarter turns of an angle are exact.
HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
LARGEST_ANGLE = 1e5


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    double = ir.DoubleType()
    function = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
    return builder.call(function, arguments)


bits_of = intrinsic(lambda context, value: (types.int64(types.float64), _bitcast))
float_of = intrinsic(lambda context, bits: (types.float64(types.int64), _bitcast))
# a*b + c, fused wherever the processor can, alike in scalar and in vector code.
multiply_add = intrinsic(lambda context, a, b, c: (types.float64(*[types.float64] * 3), _multiply_add))


@inline
def _polynomial(pairs: tuple[tuple[float, float], ...], x: float) -> float:
    value: float = multiply_add(pairs[0][0], x, pairs[0][1])
    for odd, even in pairs[1:]:
        value = multiply_add(value, x * x, multiply_add(odd, x, even))
    return value


@inline
def exp(x: float) -> float:
    bounded = -746.0 if x < -746.0 else x
    bounded = 710.0 if bounded > 710.0 else bounded
    rounded = multiply_add(bounded, 1.4426950408889634, ROUNDER)
    power = rounded - ROUNDER
    rest = multiply_add(power, -LOG2_LOW, multiply_add(power, -LOG2_HIGH, bounded))
    value: float = 1.0 + multiply_add(_polynomial(EXP_SERIES, rest), rest * rest, rest)
    # Two factors, because 2**power alone would overflow or be subnormal at the ends of the range.
    biased = (bits_of(rounded) - ROUNDER_BITS + 2046) & 0xFFF
    half = biased >> 1
    value *= float_of(half << 52)
    value *= float_of((biased - half) << 52)
    return value


@inline
def log(x: float) -> float:
    subnormal = x < 2.2250738585072014e-308
    bits = bits_of(x * 2.0**54 if subnormal else x)
    biased = ((bits - ROOT_HALF_BITS + (1023 << 52)) >> 52) & 0xFFF
    fraction = float_of(bits - ((biased - 1023) << 52)) - 1.0
    power = float_of(ROUNDER_BITS + biased) - ROUNDER - (1077.0 if subnormal else 1023.0)
    ratio = fraction / (2.0 + fraction)
    square = ratio * ratio
    series = _polynomial(ATANH_SERIES, square)
    correction = multiply_add(ratio, series * square - fraction, power * LOG2_LOW)
    value: float = multiply_add(power, LOG2_HIGH, fraction + correction)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@inline
def sine(x: float, quarters: int) -> float:
    """sin(x + quarters π/2), for |x| up to `LARGEST_ANGLE`."""
    rounded = multiply_add(x, 2 / math.pi, ROUNDER)
    turns = rounded - ROUNDER
    rest = multiply_add(turns, -HALF_PI[0], x)
    rest = multiply_add(turns, -HALF_PI[1], rest)
    rest = multiply_add(turns, -HALF_PI[2], rest)
    square = rest * rest
    odd: float = multiply_add(_polynomial(SINE_SERIES, square), square * rest, rest)
    even: float = multiply_add(_polynomial(COSINE_SERIES, square), square, 1.0)
    quadrant = bits_of(rounded) + quarters
    value = even if quadrant & 1 else odd
    return -value if quadrant & 2 else value
