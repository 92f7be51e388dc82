"""Read CalculiX's .frd file."""

import math


def von_mises(path):
    """The equivalent stress at every node. A line holds the node, and from column 14 six fields of 12 columns."""
    block = path.read_text().partition(" -4  STRESS")[2].partition("\n -3")[0]
    stresses = []
    for line in block.splitlines():
        if line.startswith(" -1"):
            xx, yy, zz, xy, yz, zx = (float(line[start : start + 12]) for start in range(13, 85, 12))
            normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
            stresses.append(math.sqrt(normal / 2 + 3 * (xy**2 + yz**2 + zx**2)))
    return stresses
