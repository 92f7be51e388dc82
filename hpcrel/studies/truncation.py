"""`task = "truncation"`: Pf with and without the variables' truncation, on common random numbers.

Truncation removes the tails but makes all else more likely, and can shift the mean. Either case can be the worse.
"""

from typing import ClassVar, Literal

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.base.settings import Positive
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space, UntruncatedSpace
from hpcrel.model.distributions import RandomVariable
from hpcrel.model.features import Refusals
from hpcrel.model.problem import Problem
from hpcrel.model.truncation import TruncatedLaw, single_draw
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.intervals import paired_difference_interval
from hpcrel.reliability.monte_carlo.histogram import Tally, choose_grids
from hpcrel.reliability.monte_carlo.method import MonteCarlo, MonteCarloEstimate, estimate_from, sampled_values
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import Task
from hpcrel.runtime.run import Run


class Difference(Record):
    """Pf without truncation minus Pf with it."""

    pf: float
    ci95: tuple[float, float]


class TruncationEstimate(Estimate):
    """What `truncation` adds to an `Estimate`, whose `pf` is that with truncation.

    Attributes
    ----------
    untruncated, truncated : MonteCarloEstimate
        The two cases.
    difference : Difference
        Untruncated minus truncated, with a paired interval.
    conservative : {"untruncated", "truncated", "undecided"}
        The case with the larger Pf.
    """

    untruncated: MonteCarloEstimate
    truncated: MonteCarloEstimate
    difference: Difference
    conservative: Literal["untruncated", "truncated", "undecided"]


class TruncationEffect(Record):
    """What truncation does to one variable. `std_loss` and `removed` (the probability cut off) are shares."""

    bounds: tuple[float, float]
    removed: float
    untruncated_std: float
    truncated_std: float
    std_loss: float
    mean_shift: float


class TruncationResult(Result):
    """What `truncation` adds to a `Result`.

    Attributes
    ----------
    variables : dict
        For each truncated variable: its `bounds`, the probability `removed`, its `std_loss` and `mean_shift`.
    """

    variables: dict[str, TruncationEffect]


class Truncation(Task):
    """Pf with and without truncation. `truncate_sigma` applies to every variable that states none of its own."""

    name = "truncation"
    default_method = "monte-carlo"
    refuses: ClassVar[Refusals] = {"field": 'run task = "reliability" with and without its truncate, and compare'}
    truncate_sigma: Positive | None = None

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not isinstance(self.method, MonteCarlo):
            raise InputError('the truncation check pairs samples, so it needs "monte-carlo"', "analysis.method")
        variables = self._truncated(problem).variables.values()
        if not any(isinstance(variable, RandomVariable) and variable.is_truncated for variable in variables):
            raise InputError(
                "none is truncated; give truncate or truncate_sigma there, or truncate_sigma in [analysis]", "variables"
            )

    def work(self, problem: Problem) -> str:
        return f"twice {self.method.work(problem)}"

    def _truncated(self, problem: Problem) -> Problem:
        if self.truncate_sigma is None:
            return problem
        cut = {
            name: variable.replace(truncate_sigma=self.truncate_sigma)
            for name, variable in problem.variables.items()
            if isinstance(variable, RandomVariable) and not variable.is_truncated
        }
        return problem.replace(variables=problem.variables | cut)

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(region="start", untruncated=True)

    def solve(self, problem: Problem, run: Run) -> Result:
        assert isinstance(self.method, MonteCarlo)
        truncated = Space(Evaluator(self._truncated(problem), run))
        untruncated = UntruncatedSpace(truncated.evaluator)
        draws = {name: single_draw(law) for name, law in truncated.laws.items()}
        cut = {name: law for name, law in draws.items() if isinstance(law, TruncatedLaw)}
        events, count = problem.events, len(problem.events)

        def evaluate(u: Floats) -> Floats:
            """Three rows for each event: without, with, and one that is negative or NaN where both are."""
            whole, within = sampled_values(untruncated, events, u), sampled_values(truncated, events, u)
            return np.concatenate([whole, within, np.fmax(whole, within)])

        def common_grids(values: Floats) -> Floats:
            return np.tile(choose_grids(np.hstack([values[:count], values[count : 2 * count]])), (3, 1))

        tally, grids = self.method.tally(truncated, evaluate, self.name, common_grids)
        return TruncationResult(
            task=self.name,
            status="converged",
            design=truncated.design,
            limit_states={event: _compare(tally, grids, row, count) for row, event in enumerate(events)},
            variables={
                name: _effect(law, untruncated.moments[name], truncated.moments[name]) for name, law in cut.items()
            },
        )


def _compare(tally: Tally, grids: Floats, row: int, count: int) -> TruncationEstimate:
    whole, within = estimate_from(tally, row, grids), estimate_from(tally, count + row, grids)
    both = int(tally.counts[2 * count + row].sum())
    low, high = paired_difference_interval(whole.failures - both, within.failures - both, tally.samples)
    notices = [notice.prefixed("without truncation, ") for notice in whole.notices]
    notices += [notice.prefixed("with truncation, ") for notice in within.notices]
    return TruncationEstimate(
        method=within.method,
        pf=within.pf,
        beta=within.beta,
        ci95=within.ci95,
        pf_bounds=within.pf_bounds,
        evaluations=2 * tally.samples,
        notices=whole.notices if whole.notices == within.notices else tuple(notices),
        untruncated=whole,
        truncated=within,
        difference=Difference(pf=(whole.failures - within.failures) / tally.samples, ci95=(low, high)),
        conservative="untruncated" if low > 0 else "truncated" if high < 0 else "undecided",
    )


def _effect(law: TruncatedLaw, whole: tuple[float, float], cut: tuple[float, float]) -> TruncationEffect:
    """`law` is that of one draw. `whole` and `cut` are the variable's mean and std in the two cases."""
    mean, std = whole
    cut_mean, cut_std = cut
    return TruncationEffect(
        bounds=law.support,
        removed=1 - law.mass,
        untruncated_std=std,
        truncated_std=cut_std,
        std_loss=1 - cut_std / std if cut_std != std else 0.0,
        mean_shift=cut_mean - mean,
    )
