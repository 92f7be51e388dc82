"""A small linear finite element program: space frames of Euler-Bernoulli beams, six freedoms to a node."""

from typing import NamedTuple

import numpy as np


class Section(NamedTuple):
    """A rectangle, solid or hollow. `width` lies in the x-y plane, and `height` along z."""

    width: float
    height: float
    wall: float | None = None

    def properties(self):
        """The area, the torsion constant, and the second moments about the local y and z axes."""
        b, h, t = self
        if min(b, h, 1 if t is None else t) <= 0:
            raise ValueError(f"{self} has a dimension that is not positive")
        if t is None:
            return b * h, (b * h) ** 3 / (3.6 * (b**2 + h**2)), b * h**3 / 12, h * b**3 / 12
        inner_b, inner_h = b - 2 * t, h - 2 * t
        torsion = 2 * t * ((b - t) * (h - t)) ** 2 / (b + h - 2 * t)
        about_y, about_z = (b * h**3 - inner_b * inner_h**3) / 12, (h * b**3 - inner_h * inner_b**3) / 12
        return b * h - inner_b * inner_h, torsion, about_y, about_z


def _pattern(freedoms, block):
    matrix = np.zeros((12, 12))
    matrix[np.ix_(freedoms, freedoms)] = block
    return matrix


# For a beam of unit length. A rotation about y turns z into x, hence the signs.
_BAR = np.array([[1, -1], [-1, 1]])
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_SIGNS = np.outer([1, -1, 1, -1], [1, -1, 1, -1])
_PATTERNS = np.array(
    [
        _pattern([0, 6], _BAR),
        _pattern([3, 9], _BAR),
        _pattern([2, 4, 8, 10], _BENDING * _SIGNS),
        _pattern([1, 5, 7, 11], _BENDING),
    ]
)
_IS_ROTATION = np.tile(np.repeat([False, True], 3), 2)


class Frame:
    """`nodes` are points (x, y) of the plane z = 0, and each of `members` is (node, node, Section)."""

    def __init__(self, nodes, members, modulus, density, poisson=0.3):
        ends = np.array([member[:2] for member in members])
        self.sections = [member[2] for member in members]
        self.properties = np.array([section.properties() for section in self.sections])
        spans = np.diff(np.array(nodes, dtype=float)[ends], axis=1)[:, 0]
        lengths = np.hypot(*spans.T)[:, None]

        rigidities = modulus * self.properties * [1, 0.5 / (1 + poisson), 1, 1] / lengths ** np.array([1, 3, 3, 3])
        arms = np.where(_IS_ROTATION, lengths, 1)
        local = np.tensordot(rigidities, _PATTERNS, 1) * arms[:, :, None] * arms[:, None, :]
        cos, sin = (spans / lengths).T
        turn = np.zeros((len(members), 12, 12))
        for k in range(0, 12, 3):
            turn[:, k, k] = turn[:, k + 1, k + 1] = cos
            turn[:, k, k + 1], turn[:, k + 1, k], turn[:, k + 2, k + 2] = sin, -sin, 1
        self._freedoms = (6 * ends[:, :, None] + np.arange(6)).reshape(-1, 12)
        self._to_end_forces = local @ turn
        self.stiffness = np.zeros((6 * len(nodes),) * 2)
        places = self._freedoms[:, :, None], self._freedoms[:, None, :]
        np.add.at(self.stiffness, places, turn.transpose(0, 2, 1) @ self._to_end_forces)
        masses = density * self.properties[:, 0] * lengths[:, 0]
        self.node_masses = np.bincount(ends.ravel(), np.repeat(masses / 2, 2), len(nodes))

    def displacements(self, free, forces):
        """(freedoms, load cases) under `forces` of that shape, with all but the `free` freedoms held."""
        moved = np.zeros_like(forces)
        moved[free] = np.linalg.solve(self.stiffness[np.ix_(free, free)], forces[free])
        return moved

    def stress_parts(self, displacements):
        """(members, 2 ends, 3, load cases): the axial stress, and the bending stresses at the faces about y and z."""
        forces = (self._to_end_forces @ displacements[self._freedoms]).reshape(len(self.sections), 2, 6, -1)
        reach = np.array([[1, section.height / 2, section.width / 2] for section in self.sections])
        return forces[:, :, [0, 4, 5]] * (reach / self.properties[:, [0, 2, 3]])[:, None, :, None]
