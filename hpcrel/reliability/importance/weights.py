"""Draw from a proposal and add up the weights of the rare points, in constant memory."""

import hashlib
import math
import operator
from collections.abc import Iterator, Mapping

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.evaluator import FAILED_RUNS
from hpcrel.evaluation.space import Space
from hpcrel.reliability.importance.learning import Proposal
from hpcrel.reliability.influence.failures import MARGIN, Failures, quota, rooms_for
from hpcrel.reliability.intervals import weighted_interval
from hpcrel.reliability.monte_carlo.sampling import run_ahead, samples_per_unit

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

    `failed_at` is the most likely point at which the model gave no value. `kept` are the first points of the
    cautious sums, if an influence is wanted.
    """

    cautious: WeightSums
    hopeful: WeightSums
    failed_at: Floats | None
    kept: Failures | None = None

    def __add__(self, other: "WeightedSample") -> "WeightedSample":
        points = [point for point in (self.failed_at, other.failed_at) if point is not None]
        return WeightedSample(
            cautious=self.cautious + other.cautious,
            hopeful=self.hopeful + other.hopeful,
            failed_at=min(points, key=lambda u: float(u @ u), default=None),
            kept=self.kept + other.kept if self.kept and other.kept else self.kept or other.kept,
        )


def sample(space: Space, event: str, proposal: Proposal, samples: int, stage: int = 0) -> WeightedSample:
    """Stages are independent. Within one, point k is the same however many are drawn."""
    return sample_together(space, {event: proposal}, samples, stage)[event]


def sample_together(
    space: Space, proposals: Mapping[str, Proposal], samples: int, stage: int = 0
) -> dict[str, WeightedSample]:
    """For several events on the same points. Their `proposals` have one mixture."""
    events = list(proposals)
    leading = proposals[events[0]]
    unit_size = min(samples_per_unit(space), LARGEST_UNIT)
    block = min(unit_size, space.block_size, LARGEST_BLOCK)
    rooms = rooms_for(space, events)

    def blocks(unit: int) -> Iterator[Floats]:
        stream = space.run.stream(f"importance {stage}", unit)
        size = min(unit_size, samples - unit * unit_size)
        return (leading.mixture.draw(stream, block)[:, : size - start] for start in range(0, size, block))

    def added(some: list[WeightedSample], others: list[WeightedSample]) -> list[WeightedSample]:
        return list(map(operator.add, some, others))

    def work(unit: int, _: int) -> list[WeightedSample]:
        with space.evaluator.tolerating_failures():
            run_ahead(space, events, blocks, unit, unit_size, samples)
        drawn: list[WeightedSample] = []
        open_rooms = rooms
        for u in blocks(unit):
            more = _weighed(space, proposals, u, open_rooms)
            drawn = added(drawn, more) if drawn else [_if_needed(each, unit * unit_size) for each in more]
            open_rooms = [_open_room(each.kept, unit) for each in drawn]
        return drawn

    def status(so_far: list[WeightedSample]) -> str:
        return f"{'Pf' if leading.side > 0 else '1 - Pf'} {so_far[0].cautious.mean * math.exp(leading.log_scale):.3g}"

    digest = hashlib.sha256(b"".join(array.tobytes() for array in leading.mixture.arrays().values())).hexdigest()
    basis = [space.basis, stage, digest, [[event, each.side, each.log_scale] for event, each in proposals.items()]]
    drawn = space.run.fold("weighted samples", work, added, samples, unit_size, basis=basis, status=status)
    return dict(zip(events, drawn, strict=True))


def _if_needed(first: WeightedSample, before: int) -> WeightedSample:
    """A unit keeps no points if, to judge by its `first` block, the samples `before` it have filled the room."""
    expected = before * first.cautious.hits / first.cautious.samples
    return first.replace(kept=None) if first.kept and expected > MARGIN * first.kept.room else first


def _open_room(kept: Failures | None, unit: int) -> int:
    """0 once the unit has kept its quota."""
    return kept.room if kept and kept.count < quota(kept.room, unit) else 0


def _weighed(space: Space, proposals: Mapping[str, Proposal], u: Floats, rooms: list[int]) -> list[WeightedSample]:
    """Failed runs are tolerated: wide components reach places of no probability, where a model may well break down."""
    with space.evaluator.tolerating_failures():
        values = space.values(list(proposals), u, keep_nan=True)
    space.run.tally[FAILED_RUNS] += int(np.isnan(values).any(axis=0).sum())
    return [
        _sums(proposal, u, row, room) for proposal, row, room in zip(proposals.values(), values, rooms, strict=True)
    ]


def _sums(proposal: Proposal, u: Floats, values: Floats, room: int) -> WeightedSample:
    def rare_side(failing: np.ndarray) -> tuple[Floats, Floats]:
        points = u.compress(failing if proposal.side > 0 else ~failing, axis=1)
        return points, np.exp(np.minimum(proposal.mixture.log_weights(points) - proposal.log_scale, 300))

    points, weights = rare_side(~(values >= 0))
    cautious = WeightSums.of(weights, u.shape[1])
    kept = Failures(u=points[:, :room], weights=weights[:room], room=room, side=proposal.side) if room else None
    undefined = u[:, np.isnan(values)]
    if not undefined.size:
        return WeightedSample(cautious=cautious, hopeful=cautious, failed_at=None, kept=kept)
    nearest = undefined[:, np.square(undefined).sum(axis=0).argmin()]
    hopeful = WeightSums.of(rare_side(values < 0)[1], u.shape[1])
    return WeightedSample(cautious=cautious, hopeful=hopeful, failed_at=nearest, kept=kept)
