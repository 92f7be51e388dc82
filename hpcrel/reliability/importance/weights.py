"""Draw from a proposal and add up the weights of the rare points, in constant memory."""

import hashlib
import math
from functools import reduce

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.evaluator import FAILED_RUNS
from hpcrel.evaluation.space import Space
from hpcrel.reliability.importance.learning import Proposal, tolerant_values
from hpcrel.reliability.intervals import weighted_interval
from hpcrel.reliability.monte_carlo.sampling import samples_per_unit

LARGEST_BLOCK, LARGEST_UNIT = 2**11, 2**16
# Bins of the weights' histogram, in powers of 2 times the proposal's scale.
LOWEST_BIN, BINS = -16, 40


class WeightSums(Record):
    """Of the weights of `hits` points among `samples`, in units of the proposal's scale. `bins` add them up by size."""

    samples: int
    hits: int
    total: float
    squares: float
    largest: float
    bins: Floats

    @classmethod
    def of(cls, weights: Floats, samples: int) -> "WeightSums":
        places = np.clip(np.frexp(weights)[1] - 1 - LOWEST_BIN, 0, BINS - 1)
        return cls(
            samples=samples,
            hits=weights.size,
            total=float(weights.sum()),
            squares=float(np.square(weights).sum()),
            largest=float(weights.max(initial=0.0)),
            bins=np.bincount(places, weights, BINS).astype(np.float64),
        )

    def __add__(self, other: "WeightSums") -> "WeightSums":
        added = {key: value + getattr(other, key) for key, value in self.fields().items()}
        added["largest"] = max(self.largest, other.largest)
        return WeightSums(**added)

    @property
    def mean(self) -> float:
        return self.total / self.samples

    @property
    def effective(self) -> float:
        return self.total**2 / self.squares if self.squares else 0.0

    @property
    def relative_variance(self) -> float:
        """Of one sample: n samples have a relative standard error of √(this / n)."""
        return max(self.samples / self.effective - 1, 0.0) if self.effective else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        return weighted_interval(self.total, self.squares, self.largest, self.samples)


class WeightedSample(Record):
    """The rare side if failed runs count as failures (`cautious`), and if they do not (`hopeful`).

    `failed_at` is the most likely point at which the model gave no value.
    """

    cautious: WeightSums
    hopeful: WeightSums
    failed_at: Floats | None

    def __add__(self, other: "WeightedSample") -> "WeightedSample":
        points = [point for point in (self.failed_at, other.failed_at) if point is not None]
        return WeightedSample(
            cautious=self.cautious + other.cautious,
            hopeful=self.hopeful + other.hopeful,
            failed_at=min(points, key=lambda u: float(u @ u), default=None),
        )


def sample(space: Space, event: str, proposal: Proposal, samples: int, stage: int = 0) -> WeightedSample:
    """Stages are independent. Within one, point k is the same however many are drawn."""
    unit_size = min(samples_per_unit(space), LARGEST_UNIT)
    block = min(unit_size, space.block_size, LARGEST_BLOCK)

    def work(unit: int, size: int) -> WeightedSample:
        stream = space.run.stream(f"importance {stage}", unit)
        blocks = (proposal.mixture.draw(stream, block)[:, : size - start] for start in range(0, size, block))
        return reduce(WeightedSample.__add__, (_weighed(space, event, proposal, u) for u in blocks))

    def status(so_far: WeightedSample) -> str:
        return f"{'Pf' if proposal.side > 0 else '1 - Pf'} {so_far.cautious.mean * math.exp(proposal.log_scale):.3g}"

    digest = hashlib.sha256(b"".join(array.tobytes() for array in proposal.mixture.arrays().values())).hexdigest()
    basis = [event, space.basis, stage, digest, proposal.side, proposal.log_scale]
    return space.run.fold(
        "weighted samples", work, WeightedSample.__add__, samples, unit_size, basis=basis, status=status
    )


def _weighed(space: Space, event: str, proposal: Proposal, u: Floats) -> WeightedSample:
    def sums(failing: np.ndarray) -> WeightSums:
        logs = proposal.mixture.log_weights(u.compress(failing if proposal.side > 0 else ~failing, axis=1))
        return WeightSums.of(np.exp(np.minimum(logs - proposal.log_scale, 300)), u.shape[1])

    values = tolerant_values(space, event, u)
    cautious, undefined = sums(~(values >= 0)), u[:, np.isnan(values)]
    if not undefined.size:
        return WeightedSample(cautious=cautious, hopeful=cautious, failed_at=None)
    space.run.tally[FAILED_RUNS] += undefined.shape[1]
    nearest = undefined[:, np.square(undefined).sum(axis=0).argmin()]
    return WeightedSample(cautious=cautious, hopeful=sums(values < 0), failed_at=nearest)
