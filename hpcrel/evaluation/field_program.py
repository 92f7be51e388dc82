"""Programs that read random fields. They take the modes as inputs, so nothing outside them sees an element."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcrel.base.arrays import Floats, aligned_empty
from hpcrel.evaluation.graph import Graph
from hpcrel.evaluation.program import Loading, Program
from hpcrel.model.laws import Law
from hpcrel.model.vectors.layout import Expansion
from hpcrel_kernels.fields import multiply_dense

# Elements are made for a few points at a time, so that memory does not grow with the batch.
BLOCK_NUMBERS = 2**17
FEWEST_COLUMNS = 64


class FieldRows(NamedTuple):
    """A field in a graph: the rows of its `modes` in a batch of points, and the derived rows of its `elements`."""

    expansion: Expansion
    modes: range
    elements: range


class _Part:
    """The elements of one field that a program reads, which get the rows from `first` on."""

    def __init__(self, field: FieldRows, read: set[int], first: int) -> None:
        chosen = [index for index, row in enumerate(field.elements) if row in read]
        self.derived = [field.elements[index] for index in chosen]
        self.rows = slice(first, first + len(chosen))
        self.modes = slice(field.modes.start, field.modes.stop)
        shapes, laws = field.expansion.shapes, field.expansion.laws
        self.shapes = shapes if len(chosen) == len(shapes) else shapes[chosen]
        self.laws: list[tuple[Law, slice]] = [(laws[0], slice(None))]
        if len(laws) > 1:
            self.laws = [(laws[index], slice(place, place + 1)) for place, index in enumerate(chosen)]

    @cached_property
    def transposed(self) -> Floats:
        return np.ascontiguousarray(self.shapes.T)

    def fill(self, points: Floats, elements: Floats) -> Floats:
        """Make the elements from the modes, and return their standard normal images."""
        z = aligned_empty(*elements.shape)
        multiply_dense(self.shapes, np.ascontiguousarray(points[self.modes]), z)
        for law, own in self.laws:
            elements[own] = law.from_standard(z[own])
        return z

    def in_modes(self, partials: Floats, z: Floats, elements: Floats) -> Floats:
        """Derivatives with respect to the elements (outputs, elements, n), as those with respect to the modes."""
        slopes = np.concatenate([law.slope(z[own], elements[own]) for law, own in self.laws])
        in_modes = np.empty((len(partials), self.shapes.shape[1], z.shape[1]))
        for own, target in zip(partials, in_modes, strict=True):
            multiply_dense(self.transposed, np.where(own == 0, 0.0, own * slopes), target)
        return in_modes


class FieldProgram(Program):
    """Gives values, like any program."""

    def __init__(self, graph: Graph, results: Sequence[int], fields: Sequence[FieldRows]) -> None:
        self._lay_out(graph, results, fields)
        super().__init__(graph, results, self.places)

    def _lay_out(self, graph: Graph, results: Sequence[int], fields: Sequence[FieldRows]) -> None:
        loaded = graph.rows_loaded(results)
        self.plain_rows = max(max(loaded) + 1, 0)
        self.places = {row: row for row in range(self.plain_rows)}
        self.parts = []
        for field in fields:
            part = _Part(field, loaded, len(self.places))
            if part.derived:
                self.parts.append(part)
                self.places |= {row: place for place, row in enumerate(part.derived, start=part.rows.start)}

    def __call__(self, points: Floats, loading: Loading | None = None) -> tuple[Floats, int]:
        assert loading is None
        width = max(FEWEST_COLUMNS, BLOCK_NUMBERS // len(self.places))
        with np.errstate(all="ignore"):
            blocks = [self._block(points[:, start : start + width]) for start in range(0, points.shape[1] or 1, width)]
        results = np.concatenate(blocks, axis=1)
        return results, int(np.isnan(results).sum())

    def _block(self, points: Floats) -> Floats:
        extended, _ = self._extended(points)
        return super().__call__(extended)[0]

    def _extended(self, points: Floats) -> tuple[Floats, list[Floats]]:
        extended = aligned_empty(len(self.places), points.shape[1])
        extended[: self.plain_rows] = points[: self.plain_rows]
        return extended, [part.fill(points, extended[part.rows]) for part in self.parts]


class FieldGradients(FieldProgram):
    """For each result, its value and then its derivatives with respect to `row_count` rows, by the chain rule."""

    def __init__(
        self,
        graph: Graph,
        results: Sequence[int],
        partials: Sequence[dict[int, int]],
        row_count: int,
        fields: Sequence[FieldRows],
    ) -> None:
        self._lay_out(graph, results, fields)
        self.row_count = row_count
        self.output_count = len(results)
        rows = [*range(row_count), *(row for part in self.parts for row in part.derived)]
        zero = graph.number(0)
        nodes = []
        for result, own in zip(results, partials, strict=True):
            nodes += [result, *(own.get(row, zero) for row in rows)]
        Program.__init__(self, graph, nodes, self.places)

    def _block(self, points: Floats) -> Floats:
        extended, images = self._extended(points)
        results = Program.__call__(self, extended)[0]
        results = results.reshape(self.output_count, self.result_count // self.output_count, points.shape[1])
        partials = results[:, 1:]
        by_element = partials[:, self.row_count :]
        for part, z in zip(self.parts, images, strict=True):
            own = by_element[:, part.rows.start - self.plain_rows : part.rows.stop - self.plain_rows]
            partials[:, part.modes] += part.in_modes(own, z, extended[part.rows])
        return results[:, : 1 + self.row_count].reshape(self.output_count * (1 + self.row_count), points.shape[1])
