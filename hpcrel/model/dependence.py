"""Dependence as users state it: correlations, which the Nataf model joins, and copulas of pairs."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, PrivateAttr, WrapValidator, model_validator

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.settings import Number, Settings
from hpcrel.model import copulas
from hpcrel.model.data.matrices import Matrix, as_matrix
from hpcrel.model.laws import Law
from hpcrel.model.nataf import NO_VARIANCE, normal_correlation
from hpcrel.model.variables import Names

Coefficient = Annotated[Number, Field(ge=-1, le=1)]
if TYPE_CHECKING:
    Pearson = float | Literal["data"]
else:
    Pearson = Annotated[Coefficient, WrapValidator(lambda value, check: value if _is_data(value) else check(value))]
# Kept as a Matrix. `Any` lets a type checker accept what a user may give: rows, an array or a file.
AnyMatrix = Annotated[Matrix | Any, PlainValidator(as_matrix)]
STUDENT_FREEDOM = 4.0
_ONE_TAIL = {"clayton": copulas.ClaytonCopula, "gumbel": copulas.GumbelCopula}


def _is_data(value: object) -> bool:
    return isinstance(value, str) and value == "data"


class Correlation(Settings):
    """The dependence between random variables: the Nataf model's or, for a pair, that of another copula.

    Parameters
    ----------
    between : sequence of str
        The variables' names. With more than two, a coefficient holds for every pair of them.
    pearson, spearman, kendall : float, optional
        The linear correlation, or one of the rank correlations; give one. At 1 or -1 the variables move as one.
        ``pearson="data"`` estimates it from the variables' `data`, which are paired by position.
    matrix : array or dict, optional
        In their place, Pearson's coefficient for each pair: rows of numbers, or ``{"file": ...}``.
    copula : {"gaussian", "clayton", "gumbel", "frank", "student"}, default "gaussian"
        With `kendall`. Low values come together in Clayton's, high ones in Gumbel's, and both in Student's.
    degrees_of_freedom : float, default 4
        Of Student's copula.

    References
    ----------
    P.-L. Liu and A. Der Kiureghian (1986), "Multivariate distribution models with prescribed marginals and
    covariances", Probabilistic Engineering Mechanics 1(2).

    K. Aas, C. Czado, A. Frigessi and H. Bakken (2009), "Pair-copula constructions of multiple dependence", Insurance:
    Mathematics and Economics 44(2).

    Examples
    --------
    >>> pair = hr.Correlation(between=["width", "height"], pearson=0.3)
    >>> storm = hr.Correlation(between=["wind", "wave"], copula="gumbel", kendall=0.5)
    >>> three = hr.Correlation(between=["a", "b", "c"], matrix=[[1, 0.5, 0.2], [0.5, 1, 0.5], [0.2, 0.5, 1]])
    """

    between: Names
    pearson: Pearson | None = None
    spearman: Coefficient | None = None
    kendall: Coefficient | None = None
    matrix: AnyMatrix | None = None
    copula: Literal["gaussian", "clayton", "gumbel", "frank", "student"] | None = None
    degrees_of_freedom: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    _estimate: tuple[tuple[float, ...], ...] | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [each for each in (self.pearson, self.spearman, self.kendall, self.matrix) if each is not None]
        if self.copula not in (None, "gaussian") and self.kendall is None:
            raise InputError(f'copula "{self.copula}" is stated by kendall, the rank correlation tau')
        if len(given) != 1:
            raise InputError("give either pearson or spearman, or kendall, or matrix")
        if len(set(self.between)) < len(self.between):
            raise InputError("must name different variables", "between")
        if self.copula in _ONE_TAIL and (self.kendall or 0) < 0:
            raise InputError(f'must not be negative with "{self.copula}"; use "frank" or "student"', "kendall")
        if self.degrees_of_freedom is not None and self.copula != "student":
            raise InputError('goes with copula = "student"', "degrees_of_freedom")
        return self

    def describe(self) -> dict[str, Any]:
        fields = super().describe()
        if self.matrix is not None:
            fields["matrix"] = [list(row) for row in self.matrix.rows]
            if self.matrix.labels:
                fields["labels"] = list(self.matrix.labels)
        return fields

    @property
    def is_estimated(self) -> bool:
        return _is_data(self.pearson)

    def with_estimate(self, matrix: Floats) -> Self:
        """A `Problem` gives each entry that `is_estimated` its matrix in normal space."""
        entry = self.model_copy()
        entry._estimate = tuple(map(tuple, matrix.tolist()))
        return entry

    @property
    def pair_copula(self) -> copulas.Copula | None:
        """None where the Nataf model serves. All copulas meet in it at the strongest dependence, and most at none."""
        if self.copula in (None, "gaussian") or self.kendall is None or abs(self.kendall) == 1:
            return None
        if self.copula == "student":
            return copulas.StudentCopula(self.kendall, self.degrees_of_freedom or STUDENT_FREEDOM)
        if self.kendall == 0:
            return None
        return _ONE_TAIL.get(self.copula, copulas.FrankCopula)(self.kendall)

    @property
    def stated(self) -> Floats:
        """The Gaussian copula's matrix for `between`, which no law changes: in normal space, unless it is Pearson's."""
        if self.matrix is not None:
            with located("matrix"):
                return self.matrix.for_names(self.between)
        if isinstance(self.pearson, str):
            return np.array(self._estimate) if self._estimate else np.eye(len(self.between))
        if self.pearson is not None:
            coefficient = self.pearson
        elif self.spearman is not None:
            coefficient = self.spearman if abs(self.spearman) == 1 else 2 * math.sin(math.pi * self.spearman / 6)
        else:
            coefficient = 0.0 if self.pair_copula else math.sin(math.pi * (self.kendall or 0) / 2)
        return np.where(np.eye(len(self.between), dtype=bool), 1.0, coefficient)

    @property
    def is_perfect(self) -> bool:
        """Whether it makes some variable a function of the others."""
        return bool(abs(np.linalg.eigvalsh(self.stated)).min() < NO_VARIANCE)

    def in_normal_space(self, laws: Mapping[str, Law]) -> Floats:
        """The correlation matrix of the normal images of `between`. A pair that `laws` lacks stays as stated."""
        matrix = self.stated
        if self.is_estimated or (self.pearson is None and self.matrix is None):
            return matrix
        present = [(place, laws[name]) for place, name in enumerate(self.between) if name in laws]
        for (row, first), (column, second) in combinations(present, 2):
            try:
                matrix[row, column] = normal_correlation(first, second, float(matrix[row, column]))
            except InputError as error:
                if len(self.between) == 2:
                    raise
                raise InputError(f"{self.between[row]} and {self.between[column]}: {error.cause}") from None
            matrix[column, row] = matrix[row, column]
        return matrix


def normal_correlations(laws: Mapping[str, Law], correlations: Sequence[Correlation]) -> Floats:
    """The correlation matrix of the variables' standard normal images, in the order of `laws`, without pair copulas."""
    blocks = []
    for number, correlation in enumerate(correlations, start=1):
        with located(f"correlations.{number}"):
            blocks.append(correlation.in_normal_space(laws))
    return _joined(list(laws), correlations, blocks)


