"""The Nataf map between independent standard normal values u and the random variables x."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.quantile_table import quantile_table
from hpcrel.model.laws import Law, LognormalLaw, NormalLaw
from hpcrel_kernels import transform as kernels


class Transform:
    """`rows` are the variables' places in a batch of points; `factor` is the Cholesky factor, or None."""

    def __init__(self, laws: Sequence[Law], rows: Sequence[int], factor: Floats | None) -> None:
        self.laws, self.rows, self.factor = tuple(laws), np.array(rows, dtype=np.intp), factor
        self._plan = np.zeros((len(laws), 3), np.int64)
        self._parameters = np.zeros((len(laws), 3))
        self._others: dict[Law, list[int]] = {}
        for index, (law, row) in enumerate(zip(laws, rows, strict=True)):
            if isinstance(law, NormalLaw):
                self._plan[index], self._parameters[index] = (kernels.LINEAR, row, 0), (law.mean, law.std, 0)
            elif isinstance(law, LognormalLaw):
                self._plan[index] = kernels.EXPONENTIAL, row, 0
                self._parameters[index] = law.log_mean, law.log_std, law.lower
            else:
                self._others.setdefault(law, []).append(index)
        for table, indices in enumerate(self._others.values()):
            self._plan[indices] = [(kernels.TABULATED, rows[index], table) for index in indices]
        self._logarithmic = np.flatnonzero(self._plan[:, 0] == kernels.EXPONENTIAL)

    @cached_property
    def _tables(self) -> Floats:
        return np.array([quantile_table(law) for law in self._others]).reshape(-1, (kernels.PIECES + 1) * kernels.TERMS)

    @cached_property
    def _without_tables(self) -> tuple[np.ndarray, Floats]:
        plan = self._plan.copy()
        plan[plan[:, 0] == kernels.TABULATED, 0] = kernels.LINEAR
        return plan, np.empty((0, 0))

    def correlate(self, u: Floats) -> Floats:
        """The variables' own standard normal images z (variables, n)."""
        u = np.ascontiguousarray(u, dtype=np.float64)
        assert len(u) == len(self.laws)  # the kernels check no bounds
        if self.factor is None:
            return u
        z = np.empty_like(u)
        kernels.multiply_sparse(self.factor, u, z)
        return z

    def fill(self, z: Floats, points: Floats, exact: bool) -> None:
        """Write the variables' rows of `points`. Without `exact`, other laws than (log)normal go by their tables."""
        assert z.shape[1] == points.shape[1]
        plan, tables = self._without_tables if exact else (self._plan, self._tables)
        if kernels.to_physical(plan, self._parameters, tables, z, points) or exact:
            for law, indices in self._others.items():
                if exact:
                    points[self.rows[indices]] = law.from_standard(z[indices])
                    continue
                index, column = np.nonzero(np.isnan(points[self.rows[indices]]))
                points[self.rows[indices][index], column] = law.from_standard(z[np.array(indices)[index], column])

    def slopes(self, z: Floats, points: Floats) -> Floats:
        """dx/dz (variables, n)."""
        slopes = np.repeat(self._parameters[:, 1:2], z.shape[1], axis=1)
        if (logs := self._logarithmic).size:
            slopes[logs] *= points[self.rows[logs]] - self._parameters[logs, 2:]
        for law, indices in self._others.items():
            slopes[indices] = law.slope(z[indices], points[self.rows[indices]])
        return slopes

    def to_standard(self, points: Floats) -> Floats:
        """u (variables, n) for a batch of points."""
        z = np.array([law.to_standard(points[row]) for law, row in zip(self.laws, self.rows, strict=True)])
        return z if self.factor is None else np.linalg.solve(self.factor, z)
