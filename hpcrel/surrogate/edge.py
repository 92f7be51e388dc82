"""The edge of the region where a model gives no value, learnt by Gaussian process classification.

A latent function f is positive where the model works. Its prior is a plane plus a curved part, so that a flat edge
needs few runs and any other can still be learnt. scikit-learn's classifier finds the prior that suits the runs. Its
posterior is Laplace's approximation, which overstates the doubt when runs are as clear-cut as these (Kuss and Rasmussen
2005), so expectation propagation corrects it (Rasmussen and Williams 2006, section 3.6).
"""

import math
from functools import cached_property

import numpy as np
from scipy import linalg, special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.surrogate.coordinates import Coordinates, log_floors
from hpcrel.surrogate.kriging import Kriging, correlate
from hpcrel.surrogate.metamodel import REACH

# The variance of f's slopes, against a noise of 1: an edge is sharp to a hundredth of the runs' spread.
SHARPNESS = 1e4
# The priors that are compared: the variance of the curved part over that of the slopes, and its length scale in spreads
# of the runs, over the root of the number of inputs.
SHAPES = ((1.0, 2.5), (10.0, 2.5), (100.0, 2.5), (30.0, 0.5))
# Expectation propagation updates all runs at once, by this share of the way, until no mean moves by `SETTLED` errors.
DAMPING, SETTLED, MOST_SWEEPS = 0.5, 0.01, 60
# The prior is chosen again when the runs have grown by this factor.
CHOICE_GROWTH = 1.15


class EdgePrior(Record):
    """The inputs are taken in `coordinates`, and divided by `spreads`."""

    coordinates: Coordinates
    spreads: Floats
    curvature: float
    length: float
    chosen_at: int

    def scaled(self, x: Floats) -> Floats:
        return self.coordinates.inputs(x) / self.spreads[:, None]

    def covariance(self, centred: Floats, other: Floats) -> Floats:
        curved = correlate(centred.T.copy() / self.length, np.ascontiguousarray(other / self.length), "matern")
        return np.asarray(SHARPNESS * (1 + centred.T @ other + self.curvature * curved))

    def evidence(self, x: Floats, works: np.ndarray) -> float:
        """The logarithm of the probability of these outcomes."""
        from sklearn.gaussian_process import GaussianProcessClassifier
        from sklearn.gaussian_process.kernels import DotProduct, Matern

        kernel = SHARPNESS * (DotProduct(1.0) + self.curvature * Matern(self.length, nu=2.5))
        scaled = self.scaled(x)
        classifier = GaussianProcessClassifier(kernel, optimizer=None).fit(scaled.T - scaled.mean(axis=1), works)
        return float(classifier.log_marginal_likelihood_value_)


