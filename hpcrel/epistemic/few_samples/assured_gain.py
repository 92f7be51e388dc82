"""The worth of data in `confidence`: what doubling each sample would add to the assured beta.

The double loop has found the index of each realisation, so this needs no model, and holds for any limit state.
"""

import math
from collections.abc import Mapping

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.draws import Drawing, Measurements
from hpcrel.epistemic.few_samples.further_tests import (
    FUTURES,
    LEAST_REALISATIONS,
    PUBLISHED_RULE,
    REALISATIONS,
    Doubling,
    Worth,
    obstacle,
    realisations,
)

# A share of realisations with no finite index that the futures' quantiles pass over: below the level, as a share of
# that, and above it. The luckiest futures put their quantile near the present median.
MOST_BELOW, MOST_ABOVE = 0.1, 0.25
# Fewer realisations below the level leave its quantile too rough.
LEAST_IN_TAIL = 50


def worth_in_beta(measurements: Measurements, drawing: Drawing, event: str, indices: Floats, level: float) -> Worth:
    """`indices` are the event's in the first realisations, of which a share `level` lies below the assured one."""
    space = measurements.space
    sizes: Mapping[str, int] = {space.names[row]: int(measurements.sizes[row]) for row in measurements.rows}
    indices = indices[:REALISATIONS]
    if drawing == "ito":
        return Worth.left_out(sizes, PUBLISHED_RULE)
    if indices.size < LEAST_REALISATIONS or indices.size * min(level, 1 - level) < LEAST_IN_TAIL:
        return Worth.left_out(sizes, "there are too few realisations for this confidence")
    if np.mean(~(indices > -math.inf)) > MOST_BELOW * level or np.mean(indices == math.inf) > MOST_ABOVE:
        return Worth.left_out(sizes, f"too many realisations give {event} no finite beta")
    finite = indices[np.isfinite(indices)]
    indices = np.nan_to_num(indices, nan=finite.min(), neginf=finite.min(), posinf=finite.max())
    shifts, stretches = realisations(measurements, "realisations", indices.size)
    read = space.evaluator.compiler.inputs_used(event)

    def gains(row: int) -> Floats | str:
        if reason := obstacle(measurements, row):
            return reason
        if space.names[row] not in read and space.transform.is_nataf:
            return np.zeros(FUTURES)
        now, then = Doubling(measurements, row, shifts[row], stretches[row]).quantiles(indices, level)
        return then - now

    return Worth.of(sizes, {space.names[row]: gains(row) for row in measurements.rows.tolist()}, event)
