"""95% confidence intervals for counted events."""

import math

from scipy import special

Z95 = 1.959963984540054


def binomial_interval(count: int, trials: int) -> tuple[float, float]:
    """The exact interval of Clopper and Pearson (1934). It never has zero width."""
    lower = float(special.betaincinv(count, trials - count + 1, 0.025)) if count else 0.0
    upper = float(special.betainccinv(count + 1, trials - count, 0.025)) if count < trials else 1.0
    return lower, upper


def paired_difference_interval(only_first: int, only_second: int, trials: int) -> tuple[float, float]:
    """For P(first) - P(second) on common samples: the score interval of Tango (1998), sound at counts of zero."""

    def accepted(difference: float) -> bool:
        linear = (2 * trials - only_first + only_second) * difference - only_first - only_second
        discriminant = linear**2 + 8 * trials * only_second * difference * (1 - difference)
        second = (math.sqrt(max(discriminant, 0.0)) - linear) / (4 * trials)
        variance = trials * (2 * second + difference * (1 - difference))
        return (only_first - only_second - trials * difference) ** 2 <= Z95**2 * variance

    def edge(outside: float) -> float:
        inside = (only_first - only_second) / trials
        for _ in range(120):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepted(middle) else (inside, middle)
        return inside

    return edge(-1.0), edge(1.0)
