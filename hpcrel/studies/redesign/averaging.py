"""An error model that allows for the uncertainty of its own fit.

The most likely length scales and variance of a few results claim too much. So the length scales are drawn from their
posterior by slice sampling (Neal 2003), with the trend and the variance integrated out:

    p(ℓ | y) ∝ p(ℓ) |R|^(-1/2) (1ᵀR⁻¹1)^(-1/2) ((y - b)ᵀR⁻¹(y - b))^(-(n-1)/2).

Each draw predicts the error by Student's t law with n - 1 degrees of freedom (Handcock and Stein 1993). The study needs
one Gaussian process. It takes the median length scales, and the variance with which its 95% band holds 95% of the
averaged prediction, over the ranges of the inputs.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from hpcrel.base.arrays import Floats
from hpcrel.reliability.intervals import Z95
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.evidence import scattered
from hpcrel.surrogate.kriging import LEAST_NUGGET, Kriging, correlate, interpolate
from hpcrel.surrogate.likelihood import LIMITS

CHAINS = 4
# Sweeps over the length scales in each chain: those that only leave the most likely fit behind, and those that count.
WARM_UP = 4
SWEEPS = 16
# The prior of a length scale is lognormal, with its median at the input's range and a factor of 20 in two std.
PRIOR_SPREAD = 1.5
MOST_SHRINKINGS = 30
# The points at which the band is judged.
PLACES = 256


@dataclass(frozen=True)
class _Posterior:
    """Over the logarithms of the length scales, as shares of the ranges. `variance` is None unless it is stated."""

    scaled: Floats
    values: Floats
    variance: float | None

    def log_density(self, logs: Floats, nugget: float = LEAST_NUGGET) -> float:
        count = len(self.values)
        points = np.ascontiguousarray(self.scaled / np.exp(logs)[:, None])
        matrix = correlate(points.T.copy(), points, "gaussian")
        matrix.flat[:: count + 1] += nugget
        factor, fault = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if fault:
            return self.log_density(logs, 10 * nugget)
        whitened, ones = lapack.dtrtrs(factor, np.column_stack([self.values, np.ones(count)]), lower=1)[0].T
        residuals = whitened - ones * (ones @ whitened) / (ones @ ones)
        squares = max(float(residuals @ residuals), np.finfo(float).tiny)
        misfit = (count - 1) * math.log(squares) if self.variance is None else squares / self.variance
        volume = 2 * np.log(np.diag(factor)).sum() + math.log(ones @ ones)
        return -float(misfit + volume + logs @ logs / PRIOR_SPREAD**2) / 2

    def chain(self, start: Floats, generator: np.random.Generator) -> Floats:
        """(SWEEPS, inputs). Each slice shrinks from the whole range, so a chain can jump between modes."""
        logs = start
        density = self.log_density(logs)
        draws = []
        for _ in range(WARM_UP + SWEEPS):
            for axis in range(logs.size):
                floor = density - generator.exponential()
                ends = np.log(LIMITS)
                for _ in range(MOST_SHRINKINGS):
                    trial = logs.copy()
                    trial[axis] = generator.uniform(*ends)
                    if (found := self.log_density(trial)) >= floor:
                        logs = trial
                        density = found
                        break
                    ends[int(trial[axis] > logs[axis])] = trial[axis]
            draws.append(logs)
        return np.array(draws[WARM_UP:])


def allowing_for_the_fit(best: Kriging, box: Floats, run: Run, *, known_scales: bool, known_variance: bool) -> Kriging:
    """The model to design with, from the most likely one. `box` (inputs, 2) holds the ranges."""
    if known_scales and known_variance:
        return best
    variance = best.variance if known_variance else None
    scales = best.length_scales[None] if known_scales else _drawn_scales(best, box, variance, run)
    central = interpolate(best.points, best.values, np.median(scales, axis=0), "gaussian", variance=variance)
    places = scattered(box, PLACES, run.stream("places").generator())

    def predict(unit: int) -> Floats:
        model = interpolate(best.points, best.values, scales[unit], "gaussian", variance=variance)
        return np.array([model.predict(places), _std(model, places)])

    means, stds = np.stack(run.map("predictions", predict, len(scales), divisible=False), axis=1)
    freedom = math.inf
    misfit = 1.0
    if not known_variance:
        freedom = len(best.values) - 1
        unbiased = math.sqrt(1 + 1 / freedom)
        stds *= unbiased
        # An error that is rougher in some places than the kernel allows shows in the results that are left out.
        residuals, spreads = central.leave_one_out()
        misfit = max(1.0, math.sqrt(np.mean(np.square(residuals / spreads))) / unbiased)
    offsets = (central.predict(places) - means) / stds
    factor = _widening(offsets, Z95 * _std(central, places) / stds, freedom)
    return central.replace(variance=central.variance * (factor * misfit) ** 2)


def _drawn_scales(best: Kriging, box: Floats, variance: float | None, run: Run) -> Floats:
    """(draws, inputs)."""
    widths = box[:, 1] - box[:, 0]
    posterior = _Posterior((best.points - box[:, :1]) / widths[:, None], best.values - best.trend, variance)
    start = np.log(np.clip(best.length_scales / widths, *LIMITS))

    def chain(unit: int) -> Floats:
        return posterior.chain(start, run.stream("length scales", unit).generator())

    return np.asarray(widths * np.exp(np.vstack(run.map("chains", chain, CHAINS, divisible=False))))


def _std(model: Kriging, places: Floats) -> Floats:
    """No less than the nugget leaves."""
    return np.hypot(model.std(places), math.sqrt(model.nugget * model.variance))


def _widening(offsets: Floats, half_widths: Floats, freedom: float) -> float:
    """The factor on bands with these centres and half-widths, for them to hold 95% of Student's t law on average."""
    from scipy.optimize import brentq

    def shortfall(log_factor: float) -> float:
        reach = math.exp(log_factor) * half_widths
        return float(np.mean(special.stdtr(freedom, offsets - reach) + special.stdtr(freedom, -offsets - reach))) - 0.05

    return math.exp(brentq(shortfall, -30, 30, xtol=1e-3))
