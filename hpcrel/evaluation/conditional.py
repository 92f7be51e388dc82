"""A conditional law on a batch of points: Rosenblatt's map x = F⁻¹(Φ(z) | the variables that its parameters name)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.model.discrete_laws import ConstantLaw
from hpcrel.model.elementwise import Unmet
from hpcrel.model.laws import Law
from hpcrel.model.random_variable import RandomVariable

# For central differences, in a parent's spreads: both the truncation and the rounding error are about 1e-10.
_STEP = 2.0**-15


@dataclass(frozen=True)
class Conditional:
    """`row` and `parents` are rows of the points. `numbers` and `formulas` are the variable's parameters.

    Where the parameters are impossible, as a negative std is, all results are NaN: the model has no value there.
    """

    variable: RandomVariable
    row: int
    parents: tuple[int, ...]
    numbers: Mapping[str, float]
    formulas: Mapping[str, Part]
    evaluator: Evaluator

    def from_standard(self, z: Floats, points: Floats) -> Floats:
        return self._apply(points, lambda law, chosen: law.from_standard(z[chosen]))

    def to_standard(self, points: Floats) -> Floats:
        return self._apply(points, lambda law, chosen: law.to_standard(points[self.row, chosen]))

    def slope(self, z: Floats, points: Floats) -> Floats:
        """dx/dz, with the parents held."""
        return self._apply(points, lambda law, chosen: law.slope(z[chosen], points[self.row, chosen]))

    def derivative(self, z: Floats, points: Floats, parent: int, spread: Floats) -> Floats:
        """dx/d(parent) with z held, where the parent has a `spread`; 0 elsewhere."""
        above = points.copy()
        below = points.copy()
        above[parent] += _STEP * spread
        below[parent] -= _STEP * spread
        width = above[parent] - below[parent]
        with np.errstate(all="ignore"):
            return np.where(width > 0, (self.from_standard(z, above) - self.from_standard(z, below)) / width, 0.0)

    def _apply(self, points: Floats, function: Callable[[Law, Any], Floats]) -> Floats:
        """`function(law, columns)` for the columns that have a law."""
        computed = self.evaluator.values(list(self.formulas.values()), points, keep_nan=True)
        result = np.full(points.shape[1], np.nan)

        def values_at(columns: Any) -> dict[str, Any]:
            return {**self.numbers, **dict(zip(self.formulas, computed[:, columns], strict=True))}

        with np.errstate(all="ignore"):
            constants: Any = np.broadcast_to(self.variable.constant(values_at(slice(None))), result.shape)
            certain = ~np.isnan(constants)
            if certain.any():
                result[certain] = function(ConstantLaw(constants[certain]), certain)
            columns = np.flatnonzero(~certain)
            while columns.size:
                try:
                    result[columns] = function(self.variable.law(values_at(columns)), columns)
                    break
                except Unmet as fault:
                    columns = columns[fault.holds]
                except (TypeError, ValueError):  # a user's own family that takes only numbers
                    for column in columns.tolist():
                        result[column] = self._at_one_point(values_at(column), function, column)
                    break
        return result

    def _at_one_point(self, values: Mapping[str, float], function: Callable[[Law, Any], Floats], column: int) -> float:
        try:
            return float(function(self.variable.law(values), [column])[0])
        except InputError:
            return np.nan
