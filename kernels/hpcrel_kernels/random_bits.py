"""Random bits: interleaved xoshiro256++ generators, seeded for each unit of work by Philox4x32-10.

Philox (Salmon, Moraes, Dror and Shaw 2011) turns a key and a unit number into unrelated states; xoshiro256++
(Blackman and Vigna 2021) then gives a 64-bit word for a few vector instructions. A state is a flat array of four
rows of `ROW` words: `LANES` generators for bulk draws, and a spare one for the rare extra draws of rejection sampling.
"""

import numpy as np

from hpcrel_kernels.jit import Bits, Floats, inline, kernel
from hpcrel_kernels.vector_math import float_of

LANES = 64
ROW = LANES + 8
STATE_WORDS = 4 * ROW
STEPS = 4
BATCH = 4 * STEPS * LANES
LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)

Word = np.uint64
Four = tuple[Word, Word, Word, Word]


@inline
def philox(c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word) -> tuple[Word, Word, Word, Word]:
    """One block of Philox4x32-10. Each argument and result holds 32 bits."""
    for _ in range(10):
        first = np.uint64(0xD2511F53) * c0
        second = np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (second >> HALF) ^ c1 ^ k0, second & LOW, (first >> HALF) ^ c3 ^ k1, first & LOW
        k0 = (k0 + np.uint64(0x9E3779B9)) & LOW
        k1 = (k1 + np.uint64(0xBB67AE85)) & LOW
    return c0, c1, c2, c3


@kernel("void(u8[::1], u8[::1], u8[::1])")
def philox_words(counter: Bits, key: Bits, out: Bits) -> None:
    """Fill `out` with Philox blocks, two words each, counting up from `counter` (4 x 32 bits) under `key` (2)."""
    for block in range(out.size // 2):
        first = (counter[0] + np.uint64(block)) & LOW
        a, b, c, d = philox(first, counter[1], counter[2], counter[3], key[0], key[1])
        out[2 * block] = a | (b << HALF)
        out[2 * block + 1] = c | (d << HALF)


@inline
def _rotate(word: Word, places: int) -> Word:
    return (word << np.uint64(places)) | (word >> np.uint64(64 - places))


@inline
def _advance(state: Four) -> tuple[Word, Four]:
    s0, s1, s2, s3 = state
    word = _rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    return word, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), _rotate(s3, 45))


@inline
def _load(state: Bits, lane: int) -> Four:
    return state[lane], state[ROW + lane], state[2 * ROW + lane], state[3 * ROW + lane]


@inline
def _store(state: Bits, lane: int, four: Four) -> None:
    state[lane], state[ROW + lane], state[2 * ROW + lane], state[3 * ROW + lane] = four


@inline
def spare_word(state: Bits) -> Word:
    word, four = _advance(_load(state, LANES))
    _store(state, LANES, four)
    return word


@inline
def fill_words(state: Bits, words: Bits, count: int) -> None:
    """Fill the first `count` words, rounded up to whole rounds, in each of which a lane takes `STEPS` steps."""
    for turn in range((count + STEPS * LANES - 1) // (STEPS * LANES)):
        for lane in range(LANES):
            four = _load(state, lane)
            for step in range(STEPS):
                words[np.uint64((turn * STEPS + step) * LANES + lane)], four = _advance(four)
            _store(state, lane, four)


@inline
def one_to_two(word: Word) -> float:
    """The top 52 bits as a number in [1, 2). Unlike a conversion from an integer, this vectorises with AVX2."""
    return float(float_of(np.int64(word >> np.uint64(12)) | 0x3FF0000000000000))


@inline
def open_unit(word: Word) -> float:
    """A uniform number strictly between 0 and 1."""
    return one_to_two(word) - (1 - 2.0**-53)


@kernel("void(u8[::1], u8[::1], f8[::1])")
def fill_uniform(state: Bits, words: Bits, out: Floats) -> None:
    """Fill `out` with uniform numbers on (0, 1). `words` is scratch space of `BATCH` words."""
    for start in range(0, out.size, BATCH):
        count = min(BATCH, out.size - start)
        fill_words(state, words, count)
        for i in range(count):
            out[np.uint64(start + i)] = open_unit(words[i])
