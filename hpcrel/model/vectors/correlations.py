"""Correlations that name vectors, as those of their elements."""

from collections.abc import Sequence

from hpcrel.base.errors import InputError, located
from hpcrel.model.dependence import Correlation
from hpcrel.model.formula import stem
from hpcrel.model.vectors.layout import Layout


def lowered_correlations(stated: Sequence[Correlation], layout: Layout) -> list[Correlation]:
    """Each entry keeps its number, for messages; the further ones that it gives rise to come last."""
    firsts = []
    further = []
    for number, correlation in enumerate(stated, start=1):
        with located(f"correlations.{number}.between"):
            first, *others = (correlation.replace(between=names) for names in _correlated(correlation, layout))
        firsts.append(first)
        further += others
    return firsts + further


def _correlated(correlation: Correlation, layout: Layout) -> list[tuple[str, ...]]:
    """One vector stands for its elements, as do several under a matrix of all those. Else they go by element."""
    names = correlation.between
    for name in names:
        if stem(name) in layout.fields:
            raise InputError(f"{stem(name)} is a field, whose kernel alone gives its correlations")
    if len(names) < 2 or (correlation.matrix is not None and len(correlation.matrix.rows) != len(names)):
        return [layout.elements(names)]
    columns = [layout.elements([name]) for name in names]
    if len(set(map(len, columns))) > 1:
        sizes = " and ".join(f"{name} has {len(each):,}" for name, each in zip(names, columns, strict=True))
        raise InputError(f"vectors are correlated element by element, but {sizes}; give a matrix for all the elements")
    return list(zip(*columns, strict=True))
