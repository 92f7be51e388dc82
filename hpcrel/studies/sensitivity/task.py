"""`task = "sensitivity"`: the first-order and total Sobol' indices of each limit state, at the starting design."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.check import marked
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.monte_carlo.method import MonteCarlo
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import Task
from hpcrel.runtime.run import Run
from hpcrel.studies.sensitivity.groups import Group, independent_groups
from hpcrel.studies.sensitivity.pick_freeze import PickFreeze, PickFreezeSums
from hpcrel.studies.sensitivity.records import SensitivityEstimate, SensitivityResult, SobolIndices

Z95 = float(special.ndtri(0.975))
# A spread below this share of the mean is what rounding makes of a constant.
ROUNDING = 1e-14
# The intervals need sums of fourth powers, which floating point holds for spreads between these.
LEAST_STD, GREATEST_STD = 1e-70, 1e70
# With fewer effective samples, (Σv)²/Σv², the variance is not known to a tenth, and its error is far from normal.
FEWEST_EFFECTIVE = 100


class Sensitivity(Task):
    name = "sensitivity"
    default_method = "monte-carlo"

    def check(self, problem: Problem) -> None:
        needs = "Sobol' indices need one law of probability for each variable"
        for name, key in problem.ranges:
            raise InputError(f"{needs}; give a number, or sweep the ends of the range", f"variables.{name}.{key}")
        for name in problem.names_of("observed"):
            raise InputError(f"{needs}; give these data a distribution to fit", f"variables.{name}")
        for name in problem.names_of("uncertain"):
            raise InputError(f"{needs}, not a degree of belief; state a distribution", f"variables.{name}")
        if problem.evidence:
            raise InputError(
                "it makes the variables dependent, which Sobol' indices cannot take; leave it out for the indices "
                'before the evidence, or see what it changes with task = "reliability"',
                "evidence",
            )
        if not isinstance(self.method, MonteCarlo):
            raise InputError(
                'Sobol\' indices pair samples, so they need "monte-carlo"; for a costly model add a surrogate',
                "analysis.method",
            )
        super().check(problem)

    @property
    def _samples(self) -> int:
        assert isinstance(self.method, MonteCarlo)
        return self.method.samples

    def work(self, problem: Problem) -> str:
        inputs = len(problem.stated.variables)
        return f"{self._samples:,} samples, each of up to {inputs + 2:,} evaluations"

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(region="start", needs_scatter=True)

    def solve(self, problem: Problem, run: Run) -> Result:
        space = Space(Evaluator(problem, run))
        groups = independent_groups(space)
        if space.evaluator.costly and "samples" not in self.method.model_fields_set:
            raise InputError(
                f"the default would take up to {self._samples * (len(groups) + 2):,} runs of a costly model; add a "
                "surrogate, or state the number of samples",
                "analysis.samples",
            )
        events = whole_events(problem)
        sampler = PickFreeze(space, events, groups)
        sums = sampler.sums(self._samples)
        return SensitivityResult(
            task=self.name,
            status="converged",
            design=space.design,
            limit_states={event: self._estimate(sampler, sums, row, groups) for row, event in enumerate(events)},
            groups={group.name: group.stated for group in groups if len(group.stated) > 1},
            notices=tuple(_notices(problem, groups)),
        )

    def _estimate(self, sampler: PickFreeze, sums: PickFreezeSums, row: int, groups: Sequence[Group]) -> Estimate:
        samples = self._samples
        variances, variance_squares = sums.variance(row)
        estimate = SensitivityEstimate(
            method=self.method.name,
            pf=None,
            beta=None,
            evaluations=samples * sampler.evaluations_per_sample(row),
            sobol={},
            mean=float(sums.values[row]) / samples,
            std=math.sqrt(variances / samples),
            samples=samples,
        )
        if estimate.std <= ROUNDING * abs(estimate.mean):
            text = f"it is {estimate.mean:.6g} at all {samples:,} samples, so there is no variance to share out"
            return estimate.noting(Notice("no-variance", text))
        if not LEAST_STD < estimate.std < GREATEST_STD:
            raise ModelError(
                f"limit state {sampler.events[row]} has a spread of {estimate.std:.3g}, too extreme for Sobol' "
                "indices in floating point; change its units, or take a logarithm"
            )
        shares, errors = sums.indices(row)
        bounded = np.clip([shares, shares - Z95 * errors, shares + Z95 * errors], 0, 1)
        sobol = {
            group.name: SobolIndices(
                first=first[0], first_ci95=(first[1], first[2]), total=total[0], total_ci95=(total[1], total[2])
            )
            for group, (first, total) in zip(groups, np.moveaxis(bounded, 0, -1).tolist(), strict=True)
        }
        estimate = estimate.replace(sobol=sobol)
        effective = variances**2 / variance_squares
        if effective >= FEWEST_EFFECTIVE:
            return estimate
        text = (
            f"about {effective:.0f} of the {samples:,} samples carry the variance, too few to trust the indices or "
            "their intervals; raise samples, and if that does not help, g may have no finite variance"
        )
        return marked(estimate, "unchecked", [Notice("unchecked", text)])


def whole_events(problem: Problem) -> list[str]:
    """A limit state that is a vector counts as the least of its elements, which get no indices of their own."""
    return [event for event in problem.events if problem.vectors.whole(event) == event]


def _notices(problem: Problem, groups: Sequence[Group]) -> Iterator[Notice]:
    for group in groups:
        if len(group.stated) > 1:
            names = ", ".join(group.stated)
            text = f"{names} depend on each other, so they share one index, under the name {group.name}"
            yield Notice("inputs-grouped", text, about=names)
    if measured := ", ".join(dict.fromkeys(map(problem.vectors.owner, problem.sample_sizes))):
        text = f"the laws of {measured} rest on few measurements, and the indices take them as exact"
        yield Notice("few-measurements", text, about=measured)
