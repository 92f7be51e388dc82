"""What no single law tells of a variable that is conditional, or second in a copula: it is found by quadrature."""

import math
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.quadrature import NODES, normal_rule
from hpcrel.evaluation.transform import Transform

_NUMBERS_AT_ONCE = 2**20


class Marginals:
    """Of the coordinates in `derived`. The rule runs over `axes`, the coordinates that act on them."""

    def __init__(self, transform: Transform) -> None:
        self.transform = transform
        rows = transform.rows.tolist()
        self.derived = [*transform.conditionals, *(second for _, second in transform.copulas)]
        involved = {*self.derived}
        involved.update(
            rows.index(row) for each in transform.conditionals.values() for row in each.parents if row in rows
        )
        involved.update(first for first, _ in transform.copulas)
        smooth = not any(transform.laws[index].is_discrete for index in involved)
        self.axes = sorted(involved)
        if transform.linear is not None:
            self.axes = np.flatnonzero(transform.linear[self.axes].any(axis=0)).tolist()
        self.nodes, self.weights = normal_rule(len(self.axes), NODES.get(len(self.axes)) if smooth else None)

    def _values(self, nodes: Floats) -> Floats:
        """(derived, n)."""
        transform = self.transform
        parts = []
        for part in np.array_split(nodes, 1 + nodes.shape[1] * len(transform.laws) // _NUMBERS_AT_ONCE, axis=1):
            u = np.zeros((len(transform.laws), part.shape[1]))
            u[self.axes] = part
            parts.append(transform.points(transform.correlate(u), exact=True)[transform.rows[self.derived]])
        return np.hstack(parts)

    @cached_property
    def _centred(self) -> tuple[Floats, Floats, Floats]:
        """The means, the values less those, and the weights. Nodes without a value are left out."""
        x = self._values(self.nodes)
        weights = self.weights * np.isfinite(x)
        weights /= weights.sum(axis=1, keepdims=True)
        x = np.where(weights > 0, x, 0.0)
        means = (weights * x).sum(axis=1)
        return means, x - means[:, None], weights

    def moments(self, index: int) -> tuple[float, float]:
        means, x, weights = self._centred
        place = self.derived.index(index)
        # A tail that is too heavy for a moment at the parents' medians is so on the whole.
        mean, std = self.transform.laws[index].moments
        if math.isfinite(mean):
            mean = float(means[place])
        if math.isfinite(std):
            std = math.sqrt(weights[place] @ x[place] ** 2)
        return mean, std

    def extent(self, reach: float) -> Floats:
        """(derived, 2): the least and the greatest values at this distance from the origin."""
        axes = np.eye(len(self.axes))
        directions = np.hstack([self.nodes / np.linalg.norm(self.nodes, axis=0), axes, -axes])
        x = self._values(np.hstack([reach * directions, np.zeros((len(axes), 1))]))
        return np.column_stack([np.nanmin(x, axis=1), np.nanmax(x, axis=1)])

    @property
    def directions(self) -> Floats:
        """(derived, dimension): the unit vectors in u with which they are most correlated."""
        _, x, weights = self._centred
        covariances = np.zeros((len(self.derived), len(self.transform.laws)))
        covariances[:, self.axes] = (weights * x) @ self.nodes.T
        lengths = np.linalg.norm(covariances, axis=1, keepdims=True)
        return np.asarray(covariances / np.where(lengths > 0, lengths, 1.0))