class Edge(Record):
    """It has a metamodel's methods. Its value is f over the root of the sharpness: roughly a distance in spreads.

    Each run acts as a noisy measurement of f, with one of the `precisions`. `pulls` are those times the values.
    """

    prior: EdgePrior
    points: Floats
    precisions: Floats
    pulls: Floats

    def predict(self, x: Floats) -> Floats:
        return self._mean.predict(self.prior.scaled(x))

    def gradient(self, x: Floats) -> Floats:
        prior = self.prior
        return self._mean.gradient(prior.scaled(x)) / prior.spreads[:, None] * prior.coordinates.input_slopes(x)

    def predict_with_reach(self, x: Floats) -> Floats:
        """(3, m): the prediction, and its values at `REACH` standard errors below and above."""
        centred = self._centred(x)
        explained = np.square(self._whitened(centred)).sum(axis=0) / SHARPNESS
        variances = 1 + np.square(centred).sum(axis=0) + self.prior.curvature - explained
        return np.asarray(self.predict(x) + np.outer([0, -REACH, REACH], np.sqrt(np.maximum(variances, 0))))

    def covariance(self, x: Floats) -> Floats:
        centred = self._centred(x)
        whitened = self._whitened(centred)
        return np.asarray(self.prior.covariance(centred, centred) - whitened.T @ whitened)

    def believing(self, x: Floats) -> "Edge":
        """As if runs at `x` had changed nothing but the doubt about them."""
        precisions = 1 / np.maximum(self.covariance(x).diagonal(), 1.0)
        return self.replace(
            points=np.hstack([self.points, self.prior.scaled(x)]),
            precisions=np.append(self.precisions, precisions),
            pulls=np.append(self.pulls, precisions * self.predict(x) * math.sqrt(SHARPNESS)),
        )

    def at_runs(self) -> tuple[Floats, Floats]:
        """The mean and the variance of f at each run."""
        whitened = linalg.solve_triangular(self._factor, self._roots[:, None] * self._prior_at_runs, lower=True)
        return self._prior_at_runs @ self._weights, self._prior_at_runs.diagonal() - np.square(whitened).sum(axis=0)

    @property
    def _roots(self) -> Floats:
        return np.sqrt(self.precisions)

    @cached_property
    def _prior_at_runs(self) -> Floats:
        centred = self.points - self._origin
        return self.prior.covariance(centred, centred)

    @cached_property
    def _weights(self) -> Floats:
        solved = linalg.cho_solve((self._factor, True), self._roots * (self._prior_at_runs @ self.pulls))
        return np.asarray(self.pulls - self._roots * solved)

    @cached_property
    def _origin(self) -> Floats:
        return np.asarray(self.points.mean(axis=1, keepdims=True))

    def _centred(self, x: Floats) -> Floats:
        return self.prior.scaled(x) - self._origin

    @cached_property
    def _mean(self) -> Kriging:
        """The mean of f has the form of a Kriging prediction, whose kernels are compiled."""
        weights = self._weights * math.sqrt(SHARPNESS)
        return Kriging(
            points=self.points,
            values=weights,
            length_scales=np.full(len(self.points), self.prior.length),
            kernel="matern",
            nugget=0.0,
            trend=float(weights.sum()),
            variance=0.0,
            weights=self.prior.curvature * weights,
            slopes=(self.points - self._origin) @ weights,
        )

    @cached_property
    def _factor(self) -> Floats:
        scaled = np.outer(self._roots, self._roots) * self._prior_at_runs
        return np.asarray(linalg.cholesky(np.eye(len(scaled)) + scaled, lower=True))

    def _whitened(self, centred: Floats) -> Floats:
        across = self._roots[:, None] * self.prior.covariance(self.points - self._origin, centred)
        return np.asarray(linalg.solve_triangular(self._factor, across, lower=True, check_finite=False))


def fit_edge(x: Floats, works: np.ndarray, known: Edge | None) -> Edge:
    """From runs at `x` (inputs, n), some of which worked and some not. `known` is the edge of the first of them."""
    count = len(works)
    precisions = np.zeros(count)
    pulls = np.zeros(count)
    if known and count < CHOICE_GROWTH * known.prior.chosen_at:
        prior = known.prior
        precisions[: len(known.pulls)] = known.precisions
        pulls[: len(known.pulls)] = known.pulls
    else:
        prior = max(_priors(x), key=lambda each: each.evidence(x, works))
    edge = Edge(prior=prior, points=prior.scaled(x), precisions=precisions, pulls=pulls)
    last_means = np.full(count, np.inf)
    for _ in range(MOST_SWEEPS):
        means, variances = edge.at_runs()
        variances = np.maximum(variances, 1e-3)
        if (np.abs(means - last_means) < SETTLED * np.sqrt(variances)).all():
            break
        edge = _propagated(edge, np.where(works, 1.0, -1.0), means, variances)
        last_means = means
    return edge


def _propagated(edge: Edge, signs: Floats, means: Floats, variances: Floats) -> Edge:
    """Each run's measurement moves to the one that has the effect of its sign, given all other runs (the cavity)."""
    cavity_variances = 1 / np.maximum(1 / variances - edge.precisions, 1e-3 / variances)
    cavity_means = cavity_variances * (means / variances - edge.pulls)
    spreads = np.sqrt(1 + cavity_variances)
    z = signs * cavity_means / spreads
    hazards = math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
    curvatures = hazards * (z + hazards) / spreads**2
    precisions = curvatures / (1 - curvatures * cavity_variances)
    pulls = precisions * cavity_means + signs * hazards / spreads * (1 + precisions * cavity_variances)
    return edge.replace(
        precisions=edge.precisions + DAMPING * (precisions - edge.precisions),
        pulls=edge.pulls + DAMPING * (pulls - edge.pulls),
    )


def _priors(x: Floats) -> list[EdgePrior]:
    floors = log_floors(x)
    priors = []
    for each in [np.zeros(len(x)), floors] if floors.any() else [floors]:
        coordinates = Coordinates(floors=each)
        spreads = np.where(np.ptp(x, axis=1) > 0, coordinates.inputs(x).std(axis=1), 1.0)
        priors += [
            EdgePrior(
                coordinates=coordinates,
                spreads=spreads,
                curvature=curvature,
                length=length * math.sqrt(len(x)),
                chosen_at=x.shape[1],
            )
            for curvature, length in SHAPES
        ]
    return priors
