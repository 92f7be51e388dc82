"""The problems for which a sampling error, or a sampling rule, is not available."""

from collections.abc import Collection

from hpcrel.base.errors import InputError
from hpcrel.model.features import refuse
from hpcrel.model.problem import Problem
from hpcrel.model.random_variable import EXTREMES, RandomVariable


def refuse_as_measured(problem: Problem, names: Collection[str]) -> None:
    """Refuse the variables among `names` whose sampling error would be no shift and stretch of one law."""
    tied = {name for entry in problem.correlations if names and entry.is_perfect for name in entry.between}
    for name in names:
        variable = problem.variables[name]
        assert isinstance(variable, RandomVariable)
        if variable.is_discrete or name in problem.conditions:
            why = "its law is discrete or conditional; give sample_size on the other variables, not in [analysis]"
        elif name in tied:
            why = "it is in a perfect correlation; keep one variable, and state the other by it in [definitions]"
        elif variable.truncate and not variable.parameters.keys().isdisjoint(EXTREMES):
            why = "it is an extreme of draws with a fixed cut; use truncate_sigma, or no truncation"
        else:
            continue
        raise InputError(f"its sampling error is not available, for {why}", f"variables.{name}")


def refuse_for_rule(problem: Problem, names: Collection[str], rule: str) -> None:
    """Refuse what a rule cannot treat, if the variables in `names` are measured."""
    who = f'sampling_rule "{rule}"'
    if names and rule in ("satterthwaite", "posterior", "ito"):
        refuse(problem, {"discrete": 'it weighs the variables at a design point; use sampling_rule = "tolerance"'}, who)
    coupled = {name for entry in problem.correlations if entry.pair_copula for name in entry.between}
    if rule == "ito" and not coupled.isdisjoint(names):
        refuse(problem, {"copula": 'it is defined for the Nataf model; use sampling_rule = "posterior"'}, who)
