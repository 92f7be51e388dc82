"""The variables' laws at many designs at once, where the design moves them only in location and scale."""

import math
from collections.abc import Mapping

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.families import Family
from hpcrel.epistemic.few_samples.realised import Layout, Realisations
from hpcrel.evaluation.compiler import Part
from hpcrel.model.laws import LognormalLaw


class MovingLaws:
    """`supported` says whether every law that depends on the design can be moved so."""

    def __init__(self, layout: Layout) -> None:
        self.layout, space = layout, layout.space
        problem = space.problem
        self.formulas: dict[tuple[int, str], str] = {
            (row, key): text
            for row, name in enumerate(space.names)
            for key, text in problem.variables[name].parameters.items()
            if isinstance(text, str) and not problem.design.keys().isdisjoint(problem.underlying_names(text))
        }
        self.given = {row: space.parameters[space.names[row]] for row, _ in self.formulas}
        self.supported = all(_can_move(layout.families[row], key, self.given[row]) for row, key in self.formulas)

    def at(self, designs: Floats) -> tuple[Realisations, Floats]:
        """The laws at `designs` (design variables, n), and the points (inputs, n) with every variable at its mean."""
        layout, count = self.layout, designs.shape[1]
        centres, spreads, means = (np.repeat(each, count, axis=1) for each in (*layout.frame, layout.space.mean_point))
        means[layout.space.dimension :] = designs
        outputs = [Part("formula", text) for text in self.formulas.values()]
        values = layout.space.evaluator.values(outputs, means, keep_nan=True) if outputs else means[:0]
        computed = dict(zip(self.formulas, values, strict=True))
        for row, given in self.given.items():
            family = layout.families[row]
            nominal_mean, nominal_std = family.parent.moments
            mean, std = computed.get((row, "mean"), nominal_mean), computed.get((row, "std"), nominal_std)
            if "cov" in given:
                std = computed.get((row, "cov"), given["cov"]) * np.abs(mean)
            with np.errstate(all="ignore"):
                centres[row], spreads[row] = _frame(family, mean, np.where(std > 0, std, np.nan))
            means[row] = mean + (means[row] - nominal_mean) * std / nominal_std
        return Realisations(layout, centres, spreads, np.ascontiguousarray(designs)), means


def _can_move(family: Family, key: str, given: Mapping[str, float]) -> bool:
    if key not in ("mean", "std", "cov"):
        return False
    if family.link.lower == -math.inf or isinstance(family.parent, LognormalLaw):
        return True
    return (
        key == "mean"
        and family.link.upper == math.inf
        and (family.scale_only or ("cov" in given and not family.link.lower))
    )


def _frame(family: Family, mean: Floats | float, std: Floats) -> tuple[Floats | float, Floats | float]:
    lower = family.link.lower
    if lower == -math.inf:
        return mean, std
    if isinstance(family.parent, LognormalLaw):
        variance = np.log1p((std / (mean - lower)) ** 2)
        return np.log(mean - lower) - variance / 2, np.sqrt(variance)
    return family.centre + np.log((mean - lower) / (family.parent.moments[0] - lower)), family.spread
