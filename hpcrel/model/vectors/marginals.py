"""Lower a random field to standard normal modes, and a map from them to its elements."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, located
from hpcrel.model.laws import Law, NormalLaw
from hpcrel.model.random_variable import RandomVariable
from hpcrel.model.variables import Variable
from hpcrel.model.vectors.algebra import Algebra, Value
from hpcrel.model.vectors.field import RandomField
from hpcrel.model.vectors.karhunen_loeve import mode_shapes

MOST_POINTS = 50_000
_SHIFTED_AND_SCALED = ("normal", "gumbel", "gumbel-min", "uniform")
_SCALED = ("lognormal", "weibull", "gamma", "frechet")


def field_points(field: RandomField, algebra: Algebra) -> Floats:
    """(points, dimensions)."""
    with located("points"):
        if isinstance(field.points, tuple) and isinstance(field.points[0], str):
            columns = [_known(text, algebra) for text in field.points]
            if any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
                sizes = " and ".join(
                    f"{text} has {each.size:,}" for text, each in zip(field.points, columns, strict=True)
                )
                raise InputError(f"the coordinates must be vectors of one size: {sizes}")
            points = np.column_stack(columns)
        else:
            points = _known(field.points, algebra)
        if points.ndim == 0:
            raise InputError("must be a list of points, not one number")
        points = points.reshape(len(points), -1)
        # Meshes are often stored with a row for each dimension.
        if len(points) <= 3 < points.shape[1]:
            points = points.T
        if points.shape[1] > 3:
            raise InputError(f"a point has 1 to 3 coordinates, not {points.shape[1]}")
        if len(points) > MOST_POINTS:
            raise InputError(f"there are {len(points):,}; the limit is {MOST_POINTS:,}")
    return np.ascontiguousarray(points)


def field_shapes(field: RandomField, points: Floats, algebra: Algebra) -> Floats:
    with located("length"):
        lengths = _known(field.length, algebra)
        if lengths.shape not in ((), points.shape[1:]):
            raise InputError(f"there are {lengths.size} lengths for points in {points.shape[1]} dimension(s)")
        if lengths.min() <= 0:
            raise InputError(f"must be positive, got {lengths.min():g}")
        with np.errstate(all="ignore"):
            scaled = (points - points.min(axis=0)) / lengths
        if not scaled.max() < 1e100:
            raise InputError("is too short to compute with; for independent elements, give size in place of field")
    return mode_shapes(scaled, field.kernel, field.smoothness or 1.5, *field.limits)


def _known(given: object, algebra: Algebra) -> Floats:
    value = algebra.value(given) if isinstance(given, str) else Value(np.array(given, dtype=float))
    if not value.is_known:
        raise InputError("may depend on constants only")
    if not np.isfinite(value.items).all():
        raise InputError("holds a number that is not finite")
    return value.items


def marginal(
    variable: RandomVariable, parameters: Mapping[str, Value], size: int
) -> tuple[tuple[Law, ...], str | None]:
    """The laws of a field, and None. Or one fixed law of `w`, and a formula of it and the parameters for the field.

    The second form lets the parameters follow the design or other variables, and spares a law for each point.
    """
    fixed = {key: float(value.items) for key, value in parameters.items() if value.is_known and value.is_scalar}
    if len(fixed) == len(parameters):
        return (variable.law(fixed),), None
    plain = variable.model_fields_set <= {"mean", "std", "cov", "field", "size"} and len(parameters) == 2
    if plain and variable.distribution in _SHIFTED_AND_SCALED:
        std = _positive("std", parameters) if "std" in parameters else f"{_positive('cov', parameters)}*abs(mean)"
        return (variable.law({"mean": 0.0, "std": 1.0}),), f"mean + {std}*w"
    if plain and variable.distribution in _SCALED and "cov" in fixed:
        return (variable.law(fixed | {"mean": 1.0}),), f"{_positive('mean', parameters)}*w"
    if plain and variable.distribution == "lognormal":
        mean = _positive("mean", parameters)
        cov = f"({_positive('std', parameters)}/mean)" if "std" in parameters else _positive("cov", parameters)
        return (NormalLaw(0.0, 1.0),), f"{mean}/sqrt(1 + {cov}^2)*exp(sqrt(log(1 + {cov}^2))*w)"
    for key, value in parameters.items():
        if not value.is_known:
            raise InputError(
                "of this field may depend on constants only; state it by mean and cov alone, or give it fixed "
                "parameters and scale it in a formula",
                key,
            )
    columns = [np.broadcast_to(value.items, size).tolist() for value in parameters.values()]
    laws = []
    for index, row in enumerate(zip(*columns, strict=True)):
        try:
            laws.append(variable.law(dict(zip(parameters, row, strict=True))))
        except InputError as error:
            raise InputError(f"at element [{index}]: {error.cause}", error.key) from None
    return tuple(laws), None


def _positive(key: str, parameters: Mapping[str, Value]) -> str:
    """A formula for the parameter, which has no value where a law would refuse it."""
    value = parameters[key]
    may_be_zero = key != "mean"
    if not value.is_known:
        return f"where({key} {'>=' if may_be_zero else '>'} 0, {key}, 0/0)"
    if (wrong := np.flatnonzero(~(value.items >= 0 if may_be_zero else value.items > 0))).size:
        place = "" if value.is_scalar else f"at element [{wrong[0]}]: "
        raise InputError(f"{place}must be positive, got {value.items.flat[wrong[0]]:g}", key)
    return key


def is_centred(variable: Variable, laws: Sequence[Law]) -> bool:
    """Whether a field is at its mean where its modes are 0."""
    medians = [float(law.from_standard(np.zeros(1))[0]) for law in laws]
    gaps = [abs(median - law.moments[0]) - 1e-9 * law.moments[1] for median, law in zip(medians, laws, strict=True)]
    return variable.distribution != "lognormal" and max(gaps) <= 0
