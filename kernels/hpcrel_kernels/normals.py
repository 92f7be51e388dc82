"""Standard normal numbers by a ziggurat of 1024 layers (Marsaglia and Tsang 2000), exact in the tails.

The layer and the abscissa come from separate bits of one word, which avoids the flaw found by Doornik (2005).
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from hpcrel_kernels.jit import Bits, Floats, borrows, inline, kernel
from hpcrel_kernels.random_bits import BATCH, Word, fill_words, one_to_two, open_unit, spare_word

LAYERS = 1024
GROUP = 16
TAIL_START = 4.038849846109504  # the value for which layers of equal area end exactly at the mode


def _layer_edges() -> Floats:
    height = math.exp(-0.5 * TAIL_START**2)
    area = TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(TAIL_START / math.sqrt(2))
    edges = [area / height, TAIL_START]
    for _ in range(LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _layer_edges()
HEIGHTS = np.array([math.exp(-0.5 * edge**2) for edge in EDGES])


@inline
def _draw(state: Bits, word: Word) -> float:
    """The whole method for one word. Only the 0.4% of draws that fall in a wedge or in the tail need it."""
    while True:
        layer = np.int64(word) & (LAYERS - 1)
        x: float = (2 * one_to_two(word) - 3) * EDGES[layer]
        if abs(x) < EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                excess = -math.log(open_unit(spare_word(state))) / TAIL_START
                if -2.0 * math.log(open_unit(spare_word(state))) > excess * excess:
                    return math.copysign(TAIL_START + excess, x)
        height = HEIGHTS[layer] + open_unit(spare_word(state)) * (HEIGHTS[layer + 1] - HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        word = spare_word(state)


def _emit_core_draws(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Vector code written out, because the compiler will not vectorise table look-ups without fast gathers."""
    words, edges, out = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:3], arguments, strict=False)
    )
    first, whole, real = arguments[3], ir.IntType(64), ir.DoubleType()
    wholes, reals = ir.VectorType(whole, GROUP), ir.VectorType(real, GROUP)

    def at(array: Any, index: Any, kind: Any) -> Any:
        return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())

    def shuffle(left: Any, right: Any, order: range) -> Any:
        return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(list(order)))

    # One load fetches a layer's own edge and the next, which bounds its core.
    parts = []
    for k in range(GROUP):
        layer = builder.and_(builder.load(at(words, builder.add(first, whole(k)), whole)), whole(LAYERS - 1))
        parts.append(builder.load(at(edges, layer, ir.VectorType(real, 2)), align=8))
    while len(parts) > 2:
        parts = [shuffle(a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    outer, inner = (shuffle(parts[0], parts[1], range(side, 2 * GROUP, 2)) for side in (0, 1))
    top = builder.lshr(builder.load(at(words, first, wholes), align=8), wholes([12] * GROUP))
    two_to_four = builder.bitcast(builder.or_(top, wholes([1 << 62] * GROUP)), reals)
    x = builder.fmul(builder.fsub(two_to_four, reals([3.0] * GROUP)), outer)
    builder.store(x, at(out, first, reals), align=8)
    size = builder.bitcast(builder.and_(builder.bitcast(x, wholes), wholes([2**63 - 1] * GROUP)), reals)
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">=", size, inner), ir.IntType(GROUP)), whole)


# Turns GROUP words from `first` on into draws within their layers. Bit k of the result says that draw k left the core.
_core_draws = intrinsic(
    lambda context, words, edges, out, first: (types.int64(words, edges, out, types.int64), _emit_core_draws)
)


@kernel("void(u8[::1], u8[::1], f8[::1])")
@borrows
def fill_normal(state: Bits, words: Bits, out: Floats) -> None:
    """Fill `out` with standard normal numbers. `words` is scratch space of 2 `BATCH` words."""
    for start in range(0, out.size, BATCH):
        count, values, noted = min(BATCH, out.size - start), out[start:], BATCH
        fill_words(state, words, count)
        # The groups with a draw outside its core are noted behind the words, without a branch to mispredict.
        for group in range(count // GROUP):
            outside = _core_draws(words, EDGES, values, group * GROUP)
            words[np.uint64(noted)] = (group << GROUP) | outside
            noted += outside != 0
        for note in words[BATCH:noted]:
            outside = np.int64(note) & (2**GROUP - 1)
            while outside:
                place = (np.int64(note) >> GROUP) * GROUP + trailing_zeros(outside)
                values[place] = _draw(state, words[place])
                outside &= outside - 1
        for place in range(count - count % GROUP, count):
            values[place] = _draw(state, words[place])
