"""One unit of a level: chains that grow from seeds by adaptive conditional sampling (Papaioannou et al. 2015).

A proposal keeps the standard normal law, so only the threshold rejects, and the dimension does not matter. Each
coordinate's step is the seeds' spread in it times a common reach, which is steered by the share of moves accepted.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.program import aligned_empty
from hpcrel.runtime.streams import Stream
from hpcrel_kernels.chains import accept, gather, propose

# The values (n), free of NaN, of points u (dimension, n). Particles are driven to low ones.
Score = Callable[[Floats], Floats]

ACCEPTANCE = 0.4
# Steering by fewer chains than this is damped: a chain that sets its own step is biased.
STEERING_CHAINS = 100


class Chains:
    """Particles `first` to `first + size` of every level in turn, in the same memory."""

    def __init__(self, dimension: int, first: int, size: int) -> None:
        self.dimension, self.first, self.size = dimension, first, size
        self.scores = aligned_empty(1, size)[0]
        self.proposals = self.moves = 0
        self.reach = 1.0
        self._memory = np.empty(0)

    def _arrange(self, ancestors: Floats) -> None:
        chains = ancestors.size
        steps = -(-self.size // chains)
        if self._memory.size < (needed := steps * self.dimension * chains):
            self._memory = aligned_empty(1, needed + needed // 8)[0]
        self._states, self._ancestors = self._memory[:needed].reshape(steps, self.dimension, chains), ancestors

    def scatter(self, score: Score, stream: Stream) -> None:
        """Draw independent particles, each the ancestor of a family."""
        self._arrange(np.arange(self.first, self.first + self.size, dtype=np.float64))
        self.scores[:] = score(stream.normal(out=self._states[0]))
        self.proposals, self.moves = self.size, self.size

    def grow(
        self, seeds: Floats, score: Score, limit: float, spreads: Floats, reach: float, stream: Stream, rescore: bool
    ) -> None:
        """Fill the unit with chains that start at `seeds`, rows as of `below`, and stay below `limit`."""
        chains, longest = len(seeds), 1 / float(spreads.min(initial=1.0))
        assert 0 < chains <= self.size  # the kernels check no bounds
        self._arrange(seeds[:, -1].copy())
        states, noise = self._states, aligned_empty(1, self.dimension * chains)[0]
        states[0] = seeds[:, :-2].T
        self.scores[:chains] = score(states[0]) if rescore else seeds[:, -2]
        self.proposals, self.moves = self.size - chains, 0
        gain = 2.5 * min(1.0, chains / STEERING_CHAINS)
        for step in range(1, len(states)):
            width = min(chains, self.size - step * chains)
            proposed = stream.normal(out=noise[: self.dimension * width].reshape(self.dimension, width))
            propose(states[step - 1], spreads, reach, proposed)
            moves = accept(states, self.scores, step, proposed, score(proposed), limit)
            self.moves += moves
            reach = min(longest, reach * math.exp(gain * (moves - ACCEPTANCE * width) / chains / math.sqrt(step)))
        self.reach = max(reach, 1e-12)

    def count_below(self, limit: float) -> int:
        return int(np.count_nonzero(self.scores < limit))

    def below(self, limit: float) -> tuple[Floats, Floats]:
        """The particles below `limit` as rows (u, score, ancestor), and the sums (2, dimension) of u and of u²."""
        rows, sums = np.empty((self.count_below(limit), self.dimension + 2)), np.zeros((2, self.dimension))
        gather(self._states, self.scores, self._ancestors, limit, rows, sums)
        return rows, sums
