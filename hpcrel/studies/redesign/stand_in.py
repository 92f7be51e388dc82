"""Kriging in the place of a low-fidelity model whose runs are costly, since the task evaluates it millions of times.

Half of its runs fill the ranges. The others gather about the test point and the design point that those lead to.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.studies.redesign.evidence import Evidence, scattered, whole_points
from hpcrel.studies.redesign.model import CheapModel
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Process, Prototype
from hpcrel.surrogate.metamodel import Fitting, WarpedKriging, fit_warped

RUNS_PER_INPUT = 30
# The second half of the runs lies within this share of each design variable's scale.
NEIGHBOURHOOD = 0.1


@dataclass(frozen=True)
class StandIn:
    """`points` (inputs, n) and `values` are the runs of `cheap` so far."""

    cheap: CheapModel
    points: Floats
    values: Floats

    @classmethod
    def spread_out(cls, cheap: CheapModel, evidence: Evidence, count: int) -> "StandIn":
        places = scattered(evidence.box[cheap.rows], count, cheap.space.run.stream("stand-in").generator())
        return cls(cheap, evidence.points, evidence.low)._with(whole_points(cheap.space, cheap.rows, places))

    def refined(self, process: Process, count: int) -> "StandIn":
        space, footing = self.cheap.space, process.footing
        stream = space.run.stream("stand-in", 1)
        lower, upper, scale = np.array([(v.lower, v.upper, v.scale) for v in space.problem.design.values()]).T
        box = np.clip(footing.design + NEIGHBOURHOOD * np.outer([-1, 1], scale), lower, upper).T
        designs, tested = scattered(box, count, stream.generator()), count // 3
        u = footing.u[:, None] + stream.normal(space.dimension, count)
        points = Placement(space, designs).points(u, np.arange(count))
        points[:, :tested] = process.test_points(designs[:, :tested])
        return self._with(points)

    def fitted(self) -> CheapModel:
        """In plain or in logarithmic coordinates, whichever predicts the runs better."""

        def fit() -> WarpedKriging:
            x = self.points[self.cheap.rows]
            fits = [fit_warped(x, self.values, True, Fitting(transform=how), None) for how in ("none", "log")]
            return min(fits, key=lambda each: float(np.abs(np.subtract(*each.leave_one_out())).mean()))

        return replace(self.cheap, stand_in=self.cheap.space.run.step("stand-in", fit))

    def _with(self, points: Floats) -> "StandIn":
        values = self.cheap.space.evaluator.values([self.cheap.name], points)[0]
        kept = np.isfinite(values)
        return StandIn(self.cheap, np.hstack([self.points, points[:, kept]]), np.append(self.values, values[kept]))


def stand_in_error(process: Process, prototype: Prototype) -> float:
    """The larger miss of two new runs: at the test point and at the design point."""
    cheap = process.model.cheap
    points = np.hstack([prototype.point, process.design_point])
    return float(np.abs(cheap.space.evaluator.values([cheap.name], points)[0] - cheap.values(points)).max())
