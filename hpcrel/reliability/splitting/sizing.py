"""The number and the size of the levels by the rule of Zhuang (2012), which takes the particles as independent.

m levels of N particles, each of probability p = Pf^(1/m), give δ² = m (1 - p) / (p N). For a given δ the total m N is
least where 2 (1 - p) + ln p = 0.
"""

import math

BEST_LEVEL_PROBABILITY = 0.20318786997997995


def level_count(pf: float, level_probability: float = BEST_LEVEL_PROBABILITY) -> int:
    return max(1, round(math.log(pf) / math.log(level_probability)))


def level_size(pf: float, levels: int, cov: float) -> float:
    """The particles in each level for this coefficient of variation."""
    return levels * math.expm1(-math.log(pf) / levels) / cov**2
