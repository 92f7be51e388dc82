"""The variables' laws at many designs as `Realisations`, where the design moves them only in location and scale."""

import math
from collections.abc import Mapping

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.families import Family
from hpcrel.epistemic.few_samples.realised import Layout, Realisations
from hpcrel.evaluation.moving_laws import moving_parameters, stated_means
from hpcrel.model.discrete_laws import ConstantLaw
from hpcrel.model.laws import LognormalLaw
from hpcrel.model.truncation import ExtremeLaw


class MovingLaws:
    """`supported` says whether every law that depends on the design can be moved so."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        space = layout.space
        moving = moving_parameters(space.problem)
        self.rows = {name: space.names.index(name) for name, _ in moving}
        self.supported = all(
            name not in space.problem.conditions
            and not isinstance(space.laws[name], ExtremeLaw | ConstantLaw)
            and _can_move(layout.families[self.rows[name]], key, space.parameters[name])
            for name, key in moving
        )

    def at(self, designs: Floats) -> tuple[Realisations, Floats]:
        """The laws at `designs` (design variables, n), and the points (inputs, n) with every variable at its mean."""
        layout = self.layout
        space = layout.space
        centres, spreads = (np.repeat(each, designs.shape[1], axis=1) for each in layout.frame)
        means, moved = stated_means(space, designs)
        for name, row in self.rows.items():
            family = layout.families[row]
            given = space.parameters[name]
            nominal_mean, nominal_std = family.parent.moments
            mean = moved.get((name, "mean"), nominal_mean)
            std = moved.get((name, "std"), nominal_std)
            if "cov" in given:
                std = moved.get((name, "cov"), given["cov"]) * np.abs(mean)
            with np.errstate(all="ignore"):
                centres[row], spreads[row] = _frame(family, mean, np.where(std > 0, std, np.nan))
            # What a truncation adds to the mean grows with the spread.
            means[row] = mean + (space.moments[name][0] - nominal_mean) * std / nominal_std
        return Realisations(layout, centres, spreads, np.ascontiguousarray(designs)), means


def _can_move(family: Family, key: str, given: Mapping[str, float]) -> bool:
    if key not in ("mean", "std", "cov") or "characteristic" in given:
        return False
    if family.link.lower == -math.inf or isinstance(family.parent, LognormalLaw):
        return True
    keeps_its_shape = family.scale_only or ("cov" in given and not family.link.lower)
    return key == "mean" and family.link.upper == math.inf and keeps_its_shape


def _frame(family: Family, mean: Floats | float, std: Floats) -> tuple[Floats | float, Floats | float]:
    lower = family.link.lower
    if lower == -math.inf:
        return mean, std
    if isinstance(family.parent, LognormalLaw):
        variance = np.log1p((std / (mean - lower)) ** 2)
        return np.log(mean - lower) - variance / 2, np.sqrt(variance)
    return family.centre + np.log((mean - lower) / (family.parent.moments[0] - lower)), family.spread
