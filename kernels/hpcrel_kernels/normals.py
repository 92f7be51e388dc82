"""Standard normal numbers by a ziggurat of 1024 layers (Marsaglia and Tsang 2000), exact in the tails.

The layer and the abscissa come from separate bits of one word, which avoids the flaw found by Doornik (2005).
"""

import math

import numpy as np

from hpcrel_kernels.jit import Bits, Floats, helper, kernel
from hpcrel_kernels.random_bits import BATCH, LANES, fill_words, next_word, open_unit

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
WIDTHS = EDGES * 2.0**-52


@helper
def _beyond_the_core(state: Bits, layer: int, x: float) -> float:
    """Settle the 0.4% of draws that fall in a wedge or in the tail."""
    while True:
        if layer == 0:
            while True:
                excess = -math.log(open_unit(next_word(state, LANES))) / TAIL_START
                if -2.0 * math.log(open_unit(next_word(state, LANES))) > excess * excess:
                    return math.copysign(TAIL_START + excess, x)
        height = HEIGHTS[layer] + open_unit(next_word(state, LANES)) * (HEIGHTS[layer + 1] - HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        word = np.int64(next_word(state, LANES))
        layer = int(word & (LAYERS - 1))
        x = (word >> 11) * WIDTHS[layer]
        if abs(x) < EDGES[layer + 1]:
            return x


@kernel("void(u8[::1], u8[::1], f8[::1])")
def fill_normal(state: Bits, words: Bits, out: Floats) -> None:
    """Fill `out` with standard normal numbers. `words` is scratch space of `BATCH` words."""
    for start in range(0, out.size, BATCH):
        count = min(BATCH, out.size - start)
        fill_words(state, words, count)
        for i in range(count):
            word = np.int64(words[i])
            layer = int(word & (LAYERS - 1))
            x = (word >> 11) * WIDTHS[layer]
            if not abs(x) < EDGES[layer + 1]:
                x = _beyond_the_core(state, layer, x)
            out[np.uint64(start + i)] = x
