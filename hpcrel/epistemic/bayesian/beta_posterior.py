"""The Bayesian reliability of Youn and Wang (2008), from N observations that hold f expected failures.

With a Beta(a, b) prior, the reliability has the posterior F = Beta(a + N - f, b + f). The Bayesian reliability is the
median of the least of N draws from it: R_B = F⁻¹(1 - 2^(-1/N)). All is computed for 1 - R_B, which keeps its digits.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

MOST_OBSERVATIONS = 10**15


@dataclass(frozen=True)
class Evidence:
    count: int
    prior: tuple[float, float]

    def posterior(self, failures: float) -> tuple[float, float]:
        return self.prior[0] + self.count - failures, self.prior[1] + failures

    @property
    def level(self) -> float:
        return -math.expm1(-math.log(2) / self.count)

    def pf(self, failures: float) -> float:
        """1 - R_B."""
        alpha, beta = self.posterior(failures)
        return float(special.betainccinv(beta, alpha, self.level))

    def slope(self, failures: float) -> float:
        """dR_B/dα at fixed α + β, by implicit differentiation of F(R_B) = level:

        -∫ θ^(α-1) (1-θ)^(β-1) [ln(θ/(1-θ)) - ψ(α) + ψ(β)] dθ from 0 to R_B, over R_B^(α-1) (1-R_B)^(β-1).
        """
        from scipy.integrate import quad

        (alpha, beta), pf = self.posterior(failures), self.pf(failures)
        if not 0 < pf < 1:
            return 0.0
        # In the logit of θ the integrand is smooth, and falls off on the scale of `width`.
        end, centre = math.log((1 - pf) / pf), special.digamma(alpha) - special.digamma(beta)
        width = math.sqrt(special.polygamma(1, alpha) + special.polygamma(1, beta))

        def integrand(depth: float) -> float:
            logit = end - width * depth
            rise = alpha * (special.log_expit(logit) - math.log1p(-pf)) + beta * (
                special.log_expit(-logit) - np.log(pf)
            )
            return float(np.exp(rise) * (centre - logit))

        return float(pf * (1 - pf) * width * quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-8)[0])

    def allowed_failures(self, pf: float) -> float:
        """The f at which 1 - R_B equals `pf`, kept strictly between 0 and N."""
        from scipy.optimize import brentq

        least, most = 1e-12 * self.count, (1 - 1e-12) * self.count
        if not self.pf(least) < pf < self.pf(most):
            return least if pf <= self.pf(least) else most
        return float(brentq(lambda failures: self.pf(failures) - pf, least, most, xtol=1e-14))

    def needed(self, pf: float) -> int | None:
        """The fewest observations above `count` that could show this `pf`, if none of them fails."""
        low = high = self.count
        while not replace(self, count=high).pf(0.0) <= pf:
            low, high = high, 2 * high
            if high > MOST_OBSERVATIONS:
                return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if replace(self, count=middle).pf(0.0) <= pf else (middle, high)
        return high
