"""The conservative reliability index (CRI): the target, raised to pay for parameters estimated from few samples.

Its excess over the target is the epistemic reliability index (ERI) of Ito, Kim and Kogiso (2018).
"""

import math
from typing import Literal

import numpy as np
from scipy import special

from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Probability, Settings
from hpcrel.evaluation.space import Space
from hpcrel.reliability.form import Form
from hpcrel.reliability.surface import FARTHEST

ITO_WARNING = (
    'sampling_rule "ito" is the rule as published: in repeated sampling it achieves about 79% confidence where it '
    'claims 90%, and less with many variables; "tolerance" achieves what it claims'
)


class ConservativeIndex(Record):
    cri: float
    warnings: tuple[str, ...] = ()


class SamplingRule(Settings):
    """How few samples raise a target. `realisations` is the number of draws for the rules that draw."""

    sampling_rule: Literal["tolerance", "ito"] = "tolerance"
    confidence: Probability = 0.9
    realisations: Count = 1_000_000

    def conservative_index(self, space: Space, event: str, target: float) -> ConservativeIndex:
        """For one event at the design of `space`."""
        used = space.evaluator.compiler.inputs_used(event)
        sizes = {name: size for name, size in space.problem.sample_sizes.items() if name in used}
        if not sizes:
            return ConservativeIndex(cri=target)
        warnings = [
            f"the conservative index is exact for normal variables, and only approximate for {name}"
            for name in sizes
            if space.problem.variables[name].distribution != "normal"
        ]
        if self.sampling_rule == "tolerance":
            cri = tolerance_factor(target, min(sizes.values()), self.confidence)
        else:
            cri = space.run.step("ito", lambda: self._published_index(space, event, target))
        if not 0 < cri < FARTHEST:
            raise InputError(
                f"{min(sizes.values())} measurements at confidence {self.confidence:g} turn the target of {event} into "
                f"an index of {cri:.3g}, which cannot be designed for; measure more parts, or change the confidence"
            )
        return ConservativeIndex(cri=cri, warnings=tuple(warnings))

    def _published_index(self, space: Space, event: str, target: float) -> float:
        """Raise the index until the worst point, re-measured under drawn parameters, is far enough often enough."""
        generator = space.run.stream("ito").generator()
        draws = {
            space.names.index(name): (
                generator.standard_normal(self.realisations) / math.sqrt(size),
                generator.chisquare(size - 1, self.realisations) / (size - 1),
            )
            for name, size in space.problem.sample_sizes.items()
        }
        index = target
        for _ in range(100):
            worst = Form().target_points(space, {event: index})[0].u
            squares = sum(
                (u - draws[row][0]) ** 2 / draws[row][1] if row in draws else u**2 for row, u in enumerate(worst)
            )
            change = target - math.sqrt(np.quantile(squares, 1 - self.confidence))
            index += change
            if abs(change) < 1e-6:
                break
        return index


def tolerance_factor(target: float, size: int, confidence: float) -> float:
    """The one-sided normal tolerance factor T⁻¹(c; n - 1, β√n) / √n, with T the noncentral t law."""
    return float(special.nctdtrit(size - 1, target * math.sqrt(size), confidence)) / math.sqrt(size)
