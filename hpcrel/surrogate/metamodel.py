"""The surrogate of one response: Kriging in transformed coordinates, and what is known of where the model fails.

With noise levels it is the combined metamodel of Zhuang (2012): one Kriging model for each level, joined linearly.
"""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.base.settings import Count, Settings, require_number
from hpcrel.surrogate.kriging import KernelName, Kriging, interpolate
from hpcrel.surrogate.likelihood import SCREENING_POINTS, Hyperparameters, most_likely

# Large models keep their hyperparameters until the runs have grown by this factor.
GROWTH = 1.1
# Between a good and a failed run the model may fail anywhere, so the larger part of the way goes to the failed one.
HOLE_BEGINS = 1 / 3


def _nugget(value: Any) -> float | Literal["fit"]:
    if value == "fit":
        return "fit"
    if isinstance(value, str) or not 0 <= require_number(value) <= 1:
        raise InputError(f'must be "fit" or a share of the variance, from 0 to 1, got {value!r}')
    return float(value)


class Fitting(Settings):
    """How Kriging models are fitted. `starts` is the number of searches of the likelihood."""

    kernel: KernelName = "matern"
    transform: Literal["none", "log"] = "none"
    nugget: Annotated[float | Literal["fit"], PlainValidator(_nugget)] = 0.0
    starts: Count = 4


