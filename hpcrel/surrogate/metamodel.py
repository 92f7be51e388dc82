"""The surrogate of one response: Kriging in the coordinates, and with the trend, that predict its runs best.

With noise levels it is the combined metamodel of Zhuang (2012): one Kriging model for each level, joined linearly.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Settings, require_number
from hpcrel.surrogate.coordinates import Coordinates, log_floors, logarithmic_coordinates
from hpcrel.surrogate.kriging import KernelName, Kriging, interpolate
from hpcrel.surrogate.likelihood import Hyperparameters, most_likely, with_ridge

# Errors of prediction are taken to reach this many standard errors.
REACH = 2.0
# A model keeps its hyperparameters, and its coordinates and trend, until the runs have grown by these factors.
SEARCH_GROWTH, CHOICE_GROWTH = 1.05, 1.3
# Or until a run misses its prediction by this many standard errors.
SURPRISE = 10.0
# A miss below this share of the responses is lost in the rounding of a near-exact model.
ROUNDING = 1e-7
# A linear trend must leave this many runs to judge it by.
SPARE_RUNS = 5
# The last third of the runs, and at least so many, lie where the answer is decided.
LATEST_RUNS = 8
# A ridge takes `RIDGE_RUNS` runs for each other hyperparameter. It is fitted to the runs that are left out too, so
# each of its components must raise their log density by `RIDGE_PRICE`.
MOST_RIDGES, RIDGE_RUNS, RIDGE_PRICE = 2, 4, 2.0


def _nugget(value: Any) -> float | Literal["fit"]:
    if value == "fit":
        return "fit"
    if isinstance(value, str) or not 0 <= require_number(value) <= 1:
        raise InputError(f'must be "fit" or a share of the variance, from 0 to 1, got {value!r}')
    return float(value)


class Fitting(Settings):
    """How Kriging models are fitted. `starts` is the number of searches of the likelihood."""

    kernel: KernelName = "matern"
    transform: Literal["auto", "none", "log"] = "auto"
    trend: Literal["auto", "constant", "linear"] = "auto"
    nugget: Annotated[float | Literal["fit"], PlainValidator(_nugget)] = 0.0
    starts: Count = 4


class WarpedKriging(Record):
    """Kriging in `coordinates`. Those were chosen at `chosen_at` runs, and the hyperparameters at `searched_at`.

    `misses` are the errors of the latest runs, as predicted before they were made, in standard errors.
    """

    kriging: Kriging
    coordinates: Coordinates
    searched_at: int
    chosen_at: int
    misses: tuple[float, ...] = ()
    widening: float = 1.0

    @property
    def is_linear(self) -> bool:
        return self.kriging.slopes is not None

    @property
    def ridge_count(self) -> int:
        return 0 if self.kriging.ridges is None else len(self.kriging.ridges)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.kriging.length_scales, self.kriging.nugget, ridges=self.kriging.ridges)

    def with_runs(self, inputs: Floats, z: Floats, variance: float | None = None) -> "WarpedKriging":
        """Through other runs, with the same hyperparameters."""
        old = self.kriging
        kriging = interpolate(
            inputs, z, old.length_scales, old.kernel, old.nugget, variance, self.is_linear, old.ridges
        )
        return self.replace(kriging=kriging)

    def predict(self, x: Floats) -> Floats:
        inputs = self.coordinates.inputs(x)
        return self.coordinates.response(inputs, self.kriging.predict(inputs))

    def predict_with_reach(self, x: Floats) -> Floats:
        """(3, m): the prediction, and its values at `REACH` standard errors below and above."""
        inputs = self.coordinates.inputs(x)
        z = self.kriging.predict(inputs)
        step = (self.coordinates.side or 1) * REACH * self.widening * self.kriging.std(inputs)
        return np.array([self.coordinates.response(inputs, each) for each in (z, z - step, z + step)])

    def predict_with_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        coordinates = self.coordinates
        inputs = coordinates.inputs(x)
        z, gradients = self.kriging.predict_with_gradient(inputs)
        values = coordinates.response(inputs, z)
        gradients *= coordinates.slope(inputs, z)
        if coordinates.divisor is not None:
            gradients[coordinates.divisor] += values
        return values, gradients * coordinates.input_slopes(x)

    def covariance(self, x: Floats) -> Floats:
        """(m, m): of the errors in z."""
        inputs = self.coordinates.inputs(x)
        return self.kriging.covariance(inputs, inputs)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The responses, and the prediction of each from the others."""
        inputs = self.kriging.points
        z = self.kriging.values
        return self.coordinates.response(inputs, z), self.coordinates.response(inputs, z - self._left_out[0])

    @property
    def misfit(self) -> float:
        """Minus the mean log density of each response, given the others. A Laplace law keeps one miss from deciding."""
        errors, stds = self._left_out
        stretch = np.abs(self.coordinates.slope(self.kriging.points, self.kriging.values))
        price = RIDGE_PRICE * self.ridge_count * len(self.kriging.points) / len(errors)
        return math.log(float(np.abs(errors / stds).mean()) + 1e-300) + float(np.log(stds * stretch).mean()) + price

    def widened(self, misses: tuple[float, ...]) -> "WarpedKriging":
        """With standard errors as large as the errors of leaving out a run, of all and of the latest, and the `misses`.

        Those alone are free of the hyperparameters, which are fitted to the runs that are left out as well.
        """
        errors, stds = self._left_out
        left_out = errors / stds
        samples = [left_out, left_out[-max(LATEST_RUNS, len(left_out) // 3) :], np.minimum(misses or 0.0, SURPRISE)]
        return self.replace(misses=misses, widening=math.sqrt(max(1.0, *(np.square(each).mean() for each in samples))))

    def believing(self, x: Floats) -> "WarpedKriging":
        """As if runs at `x` had given the predicted values (Ginsbourger, Le Riche and Carraro 2010)."""
        old = self.kriging
        inputs = self.coordinates.inputs(x)
        return self.with_runs(np.hstack([old.points, inputs]), np.append(old.values, old.predict(inputs)), old.variance)

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        errors, stds = self.kriging.leave_one_out()
        return errors, np.maximum(stds, 1e-150)


def fit_warped(x: Floats, y: Floats, is_margin: bool, fitting: Fitting, known: WarpedKriging | None) -> WarpedKriging:
    """`known` is the model of the first of these runs."""
    if known is None:
        return _cross_validated(x, y, is_margin, fitting, [], fitting.starts).widened(())
    misses = _misses(known, x, y)
    model = _carried_over(known, x, y, fitting)
    if model is None or len(y) >= CHOICE_GROWTH * known.chosen_at or max(misses, default=0.0) > SURPRISE:
        model = _cross_validated(x, y, is_margin, fitting, [model] if model else [], 1)
    return model.widened((*known.misses, *misses)[-max(LATEST_RUNS, len(misses)) :])


def _cross_validated(
    x: Floats, y: Floats, is_margin: bool, fitting: Fitting, rivals: list[WarpedKriging], starts: int
) -> WarpedKriging:
    """The best of all coordinates and trends that `fitting` allows. Only that one is searched from all `starts`."""
    trends = [False]
    if fitting.trend != "constant" and len(y) >= len(x) + 1 + SPARE_RUNS:
        trends = [True] if fitting.trend == "linear" else [False, True]
    tried = [
        _fitted(x, y, coordinates, linear, fitting, 1, None)
        for coordinates in _allowed_coordinates(x, y, is_margin, fitting)
        for linear in trends
    ]
    best = min(tried, key=lambda model: model.misfit)
    if starts > 1:
        best = _fitted(x, y, best.coordinates, best.is_linear, fitting, starts, best.hyperparameters)
    finalists = [*rivals, best]
    finalists += [
        _fitted(x, y, model.coordinates, model.is_linear, fitting, 0, with_ridge(model.kriging))
        for model in finalists
        if len(x) > 1 and model.ridge_count < min(MOST_RIDGES, len(y) // (RIDGE_RUNS * (len(x) + 2)))
    ]
    best = min(finalists, key=lambda model: model.misfit)
    return best.replace(chosen_at=len(y))


def _allowed_coordinates(x: Floats, y: Floats, is_margin: bool, fitting: Fitting) -> list[Coordinates]:
    plain = np.zeros(len(x))
    floors = log_floors(x)
    if fitting.transform == "none":
        return [Coordinates(floors=plain)]
    if fitting.transform == "log":
        return logarithmic_coordinates(floors, x, y, is_margin) or [Coordinates(floors=floors)]
    return [
        coordinates
        for each in ([plain, floors] if floors.any() else [plain])
        for coordinates in (Coordinates(floors=each), *logarithmic_coordinates(each, x, y, is_margin))
    ]


def _carried_over(known: WarpedKriging, x: Floats, y: Floats, fitting: Fitting) -> WarpedKriging | None:
    """The model of all runs in the coordinates of `known`, or None if the new runs lie outside those."""
    coordinates = known.coordinates
    inputs = coordinates.inputs(x)
    with np.errstate(all="ignore"):
        z = coordinates.modelled(inputs, y)
    if not np.isfinite(z).all():
        return None
    if len(y) < SEARCH_GROWTH * known.searched_at:
        return known.with_runs(inputs, z)
    return _fitted(x, y, coordinates, known.is_linear, fitting, 0, known.hyperparameters).replace(
        chosen_at=known.chosen_at
    )


def _misses(known: WarpedKriging, x: Floats, y: Floats) -> list[float]:
    """Of the runs that `known` lacks, in its standard errors before they were widened."""
    new = slice(len(known.kriging.values), None)
    predicted, low, high = known.predict_with_reach(x[:, new])
    stds = (high - low) / (2 * REACH * known.widening) + ROUNDING * np.median(np.abs(y)) + 1e-300
    return list((np.abs(y[new] - predicted) / stds).tolist())


def _fitted(
    x: Floats,
    y: Floats,
    coordinates: Coordinates,
    linear: bool,
    fitting: Fitting,
    starts: int,
    known: Hyperparameters | None,
) -> WarpedKriging:
    """With the most likely hyperparameters and base, searched from those of `known` and from `starts` new places."""
    inputs = coordinates.inputs(x)
    values = coordinates.modelled(inputs, y)
    gap = None
    if coordinates.shifted:
        values, edge = coordinates.excess(inputs, y)
        gap = coordinates.side * (edge - coordinates.base)
    start = replace(known, gap=gap) if known else None
    best = most_likely(inputs, values, fitting.kernel, fitting.nugget, starts, known=start, gap=gap, linear=linear)
    if best.gap is not None:
        coordinates = coordinates.replace(base=edge - coordinates.side * best.gap)
        values = np.log(values + best.gap)
    kriging = interpolate(inputs, values, best.length_scales, fitting.kernel, best.nugget, None, linear, best.ridges)
    return WarpedKriging(kriging=kriging, coordinates=coordinates, searched_at=len(y), chosen_at=len(y))


class Metamodel(Record):
    """`parts` has a model for each combination of `levels`, which gives the two values of some rows of x."""

    parts: tuple[WarpedKriging, ...]
    levels: dict[int, tuple[float, float]]

    def predict(self, x: Floats) -> Floats:
        if not self.levels:
            return self.parts[0].predict(x)
        free = x[self._free_rows(len(x))]
        pairs = zip(self._weights(x), self.parts, strict=True)
        return np.asarray(sum(weight * part.predict(free) for weight, part in pairs))

    def predict_with_reach(self, x: Floats) -> Floats:
        """(3, m): the prediction, and its values at `REACH` standard errors below and above."""
        total = np.zeros((3, x.shape[1]))
        for weight, part in zip(self._weights(x), self.parts, strict=True):
            found = weight * part.predict_with_reach(x[self._free_rows(len(x))])
            total += [found[0], found[1:].min(axis=0), found[1:].max(axis=0)]
        return total

    def covariance(self, x: Floats) -> Floats:
        """(m, m): of the errors, up to a factor for each point. All parts have the same runs."""
        return self.parts[0].covariance(x[self._free_rows(len(x))])

    def gradient(self, x: Floats) -> Floats:
        gradients, rows = np.zeros(x.shape), self._free_rows(len(x))
        found = [part.predict_with_gradient(x[rows]) for part in self.parts]
        gradients[rows] = sum(weight * slopes for weight, (_, slopes) in zip(self._weights(x), found, strict=True))
        for row in self.levels:
            gradients[row] = sum(slope * value for slope, (value, _) in zip(self._weights(x, row), found, strict=True))
        return gradients

    def believing(self, x: Floats) -> "Metamodel":
        return self.replace(parts=tuple(part.believing(x[self._free_rows(len(x))]) for part in self.parts))

    def _free_rows(self, count: int) -> list[int]:
        return [row for row in range(count) if row not in self.levels]

    def _weights(self, x: Floats, by_row: int | None = None) -> list[Any]:
        """Each part's weight, or its derivative in one row."""
        weights: list[Any] = [1.0]
        for row, (low, high) in self.levels.items():
            share = (x[row] - low) / (high - low)
            pair = (-1 / (high - low), 1 / (high - low)) if row == by_row else (1 - share, share)
            weights = [weight * factor for weight in weights for factor in pair]
        return weights


def level_columns(x: Floats, levels: Mapping[int, tuple[float, float]]) -> list[np.ndarray]:
    """For each combination of levels, in the order of a Metamodel's parts, which points have it."""
    rows = list(levels)
    return [np.asarray(np.equal(x[rows].T, corner).all(axis=1)) for corner in itertools.product(*levels.values())]


def fit_metamodel(
    x: Floats,
    y: Floats,
    levels: Mapping[int, tuple[float, float]],
    is_margin: bool,
    fitting: Fitting,
    known: Metamodel | None = None,
) -> Metamodel:
    """From runs at `x` (inputs, n), but those where `y` is not finite. A repeated run counts once."""
    distinct = np.sort(np.unique(np.vstack([x, y]), axis=1, return_index=True)[1])
    distinct = distinct[np.isfinite(y[distinct])]
    x = x[:, distinct]
    y = y[distinct]
    free = x[[row for row in range(len(x)) if row not in levels]]
    parts = [
        fit_warped(free[:, chosen], y[chosen], is_margin, fitting, known.parts[part] if known else None)
        for part, chosen in enumerate(level_columns(x, levels))
    ]
    return Metamodel(parts=tuple(parts), levels=dict(levels))
