"""Designers who each get measurements of their own, state them as a user would, and design from that statement.

Nothing is taken from the truth but the values. So the family may be wrong or unknown, and the values censored, in
batches or paired. Each data set costs its fits and a full optimisation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrel.base.errors import InputError, located
from hpcrel.design.rbdo import reliable_design
from hpcrel.design.slsqp import Optimum, objective_at
from hpcrel.design.sora import deterministic_optimum
from hpcrel.epistemic.few_samples.sampling_rules import SamplingRule
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.dependence import Correlation
from hpcrel.model.distributions import RandomVariable
from hpcrel.model.fitting.estimation import AFTER_MEASURING
from hpcrel.model.fitting.unknown import Unknown
from hpcrel.model.laws import Law
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.studies.coverage.data_sets import DataSet, StatedCorrelations
from hpcrel.studies.coverage.repeated_design import Outcomes, true_indices

# If so many first data sets cannot even be stated, the fault is the job's and not that of chance.
TRIAL_STATEMENTS = 8


def truths(problem: Problem) -> dict[str, Problem]:
    """The problem with each unknown family as its most likely one, as its second most likely, and so on."""
    unknown = {name: each.kept for name, each in problem.variables.items() if isinstance(each, Unknown)}
    found = {}
    for rank in range(max(map(len, unknown.values()), default=0)):
        chosen = {name: kept[min(rank, len(kept) - 1)] for name, kept in unknown.items()}
        label = ", ".join(f"{name} {variable.distribution}" for name, variable in chosen.items())
        found[label] = problem.replace(variables=problem.variables | chosen)
    return found or {"": problem}


@dataclass(frozen=True)
class RefittedDesign:
    """`space` has the true laws. `sizes` and `data_sets` are by the names of the variables that are measured."""

    method: Method
    space: Space
    targets: Mapping[str, float]
    sizes: Mapping[str, int]
    data_sets: Mapping[str, DataSet]
    correlations: StatedCorrelations
    known_means: bool

    def start(self) -> Optimum:
        """Where every designer's optimiser sets out. Refuses a job whose data sets cannot be stated."""
        for number in range(TRIAL_STATEMENTS):
            try:
                self._stated(number)
                break
            except InputError:
                if number == TRIAL_STATEMENTS - 1:
                    raise
        first = deterministic_optimum(self.space, self.targets)
        return reliable_design(self.space, self.method, self.targets, first).optimum.replace(cycles=(), notices=())

    def _truth(self, name: str) -> RandomVariable:
        variable = self.space.problem.variables[name]
        assert isinstance(variable, RandomVariable)
        return variable

    @cached_property
    def _populations(self) -> dict[str, Law]:
        """The laws of the parts as they are measured, at the starting design."""
        bare = {
            name: self._truth(name).replace(**dict.fromkeys(self._truth(name).model_fields_set & {*AFTER_MEASURING}))
            for name in self.sizes
        }
        return {name: variable.law(self.space.parameters[name]) for name, variable in bare.items()}

    @cached_property
    def _moving_means(self) -> dict[str, str]:
        """The formulas of the means that the design moves."""
        problem = self.space.problem
        moving = {}
        for name in self.sizes:
            for key, value in self._truth(name).parameters.items():
                if isinstance(value, str) and problem.design.keys() & problem.underlying_names(value):
                    if key != "mean":
                        text = "data cannot tell how this moves with the design; in such a study only a mean may"
                        raise InputError(text, f"variables.{name}.{key}")
                    moving[name] = value
        return moving

    def _stated(self, number: int) -> Problem:
        """The problem as the designer with this data set writes it."""
        space = self.space
        stream = space.run.stream("data sets", number)
        shape = space.dimension, max(self.sizes.values())
        parts = space.transform.correlate(stream.normal(*shape))
        batches = space.transform.correlate(stream.normal(*shape))
        variables = dict(space.problem.variables)
        for name, size in self.sizes.items():
            row = space.names.index(name)
            plan = self.data_sets[name]
            values = self._populations[name].from_standard(plan.scores(parts[row, :size], batches[row]))
            mean = self._stated_mean(name, float(values.mean()))
            with located(f"analysis.data_sets.{name}"):
                variables[name] = plan.stated(self._truth(name), plan.recorded(values), mean)
        return space.problem.replace(variables=variables, correlations=self._stated_correlations)

    def _stated_mean(self, name: str, measured: float) -> str | float | None:
        """Parts that are made to a nominal size miss it by the error of the measured mean."""
        true = self._populations[name].moments[0]
        if name not in self._moving_means:
            return true if self.known_means else None
        formula = self._moving_means[name]
        return formula if self.known_means else f"({formula}) + ({measured - true!r})"

    @cached_property
    def _stated_correlations(self) -> Sequence[Correlation]:
        stated = []
        for pair in self.space.problem.correlations:
            is_measured = self.sizes.keys() >= set(pair.between)
            if not is_measured or self.correlations == "known":
                stated.append(pair)
            elif self.correlations == "data":
                stated.append(Correlation(between=pair.between, pearson="data"))
        return stated

    def outcomes(self, rule: SamplingRule | None, start: Optimum, first: int, count: int) -> Outcomes:
        """`rule` is None for designers who take their estimates as true."""
        raised, achieved = np.full((2, len(self.targets), count), math.nan)
        found = Outcomes(raised, achieved, np.full(count, math.nan), np.zeros(count, dtype=bool))
        for column in range(count):
            try:
                belief = Space(Evaluator(self._stated(first + column), self.space.run))
                with self.space.run.independent("data set", first + column):
                    self._design(belief, rule, start, column, found)
            except InputError:  # the designer is told that these data allow no design
                found.infeasible[column] = True
        return found

    def _design(self, belief: Space, rule: SamplingRule | None, start: Optimum, column: int, found: Outcomes) -> None:
        raised = dict(self.targets)
        if rule:
            raised = {event: rule.conservative_index(belief, event, target).cri for event, target in raised.items()}
        optimum = reliable_design(belief.at(start.design), self.method, raised, start).optimum
        found.raised[:, column] = list(raised.values())
        found.infeasible[column] = optimum.status == "infeasible"
        if optimum.status == "converged":
            there = self.space.at(optimum.design)
            found.objectives[column] = objective_at(there)
            found.achieved[:, column] = true_indices(self.method, there, list(self.targets))