class WarpedKriging(Record):
    """The response is base + side × exp(z), or z itself if `side` is 0, where z is the Kriging model.

    An input with a positive floor enters by its logarithm, which goes on as a straight line below the floor.
    """

    kriging: Kriging
    floors: Floats
    side: int
    base: float
    gap: float | None
    searched_at: int

    def response(self, z: Floats) -> tuple[Floats, Floats | float]:
        """The response, and its derivative in z."""
        if not self.side:
            return z, 1.0
        growth = self.side * np.exp(np.minimum(z, 700))
        return self.base + growth, growth

    def predict(self, x: Floats) -> Floats:
        return self.response(self.kriging.predict(_warped(x, self.floors)))[0]

    def predict_with_std(self, x: Floats) -> tuple[Floats, Floats]:
        warped = _warped(x, self.floors)
        values, slopes = self.response(self.kriging.predict(warped))
        return values, np.abs(slopes) * self.kriging.std(warped)

    def predict_with_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        z, gradients = self.kriging.predict_with_gradient(_warped(x, self.floors))
        values, slopes = self.response(z)
        floors = self.floors[:, None]
        return values, slopes * gradients / np.where(floors > 0, np.maximum(x, floors), 1.0)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The responses, and the prediction of each from the others."""
        z = self.kriging.values
        return self.response(z)[0], self.response(z - self.kriging.leave_one_out()[0])[0]

    def believing(self, x: Floats) -> "WarpedKriging":
        """As if runs at `x` had given the predicted values (Ginsbourger, Le Riche and Carraro 2010)."""
        old, warped = self.kriging, _warped(x, self.floors)
        points, values = np.hstack([old.points, warped]), np.append(old.values, old.predict(warped))
        return self.replace(
            kriging=interpolate(points, values, old.length_scales, old.kernel, old.nugget, old.variance)
        )


def _warped(x: Floats, floors: Floats) -> Floats:
    if not floors.any():
        return x
    rows, warped = floors > 0, x.copy()
    floor = floors[rows, None]
    warped[rows] = np.log(np.maximum(x[rows], floor)) + np.minimum(x[rows] / floor - 1, 0)
    return warped


def fit_warped(x: Floats, y: Floats, is_margin: bool, fitting: Fitting, known: WarpedKriging | None) -> WarpedKriging:
    """A margin changes sign, so its logarithm is taken of the distance from a base, estimated by likelihood.

    For g = capacity - demand, that finds the capacity. The base always leaves room for both signs.
    """
    logarithmic, lowest = fitting.transform == "log", x.min(axis=1)
    floors = np.where(logarithmic & (lowest > 0), lowest / 4, 0.0)
    points = _warped(x, floors)
    shifted = bool(logarithmic and np.ptp(y) > 0 and (is_margin or y.min() <= 0 <= y.max()))
    sides = (1, -1) if shifted else (int(np.sign(y[0])),) if logarithmic and np.ptp(y) > 0 else (0,)
    if known and (known.side not in sides or (known.gap is not None) != shifted):
        known = None
    if known and not np.array_equal(known.floors > 0, floors > 0):
        known = None
    kept = known is not None and SCREENING_POINTS < len(y) < GROWTH * known.searched_at

    def edge(side: int) -> float:
        return side * min(float((side * y).min()), 0.0) if shifted else 0.0

    def modelled(side: int, gap: float | None) -> Floats:
        return np.log(side * (y - edge(side)) + (gap or 0.0)) if side else y

    def search(side: int) -> Hyperparameters:
        start = None
        if known and known.side == side:
            start = Hyperparameters(known.kriging.length_scales, known.kriging.nugget, known.gap)
            if kept:
                return start
        values, starts = side * (y - edge(side)) if shifted else modelled(side, None), 1 if known else fitting.starts
        return most_likely(points, values, fitting.kernel, fitting.nugget, starts, known=start, logarithmic=shifted)

    found = {side: search(side) for side in ((known.side,) if known and kept else sides)}
    side = max(found, key=lambda side: found[side].log_likelihood)
    best = found[side]
    return WarpedKriging(
        kriging=interpolate(points, modelled(side, best.gap), best.length_scales, fitting.kernel, best.nugget),
        floors=floors,
        side=side,
        base=edge(side) - side * (best.gap or 0.0),
        gap=best.gap,
        searched_at=known.searched_at if known and kept else len(y),
    )


class Metamodel(Record):
    """`parts` has a model for each combination of `levels`, which gives the two values of some rows of x.

    `holes` are the runs that gave no finite value. A point that lies well on the way from a good run to a hole
    takes the hole's value, NaN or -inf, so a region where the model fails is never called safe.
    """

    parts: tuple[WarpedKriging, ...]
    levels: dict[int, tuple[float, float]]
    good: Floats
    holes: Floats
    hole_values: Floats

    def predict(self, x: Floats) -> Floats:
        free = x[self._free_rows(len(x))] if self.levels else x
        values = sum(weight * part.predict(free) for weight, part in zip(self._weights(x), self.parts, strict=True))
        return self._with_holes(x, np.asarray(values))

    def predict_with_std(self, x: Floats) -> tuple[Floats, Floats]:
        values, stds = np.zeros((2, x.shape[1]))
        for weight, part in zip(self._weights(x), self.parts, strict=True):
            value, std = part.predict_with_std(x[self._free_rows(len(x))])
            values, stds = values + weight * value, stds + np.abs(weight) * std
        return self._with_holes(x, values), stds

    def gradient(self, x: Floats) -> Floats:
        gradients, rows = np.zeros(x.shape), self._free_rows(len(x))
        found = [part.predict_with_gradient(x[rows]) for part in self.parts]
        gradients[rows] = sum(weight * slopes for weight, (_, slopes) in zip(self._weights(x), found, strict=True))
        for row in self.levels:
            gradients[row] = sum(slope * value for slope, (value, _) in zip(self._weights(x, row), found, strict=True))
        return gradients

    def believing(self, x: Floats) -> "Metamodel":
        return self.replace(parts=tuple(part.believing(x[self._free_rows(len(x))]) for part in self.parts))

    def hole_doubt(self, x: Floats) -> Floats:
        """From 0 at any run to 1/2 midway between a good and a failed one, where either outcome is as likely."""
        if not self.holes.size:
            return np.zeros(x.shape[1])
        way = np.clip(self._way_to_hole(x)[0], 0, 1)
        return np.asarray(0.5 * (np.minimum(way, 1 - way) / np.maximum(way, 1 - way)) ** 2)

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

    @cached_property
    def _ranges(self) -> Floats:
        ranges = np.ptp(np.hstack([self.good, self.holes]), axis=1)
        return np.where(ranges > 0, ranges, 1.0)

    @cached_property
    def _trees(self) -> list[Any]:
        from scipy.spatial import KDTree

        return [KDTree(points.T / self._ranges) for points in (self.good, self.holes)]

    def _with_holes(self, x: Floats, values: Floats) -> Floats:
        if not self.holes.size:
            return values
        way, nearest = self._way_to_hole(x)
        return np.where(way > HOLE_BEGINS, self.hole_values[nearest], values)

    def _way_to_hole(self, x: Floats) -> tuple[Floats, Integers]:
        """How far each point lies along the line from its nearest good run (0) to its nearest hole (1), and that hole.

        A ratio of the distances would not do: it tends to 1 far from the edge, where the runs crowd.
        """
        points = np.clip(np.nan_to_num(x.T / self._ranges), -1e100, 1e100)
        good, holes = self._trees
        start, nearest = good.data[good.query(points)[1]], holes.query(points)[1]
        line = holes.data[nearest] - start
        squares = np.square(line).sum(axis=1)
        way = np.divide(((points - start) * line).sum(axis=1), squares, out=np.ones(len(points)), where=squares > 0)
        return way, nearest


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
    """From runs at `x` (inputs, n). Those where `y` is not finite become holes. A repeated run counts once."""
    distinct = np.sort(np.unique(np.vstack([x, y]), axis=1, return_index=True)[1])
    x, y = x[:, distinct], y[distinct]
    finite, holes = np.isfinite(y), np.isnan(y) | (y == -np.inf)
    free = x[[row for row in range(len(x)) if row not in levels]]
    parts = [
        fit_warped(
            free[:, chosen & finite], y[chosen & finite], is_margin, fitting, known.parts[part] if known else None
        )
        for part, chosen in enumerate(level_columns(x, levels))
    ]
    return Metamodel(
        parts=tuple(parts),
        levels=dict(levels),
        good=x[:, finite & holes.any()],
        holes=x[:, holes],
        hole_values=y[holes],
    )
