"""Stepwise moving least squares in one dimension (Youn and Wang 2008), through three or five points.

The weights are singular at the points (Lancaster and Salkauskas 1981), so the curve passes through them whatever its
basis. The basis starts as 1, y, y². The next power enters only if the lower ones leave a residual, because a
needless high power turns noise into heavy tails. It enters gradually, which keeps the curve smooth in the values.
"""

import numpy as np

from hpcrel.base.arrays import Floats

# The residual, as a share of the values' variation, at which the next power starts to enter and has fully entered.
ENTERS, ENTERED = 1e-4, 1e-3


class Cut:
    """Curves through values at `nodes`, evaluated at the places `at`."""

    def __init__(self, nodes: Floats, at: Floats) -> None:
        self.nodes = nodes
        size = np.abs(nodes).max()
        self._powers, powers_at = (np.vander(y / size, len(nodes), increasing=True) for y in (nodes, at))
        self._coefficients = np.linalg.inv(self._powers)
        roots = 1 / np.sqrt((at[:, None] - nodes) ** 2 + 1e-16)
        self._shapes: list[Floats] = []
        self._residuals: list[Floats] = []
        for terms in range(3, len(nodes)):
            basis = self._powers[:, :terms]
            local = np.linalg.pinv(roots[:, :, None] * basis) * roots[:, None, :]
            self._shapes.append(np.einsum("qt,qtn->nq", powers_at[:, :terms], local))
            self._residuals.append(np.eye(len(nodes)) - basis @ np.linalg.pinv(basis))
        self._shapes.append((powers_at @ self._coefficients).T)

    def __call__(self, values: Floats) -> Floats:
        """(curves, places) for `values` (curves, nodes)."""
        curves, share = values @ self._shapes[0], np.ones(len(values))
        for residual, lower, higher in zip(self._residuals, self._shapes, self._shapes[1:], strict=False):
            left = (values @ residual).std(axis=1) / (values.std(axis=1) + 1e-300)
            step = np.clip((left - ENTERS) / (ENTERED - ENTERS), 0, 1)
            share = share * step**2 * (3 - 2 * step)
            curves += share[:, None] * (values @ (higher - lower))
        return curves

    def slopes(self, values: Floats) -> Floats:
        """(curves, nodes): the slopes at the nodes, with all powers in the basis."""
        derivatives = self._powers[:, :-1] * np.arange(1, len(self.nodes)) / np.abs(self.nodes).max()
        return np.asarray(values @ (derivatives @ self._coefficients[1:]).T)
