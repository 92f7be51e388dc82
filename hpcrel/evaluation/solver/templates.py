"""Input files and command words with fields: `{{ formula }}` or `{{ formula : format }}`.

A line, or a word, in which a formula is a vector is written once for each element.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hpcrel.base.errors import InputError
from hpcrel.evaluation.arguments import Arguments
from hpcrel.evaluation.graph import Graph, Term
from hpcrel.evaluation.program import Program
from hpcrel.evaluation.solver.numbers import fit_number, read_number
from hpcrel.evaluation.sources import RunFailed
from hpcrel.model.formula import parse
from hpcrel.model.vectors.algebra import Algebra, Value

# CalculiX reads only the first 20 characters of a number, and says nothing of the rest.
FREE_WIDTH = 20
# Fitting a number must leave three digits of it.
COARSEST = 5e-3

_MARKS = re.compile(r"\{\{\{\{|\{\{(?P<field>[^{}\n]*)\}\}|(?P<open>\{\{)(?!\{)")
# The colon before a format is the first that stands in no subscript.
_FORMULA = re.compile(r"(?P<formula>(?:\[(?:[^][]|\[[^][]*\])*\]|[^:])*):?(?P<format>.*)")
_FORMAT = re.compile(
    r"(?P<align>[<>])?(?P<sign>\+)?(?P<width>[1-9][0-9]?)?(?:(?P<style>(?:\.[0-9]{1,2})?[eEfgG]|d)|(?P<bare>n))?"
)


@dataclass(frozen=True)
class Slot:
    """`place` names the file and the line."""

    formula: str
    format: str
    place: str

    def __post_init__(self) -> None:
        parse(self.formula)
        parts = _FORMAT.fullmatch(self.format)
        if not parts or (self.format and not parts["style"] and (parts["sign"] or not parts["width"])):
            raise InputError(
                f"{self.format!r} is not a format; write one such as .6e, 12.4f or d, or a width to fit, such as 8"
            )

    def __str__(self) -> str:
        return f"{{{{ {self.formula}{':' * bool(self.format)}{self.format} }}}} in {self.place}"

    def text(self, value: float) -> str:
        """RunFailed if the field cannot hold the value. A width is exact: no field ever moves the next."""
        parts = _FORMAT.fullmatch(self.format)
        assert parts
        width, style = int(parts["width"] or 0), parts["style"]
        if not math.isfinite(value) or (style == "d" and not value.is_integer()):
            text = None
        elif style:
            text = format(int(value) if style == "d" else value, f"{parts['sign'] or ''}{style}")
        else:
            text = fit_number(value, width or FREE_WIDTH, bool(parts["bare"]))
        if text is None or len(text) > (width or len(text)) or not (style or is_near(text, value)):
            raise RunFailed(f"{self} cannot hold {value!r}")
        return text.ljust(width) if parts["align"] == "<" else text.rjust(width)

    def written(self, value: float) -> float:
        """The value as the solver reads it."""
        return read_number(self.text(value))


def is_near(text: str, value: float) -> bool:
    try:
        return abs(read_number(text) - value) <= COARSEST * abs(value)
    except RunFailed:  # rounded up beyond the largest number
        return False


@dataclass(frozen=True)
class Template:
    pieces: tuple[str | Slot, ...]

    @property
    def fields(self) -> list[Slot]:
        return [piece for piece in self.pieces if isinstance(piece, Slot)]

    @cached_property
    def _lines(self) -> list[list[str | Slot]]:
        """The pieces, cut so that each line with a field stands alone."""
        lines: list[list[str | Slot]] = [[]]
        for piece in self.pieces:
            if isinstance(piece, Slot) or "\n" not in piece:
                lines[-1].append(piece)
                continue
            first = piece.index("\n") + 1
            last = piece.rindex("\n") + 1
            lines[-1].append(piece[:first])
            lines += [[piece[first:last]], [piece[last:]]]
        return lines

    def check_sizes(self, sizes: Mapping[str, int]) -> None:
        """`sizes` are those of the formulas that are vectors."""
        for line in self._lines:
            vectors = [piece for piece in line if isinstance(piece, Slot) and piece.formula in sizes]
            for other in vectors[1:]:
                if sizes[other.formula] != sizes[vectors[0].formula]:
                    raise InputError(
                        f"{vectors[0]} has {sizes[vectors[0].formula]:,} elements, and {other.formula} on the same "
                        f"line has {sizes[other.formula]:,}"
                    )

    def fill(self, values: Mapping[str, Any]) -> str:
        """`values` has the number or the vector of each field's formula."""
        texts = []
        for line in self._lines:
            copies = _copies(line, values)
            texts.append(("" if copies[0].endswith("\n") else "\n").join(copies))
        return "".join(texts)

    def words(self, values: Mapping[str, Any]) -> list[str]:
        """As part of a command. One that holds a script of several lines stays one word."""
        return _copies(self.pieces, values) if len(self._lines) == 1 else [self.fill(values)]


