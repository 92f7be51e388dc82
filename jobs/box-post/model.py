"""The post as a beam-column, whose sway adds to the moment at its foot."""

import numpy as np


def margin(depth, width, wall, strength, modulus, weight, wind, height):
    area = depth * width - (depth - 2 * wall) * (width - 2 * wall)
    inertia = (width * depth**3 - (width - 2 * wall) * (depth - 2 * wall) ** 3) / 12
    wavenumber = np.sqrt(weight / (modulus * inertia))
    moment = wind * np.tan(wavenumber * height) / wavenumber
    return strength - weight / area - moment * depth / (2 * inertia)
