"""Correlations that are estimated from paired measurements: those of their normal scores under the fitted laws."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, located
from hpcrel.model.dependence import Correlation
from hpcrel.model.fitting.diagnostics import FARTHEST_SCORE
from hpcrel.model.fitting.estimation import law_of_data
from hpcrel.model.fitting.unknown import Unknown
from hpcrel.model.random_variable import RandomVariable
from hpcrel.model.variables import Variable


def with_estimates(correlations: Sequence[Correlation], variables: Mapping[str, Variable]) -> tuple[Correlation, ...]:
    """Each `pearson = "data"` with its value. An entry that names no random variables is left to be refused later."""
    entries = list(correlations)
    for place, entry in enumerate(entries):
        random = {name: own for name in entry.between if isinstance(own := variables.get(name), RandomVariable)}
        if entry.is_estimated and len(random) == len(entry.between) > 1:
            with located(f"{place + 1}.pearson"):
                entries[place] = entry.with_estimate(_estimate(random))
                if entries[place].is_perfect:
                    raise InputError("in these data one variable is a function of the others; define it by a formula")
    return tuple(entries)


def _estimate(variables: Mapping[str, RandomVariable]) -> Floats:
    scores = {name: _scores(name, variable) for name, variable in variables.items()}
    counts = {own.size for own in scores.values()}
    if len(counts) > 1:
        listed = ", ".join(f"{name} has {own.size}" for name, own in scores.items())
        raise InputError(f"the values are paired by row, so their numbers must be equal: {listed}")
    if counts.pop() < len(variables) + 2:
        raise InputError(f"the correlation of {len(variables)} variables needs at least {len(variables) + 2} rows")
    return np.asarray(np.corrcoef(list(scores.values())))


def _scores(name: str, variable: RandomVariable) -> Floats:
    if variable.data is None:
        raise InputError(f'is "data", but {name} has none')
    if not variable.data.is_plain:
        raise InputError(f"cannot be estimated from censored values or batches, as {name} has; give a number")
    likeliest = variable.kept[0] if isinstance(variable, Unknown) else variable
    law = law_of_data(likeliest, variable.parameters)
    return np.asarray(np.clip(law.to_standard(variable.data.values), -FARTHEST_SCORE, FARTHEST_SCORE))