def _copies(pieces: Sequence[str | Slot], values: Mapping[str, Any]) -> list[str]:
    columns = [
        [piece] if isinstance(piece, str) else [piece.text(value) for value in np.ravel(values[piece.formula]).tolist()]
        for piece in pieces
    ]
    size = max(map(len, columns), default=1)
    return ["".join(column[index % len(column)] for column in columns) for index in range(size)]


@lru_cache(maxsize=64)
def parse_template(text: str, name: str) -> Template:
    """`{{{{` stands for a literal `{{`."""
    pieces: list[str | Slot] = []
    done, line = 0, 1
    for mark in _MARKS.finditer(text):
        pieces.append(text[done : mark.start()])
        line, done = line + text.count("\n", done, mark.start()), mark.end()
        place = f"{name}, line {line}" if "\n" in text else name
        if mark["open"]:
            raise InputError(f"{place}: a field is not closed by }}}}; write {{{{{{{{ for a literal {{{{")
        formula, form = _FORMULA.findall(mark["field"] or "")[0]
        try:
            pieces.append("{{" if mark["field"] is None else Slot(formula.strip(), form.strip(), place))
        except InputError as error:
            raise InputError(f"{place}: {error.cause}") from None
    return Template((*pieces, text[done:]))


class FieldValues:
    """The values of the fields' formulas at a point, by formula: numbers, and arrays for those of `sizes`."""

    def __init__(self, fields: Sequence[Slot], arguments: Arguments) -> None:
        self._arguments = arguments
        self._numbers = {"pi": math.pi, **arguments.constants}
        graph = Graph()
        terms = {name: Term(graph.number(value)) for name, value in self._numbers.items()}
        terms |= {name: Term(graph.input(row)) for row, name in enumerate(arguments.names)}
        formulas = {field.formula: parse(field.formula) for field in fields}
        self._plain = [
            text for text, each in formulas.items() if not each.has_vectors and {*each.names} <= terms.keys()
        ]
        self._program = Program(graph, [graph.formula(formulas[text], terms.__getitem__).value for text in self._plain])
        plain = set(self._plain)
        self._of_vectors = {field.formula: field for field in fields if field.formula not in plain}
        found = self._with_vectors([1.0] * len(arguments.names))
        self.sizes = {formula: len(value) for formula, value in found.items() if np.ndim(value)}

    def __call__(self, point: Sequence[float]) -> dict[str, Any]:
        values = self._program(np.array(point, dtype=np.float64).reshape(-1, 1))[0]
        return dict(zip(self._plain, values[:, 0].tolist(), strict=True)) | self._with_vectors(point)

    def _with_vectors(self, point: Sequence[float]) -> dict[str, Any]:
        if not self._of_vectors:
            return {}
        known = self._numbers | self._arguments(dict(zip(self._arguments.names, point, strict=True)))
        algebra = Algebra(lambda name: Value(np.asarray(known[name], dtype=float), name), numeric=True)
        values = {}
        for formula, field in self._of_vectors.items():
            try:
                value = algebra.value(formula)
                if value.items.ndim > 1:
                    raise InputError(f"must be a number or a vector, but {value.extent}")
            except InputError as error:
                raise InputError(f"{field}: {error.cause}") from None
            values[formula] = float(value.items) if value.is_scalar else value.items
        return values
