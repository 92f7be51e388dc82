"""Gaussian copulas that differ between realisations, because some correlations are estimated from paired values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcrel.base.arrays import Floats, Integers

# A drawn matrix that is not positive definite is taken halfway to the nominal one, at most so often.
MOST_HALVINGS = 60
LEAST_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class Copulas:
    """`factors` (k, k, n) are the Cholesky factors of the coordinates `rows`, which no other is correlated with.

    Each map takes its result under the nominal copula as the second argument, and replaces those rows in a copy.
    """

    rows: Integers
    factors: Floats

    @classmethod
    def of(cls, rows: Integers, matrices: Floats, nominal: Floats) -> Self:
        """From `matrices` (n, k, k) whose entries were drawn one by one."""
        for _ in range(MOST_HALVINGS if rows.size > 2 else 0):
            impossible = np.linalg.eigvalsh(matrices)[:, 0] < LEAST_EIGENVALUE
            if not impossible.any():
                break
            matrices[impossible] = (matrices[impossible] + nominal) / 2
        return cls(rows, np.ascontiguousarray(np.linalg.cholesky(matrices).transpose(1, 2, 0)))

    @property
    def matrices(self) -> Floats:
        """(n, k, k)"""
        return np.asarray(np.einsum("ikn,jkn->nij", self.factors, self.factors))

    def take(self, columns: Integers | slice) -> "Copulas":
        return Copulas(self.rows, self.factors[:, :, columns])

    def factor(self, nominal: Floats, column: int) -> Floats:
        """The whole Cholesky factor of one realisation."""
        factor = nominal.copy()
        factor[np.ix_(self.rows, self.rows)] = self.factors[:, :, column]
        return factor

    def correlate(self, u: Floats, z: Floats) -> Floats:
        return self._replaced(z, (self.factors * u[self.rows][None]).sum(axis=1))

    def pull_back(self, in_z: Floats, in_u: Floats) -> Floats:
        """A gradient in z as one in u."""
        return self._replaced(in_u, (self.factors * in_z[self.rows][:, None]).sum(axis=0))

    def decorrelate(self, z: Floats, u: Floats) -> Floats:
        own = np.zeros(self.factors.shape[1:])
        for place, row in enumerate(self.rows):
            known = (self.factors[place, :place] * own[:place]).sum(axis=0)
            own[place] = (z[row] - known) / self.factors[place, place]
        return self._replaced(u, own)

    def _replaced(self, nominal: Floats, own: Floats) -> Floats:
        whole = np.broadcast_to(nominal, (len(nominal), own.shape[1])).copy()
        whole[self.rows] = own
        return whole
