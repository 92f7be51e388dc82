"""The Nataf map from independent standard normal values u to points."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats, aligned_empty
from hpcrel.evaluation.program import Loading
from hpcrel.evaluation.quantile_table import quantile_table
from hpcrel.model.laws import Law, LognormalLaw, NormalLaw
from hpcrel_kernels import transform as kernels


class Transform:
    """`laws` and `fixed` are by row of a batch of points, and cover them all. `factor` is the Cholesky factor."""

    def __init__(self, laws: Mapping[int, Law], fixed: Mapping[int, float], factor: Floats | None) -> None:
        self.laws, self.rows, self.factor = tuple(laws.values()), np.array(list(laws), dtype=np.intp), factor
        self._others: dict[Law, list[int]] = {}
        entries = {row: (kernels.CONSTANT, 0, 0, value, 0.0, 0.0) for row, value in fixed.items()}
        for index, (row, law) in enumerate(laws.items()):
            if isinstance(law, NormalLaw):
                entries[row] = kernels.LINEAR, index, 0, law.mean, law.std, 0.0
            elif isinstance(law, LognormalLaw):
                entries[row] = kernels.EXPONENTIAL, index, 0, law.log_mean, law.log_std, law.lower
            else:
                self._others.setdefault(law, []).append(index)
                entries[row] = kernels.COPY, index, 0, 0.0, 0.0, 0.0
        table = np.array([entries[row] for row in range(len(entries))])
        self._closed_forms = Loading(table[:, :3].astype(np.int64), table[:, 3:].copy(), np.empty((0, 0)))
        self._spreads, self._lowers = table[self.rows, 4:5], table[self.rows, 5:6]
        self._logarithmic = np.flatnonzero(table[self.rows, 0] == kernels.EXPONENTIAL)

    @cached_property
    def loading(self) -> Loading:
        """With tables for the laws that have no closed form. An input that its table cannot give is NaN."""
        plan = self._closed_forms.plan.copy()
        for table, indices in enumerate(self._others.values()):
            plan[self.rows[indices], 0], plan[self.rows[indices], 2] = kernels.TABULATED, table
        tables = np.array([quantile_table(law) for law in self._others])
        return Loading(plan, self._closed_forms.parameters, tables.reshape(-1, (kernels.PIECES + 1) * kernels.TERMS))

    def correlate(self, u: Floats) -> Floats:
        """The variables' own standard normal images z (variables, n)."""
        u = np.ascontiguousarray(u, dtype=np.float64)
        assert len(u) == len(self.laws)  # the kernels check no bounds
        if self.factor is None:
            return u
        z = aligned_empty(*u.shape)
        kernels.multiply_sparse(self.factor, u, z)
        return z

    def points(self, z: Floats, exact: bool) -> Floats:
        """(inputs, n). Without `exact`, laws other than the normal and the lognormal go by their tables."""
        points = aligned_empty(len(self._closed_forms.plan), z.shape[1])
        kernels.to_physical(*(self._closed_forms if exact else self.loading), z, points)
        for law, indices in self._others.items():
            rows = self.rows[indices]
            if exact:
                points[rows] = law.from_standard(z[indices])
            elif (missing := np.isnan(points[rows])).any():
                index, column = np.nonzero(missing)
                points[rows[index], column] = law.from_standard(z[np.array(indices)[index], column])
        return points

    def slopes(self, z: Floats, points: Floats) -> Floats:
        """dx/dz (variables, n)."""
        slopes = np.repeat(self._spreads, z.shape[1], axis=1)
        if (logs := self._logarithmic).size:
            slopes[logs] *= points[self.rows[logs]] - self._lowers[logs]
        for law, indices in self._others.items():
            slopes[indices] = law.slope(z[indices], points[self.rows[indices]])
        return slopes

    def to_standard(self, points: Floats) -> Floats:
        """u (variables, n) for a batch of points."""
        z = np.array([law.to_standard(points[row]) for law, row in zip(self.laws, self.rows, strict=True)])
        return z if self.factor is None else np.linalg.solve(self.factor, z)
