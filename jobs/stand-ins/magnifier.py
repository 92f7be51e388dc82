"""A stand-in for the displacement magnifier of Ito, Kim and Kogiso (2018), whose geometry is not published.

A steel lever stands on two short posts, each of which ends in a flexure hinge. The actuator lifts the second post, and
the tip carries a mass. In N, mm, s and tonnes.

      +======+================-----------------o   d1  length of the lever     d5  thickness of the pivot hinge
      :      :                                     d2  height of the pivot     d6  thickness of the drive hinge
      |      |                                     d3  height of the drive     d7  gap between the posts
    pivot  drive                                   d4  length at full depth    d8  depth of the lever
"""

import numpy as np
from frame import Frame, Section

MODULUS, DENSITY = 200_000, 7.85e-9
STROKE, THICKNESS, POST, TIP_MASS = 0.08, 10, 3, 3.5e-4
# A hinge's share of its post's height.
HINGE = 0.17
PIVOT, DRIVE, TIP = 0, 3, 9


def analyse(d1, d2, d3, d4, d5, d6, d7, d8):
    spacing = d7 + POST
    nodes = [(0, -d2), (0, -HINGE * d2), (0, 0), (spacing, -d3), (spacing, -HINGE * d3), (spacing, 0)]
    nodes += [(x, 0) for x in (spacing + 0.4 * d4, spacing + 0.8 * d4, (spacing + 0.8 * d4 + d1) / 2, d1)]
    depths = {(0, 1): POST, (1, 2): d5, (3, 4): POST, (4, 5): d6, (2, 5): d8, (5, 6): d8, (6, 7): d8}
    depths |= {(7, 8): 0.8 * d8, (8, 9): 0.6 * d8}
    frame = Frame(nodes, [(*ends, Section(depth, THICKNESS)) for ends, depth in depths.items()], MODULUS, DENSITY)

    free = [6 * node + freedom for node in range(len(nodes)) if node not in (PIVOT, DRIVE) for freedom in (0, 1, 5)]
    lift = np.zeros((6 * len(nodes), 1))
    lift[6 * DRIVE + 1] = STROKE
    moved = lift + frame.displacements(free, -frame.stiffness @ lift)

    # With lumped masses, the largest eigenvalue of √M K⁻¹ √M is 1/ω².
    masses = frame.node_masses + TIP_MASS * (np.arange(len(nodes)) == TIP)
    roots = np.sqrt(np.outer(masses, [1, 1, 1, 0, 0, 0]).ravel()[free])
    flexibility = np.linalg.inv(frame.stiffness[np.ix_(free, free)]) * np.outer(roots, roots)
    # A notch hinge is most stressed at its waist, halfway along it.
    parts = frame.stress_parts(moved)[..., 0]
    waists = np.abs(parts[:, 1] - parts[:, 0]).sum(axis=1) / 2
    return {
        "tip": moved[6 * TIP + 1, 0],
        "pivot_stress": waists[1],
        "drive_stress": waists[3],
        "first_frequency": np.linalg.eigvalsh(flexibility)[-1] ** -0.5 / (2 * np.pi),
    }