def stated_correlations(names: Sequence[str], correlations: Sequence[Correlation]) -> Floats:
    """The matrix of `Correlation.stated`, which no design changes, in the order of `names`."""
    return _joined(names, correlations, [correlation.stated for correlation in correlations])


def _joined(names: Sequence[str], correlations: Sequence[Correlation], blocks: Sequence[Floats]) -> Floats:
    index = {name: position for position, name in enumerate(names)}
    matrix = np.eye(len(names))
    for correlation, block in zip(correlations, blocks, strict=True):
        present = [place for place, name in enumerate(correlation.between) if name in index]
        rows = [index[correlation.between[place]] for place in present]
        matrix[np.ix_(rows, rows)] = block[np.ix_(present, present)]
    return matrix


def check_correlations(correlations: Sequence[Correlation], random: Sequence[str], conditional: Sequence[str]) -> None:
    """Refuse entries that contradict each other, or that name what is not among the `random` variables."""
    entries: dict[str, list[int]] = {name: [] for name in random}
    for number, correlation in enumerate(correlations, start=1):
        with located(f"correlations.{number}"):
            _check_size(correlation)
        key = f"correlations.{number}.between"
        met: set[int] = set()
        for name in correlation.between:
            if name not in entries:
                raise InputError(f"{name!r} is not a random variable; {suggest(name, random)}", key)
            if name in conditional:
                raise InputError(f"{name!r} has a conditional law, which states its dependence already", key)
            if twice := met.intersection(entries[name]):
                raise InputError(f"this pair is given twice: also in correlations.{min(twice)}", key)
            met.update(entries[name])
            entries[name].append(number)
    for number, correlation in enumerate(correlations, start=1):
        for name in correlation.between:
            if correlation.pair_copula and len(entries[name]) > 1:
                raise InputError(
                    f'a copula "{correlation.copula}" joins one pair alone, and {name!r} is in another entry too; '
                    "use correlations for all of them, or a conditional law",
                    f"correlations.{number}.between",
                )


def _check_size(correlation: Correlation) -> None:
    size = len(correlation.between)
    if size < 2:
        raise InputError("must name two different variables, or more", "between")
    if correlation.pair_copula and size > 2:
        raise InputError(f'a copula "{correlation.copula}" joins two variables, not {size}', "between")
    correlation.stated  # noqa: B018  (it compares a matrix with the names)
