"""Standard normal numbers by a ziggurat of 1024 layers (Marsaglia and Tsang 2000), exact in the tails.

The layer and the abscissa come from separate bits of one word, which avoids the flaw found by Doornik (2005).
"""

import math

import numpy as np

from hpcrel_kernels.jit import Bits, Floats, borrows, inline, kernel
from hpcrel_kernels.random_bits import BATCH, Word, fill_words, one_to_two, open_unit, spare_word

LAYERS = 1024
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
def _signed_unit(word: Word) -> float:
    return 2 * one_to_two(word) - 3


@inline
def _beyond_the_core(state: Bits, layer: int, x: float) -> float:
    """Settle one of the 0.4% of draws that fall in a wedge or in the tail."""
    while True:
        if layer == 0:
            while True:
                excess = -math.log(open_unit(spare_word(state))) / TAIL_START
                if -2.0 * math.log(open_unit(spare_word(state))) > excess * excess:
                    return math.copysign(TAIL_START + excess, x)
        height = HEIGHTS[layer] + open_unit(spare_word(state)) * (HEIGHTS[layer + 1] - HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        word = spare_word(state)
        layer = int(np.int64(word) & (LAYERS - 1))
        x = _signed_unit(word) * EDGES[layer]
        if abs(x) < EDGES[layer + 1]:
            return x


@inline
def _scale(words: Bits, values: Floats, i: Word, outside: int) -> int:
    """Scale a value to its layer. If it leaves the core, add it to the list that follows the words."""
    layer = words[i] & np.uint64(LAYERS - 1)
    values[i] = x = values[i] * EDGES[layer]
    if abs(x) < EDGES[layer + np.uint64(1)]:
        return outside
    words[np.uint64(BATCH + outside)] = i
    return outside + 1


@kernel("void(u8[::1], u8[::1], f8[::1])")
@borrows
def fill_normal(state: Bits, words: Bits, out: Floats) -> None:
    """Fill `out` with standard normal numbers. `words` is scratch space of 2 `BATCH` words."""
    for start in range(0, out.size, BATCH):
        count, values, outside = min(BATCH, out.size - start), out[start:], 0
        fill_words(state, words, count)
        for i in range(count):
            values[i] = _signed_unit(words[i])
        # Table look-ups keep this loop scalar. It is unrolled, and free of calls, which would spill its registers.
        for group in range(count // 8):
            for i in range(8):
                outside = _scale(words, values, np.uint64(8 * group + i), outside)
        for i in range(count - count % 8, count):
            outside = _scale(words, values, np.uint64(i), outside)
        for place in words[BATCH : BATCH + outside]:
            values[place] = _beyond_the_core(state, int(np.int64(words[place]) & (LAYERS - 1)), values[place])
