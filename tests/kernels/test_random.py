import math

import numpy as np
import pytest
from scipy import stats

from hpcrel.runtime.run import Run
from hpcrel.runtime.streams import Stream
from hpcrel_kernels import normals, random_bits

MASK = 2**64 - 1
# A check fails by chance for one seed in 10^4, so that none needs to be picked.
LEVEL = 1e-4


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0, 0, 0, 0], [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, expected):
    out = np.empty(2, np.uint64)
    random_bits.philox_words(np.array(counter, np.uint64), np.array(key, np.uint64), out)
    assert out.view("<u4").tolist() == expected


def xoshiro(state, count):
    """xoshiro256++ in Python integers."""
    s = list(state)

    def rotate(x, k):
        return (x << k | x >> 64 - k) & MASK

    for _ in range(count):
        yield rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK
        shifted = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)


def test_every_lane_is_a_xoshiro_generator():
    assert list(xoshiro([1, 2, 3, 4], 3)) == [41943041, 58720359, 3588806011781223]
    state = np.random.default_rng(1).integers(0, 2**64, random_bits.STATE_WORDS, np.uint64)
    lanes = state.reshape(4, -1).T[: random_bits.LANES].tolist()
    out = np.empty(40 * random_bits.LANES)
    random_bits.fill_uniform(state, np.empty(random_bits.BATCH, np.uint64), out)
    assert out.reshape(40, -1).T.tolist() == [
        [((word >> 12) + 0.5) / 2**52 for word in xoshiro(lane, 40)] for lane in lanes
    ]


def test_the_layers_of_the_ziggurat_have_equal_areas():
    areas = normals.EDGES[1:-1] * np.diff(normals.HEIGHTS[1:])
    base = normals.TAIL_START * normals.HEIGHTS[1] + math.sqrt(2 * math.pi) * stats.norm.sf(normals.TAIL_START)
    assert areas == pytest.approx(base, rel=1e-9)


def test_normal_numbers_have_the_right_distribution_out_to_beyond_five_sigma():
    stream, block = Stream((1, "test"), 0), np.empty(2**16)
    fine, tail, blocks = np.zeros(800), [], 9000
    for count in range(blocks):
        stream.normal(out=block)
        tail.append(block[np.abs(block) > 3.9])
        if count < 300:
            fine += np.histogram(block, 800, (-4, 4))[0]
    expected = np.diff(stats.norm.cdf(np.linspace(-4, 4, 801)))
    assert stats.chisquare(fine, expected / expected.sum() * fine.sum()).pvalue > LEVEL
    tail = np.concatenate(tail)
    for sigma in (3.9, 4.04, 4.5, 5, 5.5):
        for side in (-1, 1):
            beyond = int((side * tail > sigma).sum())
            assert stats.binomtest(beyond, blocks * block.size, stats.norm.sf(sigma)).pvalue > LEVEL
    assert stats.kstest(np.abs(tail[np.abs(tail) > 5]), stats.truncnorm(5, np.inf).cdf).pvalue > LEVEL


def test_short_draws_are_normal_too():
    draws = np.array([Stream((1, "short"), unit).normal(7) for unit in range(3000)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > LEVEL


def test_units_purposes_seeds_and_lanes_are_independent():
    run, size = Run(), 20_000
    rows = [run.stream("a", unit).normal(size) for unit in (*range(40), 2**32, 2**32 + 1)]
    rows += [run.stream(f"b{number}").normal(size) for number in range(10)]
    for number in range(2, 12):
        with run.seeded(number):
            rows.append(run.stream("a").normal(size))
        with run.independent("replicate", number):
            rows.append(run.stream("a").normal(size))
    rows = np.array([*rows, *run.stream("lanes").normal(size, 128).T])
    assert np.unique(rows).size == rows.size
    for values in (rows, np.abs(rows)):
        scores = np.corrcoef(values)[np.triu_indices(len(rows), 1)] * math.sqrt(size)
        assert stats.kstest(scores, "norm").pvalue > LEVEL
        assert np.abs(scores).max() < stats.norm.isf(LEVEL / 2 / scores.size)


def test_a_stream_depends_only_on_its_seed_purpose_and_unit():
    moved = Run().stream("a", 3)
    moved.normal(1000)
    moved.start(7)
    assert moved.normal(100).tolist() == Run().stream("a", 7).normal(100).tolist()
