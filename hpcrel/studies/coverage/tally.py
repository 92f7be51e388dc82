"""The outcomes of many data sets, in constant memory."""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.epistemic.few_samples.index_tally import IndexTally, add_each
from hpcrel.studies.coverage.repeated_design import Outcomes

# A design meets its target only to the optimiser's tolerance, even where the parameters are known.
OPTIMISER_ERROR = 2e-4


class CoverageTally(Record):
    """`indices` has a tally for each event and a last for their least excess. `sums` are over the `designs` found: of
    each event's raised target, then of the objective."""

    indices: list[IndexTally]
    designs: int
    infeasible: int
    sums: Floats

    def __add__(self, other: "CoverageTally") -> "CoverageTally":
        return CoverageTally(
            indices=add_each(self.indices, other.indices),
            designs=self.designs + other.designs,
            infeasible=self.infeasible + other.infeasible,
            sums=self.sums + other.sums,
        )


def counted(found: Outcomes, targets: Floats) -> CoverageTally:
    indices = [
        IndexTally.of(row, target, target - OPTIMISER_ERROR)
        for row, target in zip(found.achieved, targets.tolist(), strict=True)
    ]
    indices.append(IndexTally.of((found.achieved - targets[:, None]).min(axis=0), 0.0, -OPTIMISER_ERROR))
    designed = ~np.isnan(found.objectives)
    sums = np.vstack([found.raised, found.objectives])[:, designed].sum(axis=1)
    return CoverageTally(
        indices=indices, designs=int(designed.sum()), infeasible=int(found.infeasible.sum()), sums=sums
    )
