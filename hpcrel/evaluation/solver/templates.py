"""Input files and command words with fields: `{{ formula }}` or `{{ formula : format }}`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcrel.base.errors import InputError
from hpcrel.evaluation.graph import Graph, Term
from hpcrel.evaluation.program import Program
from hpcrel.evaluation.solver.numbers import fit_number, read_number
from hpcrel.evaluation.sources import RunFailed
from hpcrel.model.formula import parse

# CalculiX reads only the first 20 characters of a number, and says nothing of the rest.
FREE_WIDTH = 20
# Fitting a number must leave three digits of it.
COARSEST = 5e-3

_MARKS = re.compile(r"\{\{\{\{|\{\{(?P<field>[^{}\n]*)\}\}|(?P<open>\{\{)(?!\{)")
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

    def fill(self, values: Mapping[str, float]) -> str:
        """`values` has the value of each field's formula."""
        return "".join(piece if isinstance(piece, str) else piece.text(values[piece.formula]) for piece in self.pieces)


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
        formula, _, form = (mark["field"] or "").partition(":")
        try:
            pieces.append("{{" if mark["field"] is None else Slot(formula.strip(), form.strip(), place))
        except InputError as error:
            raise InputError(f"{place}: {error.cause}") from None
    return Template((*pieces, text[done:]))


class FieldValues:
    """The values of the fields' formulas at a point, by formula."""

    def __init__(self, fields: Sequence[Slot], names: Sequence[str], constants: Mapping[str, float]) -> None:
        graph = Graph()
        terms = {name: Term(graph.number(value)) for name, value in {"pi": math.pi, **constants}.items()}
        terms |= {name: Term(graph.input(row)) for row, name in enumerate(names)}
        self._formulas = list(dict.fromkeys(field.formula for field in fields))
        self._program = Program(graph, [graph.formula(parse(text), terms.__getitem__).value for text in self._formulas])

    def __call__(self, point: Sequence[float]) -> dict[str, float]:
        values = self._program(np.array(point, dtype=np.float64).reshape(-1, 1))[0]
        return dict(zip(self._formulas, values[:, 0].tolist(), strict=True))
