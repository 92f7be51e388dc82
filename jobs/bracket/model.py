"""A limit state in Python: each argument is an array, named after a variable or a constant of the job."""

import numpy as np


def margin(strength, pull, shear, area):
    return strength - np.sqrt(pull**2 + 3 * shear**2) / area
