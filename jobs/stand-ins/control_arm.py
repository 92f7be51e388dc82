"""A stand-in for the lower control arm of Youn and Wang (2008), whose model is not published. In inches and pounds.

A welded frame of steel box sections, held by the bushings A and B and, vertically, by the spring seat C. The ball joint
D carries the loads. The structure is linear, so a run gives each hot spot's stress for a unit load in each direction,
and serves all observations of the loads.

          D          t1  A-E     t5  E-C-F
          G          t2  B-F     t6  G-D
       E  C  F       t3  E-G     t7  A-F
      A       B      t4  F-G
"""

import numpy as np
from frame import Frame, Section

MODULUS, DENSITY = 29e6, 0.284
WIDTH, HEIGHT = 1.25, 1.5
NODES = {"a": (-7, 0), "b": (7, 0), "c": (0, 8), "d": (0, 17), "e": (-5, 8), "f": (5, 8), "g": (0, 14)}
MEMBERS = ("ae", "bf", "eg", "fg", "ec", "fc", "gd", "af")
NOMINAL_LOAD = np.array([1900, 95, 950])


def analyse(t1, t2, t3, t4, t5, t6, t7):
    """Output `eg_x` is the stress at end e of member e-g for a unit load along x, and `ge_x` that at its other end."""
    number = {name: number for number, name in enumerate(NODES)}
    walls = zip(MEMBERS, (t1, t2, t3, t4, t5, t5, t6, t7), strict=True)
    members = [(number[start], number[end], Section(WIDTH, HEIGHT, wall)) for (start, end), wall in walls]
    frame = Frame(list(NODES.values()), members, MODULUS, DENSITY)

    held = {6 * number[node] + axis for node in "ab" for axis in range(3)} | {6 * number["c"] + 2}
    free = [freedom for freedom in range(6 * len(NODES)) if freedom not in held]
    unit_loads = np.zeros((6 * len(NODES), 3))
    unit_loads[6 * number["d"] + np.arange(3), np.arange(3)] = 1
    parts = frame.stress_parts(frame.displacements(free, unit_loads))

    # The hot spot is the corner of the section at which the three parts add up under the nominal load.
    stresses = (np.sign(parts @ NOMINAL_LOAD)[..., None] * parts).sum(axis=2)
    return {
        f"{spot}_{axis}": stress
        for member, ends in zip(MEMBERS, stresses, strict=True)
        for spot, by_axis in zip((member, member[::-1]), ends, strict=True)
        for axis, stress in zip("xyz", by_axis, strict=True)
    }
