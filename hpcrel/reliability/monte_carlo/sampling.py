"""An endless, numbered sequence of standard normal samples, and how to cut it into units of work."""

from collections.abc import Iterator

from hpcrel.base.arrays import Floats, aligned_empty
from hpcrel.evaluation.space import Space


def normal_blocks(space: Space, purpose: str, start: int, stop: int) -> Iterator[Floats]:
    """Samples `start` to `stop` in blocks (dimension, n), each of which the next overwrites.

    Every block has a stream of its own, so sample k is the same however the sequence is cut.
    """
    size = space.block_size
    stream, block = space.run.stream(purpose), aligned_empty(space.dimension, size)
    for first in range(start - start % size, stop, size) if start < stop else ():
        stream.start(first // size)
        stream.normal(out=block)
        yield block[:, max(start - first, 0) : stop - first]


def samples_per_unit(space: Space) -> int:
    """Long enough to hide a unit's overhead, short enough for frequent checkpoints. It depends on the problem alone."""
    sources = space.evaluator.sources.values()
    if space.evaluator.costly:
        return 4096
    if not all(source.vectorized for source in sources):
        return 256
    return min(space.block_size, 4096) if sources else 32 * space.block_size
