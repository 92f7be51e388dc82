"""Work out a formula of vectors, as NumPy would, into one formula of scalars for each element.

What depends on constants alone is computed. The text grows in proportion to the number of elements, because a
result that is used many times, such as a partial sum, gets a name.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcrel.base.errors import InputError
from hpcrel.model.formula import COMPARISONS, KEYWORDS, Step, parse, stem

MOST_ELEMENTS = 1_000_000
# A longer text gets a name, which keeps every formula within the parser's limits on nesting and length.
LONGEST_TEXT = 120
MOST_TERMS = 2000

_NUMPY: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs", "floor", "ceil"]
    },
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "negate": np.negative},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "where": np.where},
    **{"min": np.minimum, "max": np.maximum},
}
_JOINED = {"sum": "({})", "prod": "({})", "and": "({})", "min": "min({})", "max": "max({})"}
_JOINTS = {"sum": " + ", "prod": " * ", "and": " and ", "min": ", ", "max": ", "}


class Value(NamedTuple):
    """`items` are numbers or, as objects, formulas. `origin` is what a message calls it.

    `unsized` are the outputs of black boxes behind it whose sizes no run has shown yet. They pass for scalars.
    """

    items: NDArray[Any]
    origin: str = ""
    unsized: frozenset[str] = frozenset()

    @property
    def is_known(self) -> bool:
        return self.items.dtype != object

    @property
    def is_scalar(self) -> bool:
        return self.items.ndim == 0

    @property
    def texts(self) -> list[str]:
        items = self.items.ravel().tolist()
        return [_number(item) for item in items] if self.is_known else items

    @property
    def extent(self) -> str:
        """Such as "x has 50 elements"."""
        return f"{self.origin or 'the formula'} has {' by '.join(f'{n:,}' for n in self.items.shape)} elements"


def element_names(name: str, size: int) -> tuple[str, ...]:
    return tuple(f"{name}[{index}]" for index in range(size))


def symbols(texts: Sequence[str] | str) -> NDArray[Any]:
    return np.array(texts, dtype=object)


def whole_number(value: Value, what: str) -> int:
    if not (value.is_known and value.is_scalar and float(value.items).is_integer()):
        raise InputError(f"{what} must be one whole number that depends on constants alone")
    return int(value.items)


def _number(value: float) -> str:
    if math.isfinite(value):
        return repr(value) if math.copysign(1, value) > 0 else f"({value!r})"
    return "(0/0)" if math.isnan(value) else f"({math.copysign(1, value)}/0)"


def _template(step: Step) -> str:
    if step.text in ("negate", "not"):
        return "(-{})" if step.text == "negate" else "(not {})"
    if step.text.isalnum() and step.text not in KEYWORDS:
        return f"{step.text}({', '.join(['{}'] * step.arity)})"
    return f"({{}} {step.text} {{}})"


class Algebra:
    """`lookup` gives the value of a name. Named results are collected in `parts`, as elements of `part_name`.

    With `numeric`, comparisons are computed too. Otherwise they stay formulas, which keep their margins.
    """

    def __init__(self, lookup: Callable[[str], Value], part_name: str = "part", *, numeric: bool = False) -> None:
        self.lookup = lookup
        self.part_name = part_name
        self.numeric = numeric
        self.parts: dict[str, str] = {}
        # Outputs of unknown size that a formula takes for vectors.
        self.taken_for_vectors: set[str] = set()

    def value(self, formula: str, local: Mapping[str, Value] | None = None) -> Value:
        """`local` names stand before all others."""
        stack: list[Value] = []
        with np.errstate(all="ignore"):
            for step in parse(formula).steps:
                operands = [stack.pop() for _ in range(step.arity)][::-1]
                if local and step.kind == "name" and step.text in local:
                    stack.append(local[step.text])
                else:
                    stack.append(self._step(step, operands))
        return stack[0]

    def joined(self, how: str, texts: Sequence[str]) -> str:
        """One formula for the "sum", "prod", "min", "max" or "and" of all."""
        if len(texts) > MOST_TERMS:
            groups = [texts[start : start + MOST_TERMS] for start in range(0, len(texts), MOST_TERMS)]
            return self.joined(how, [self.joined(how, group) for group in groups])
        return texts[0] if len(texts) == 1 else self._short(_JOINED[how].format(_JOINTS[how].join(texts)))

    def _step(self, step: Step, operands: list[Value]) -> Value:
        if step.kind == "number":
            return Value(np.array(float(step.text)))
        if step.kind == "name":
            return self._named(step.text)
        origin = next((operand.origin for operand in operands if not operand.is_scalar), "")
        unsized = frozenset().union(*(operand.unsized for operand in operands))
        if step.kind == "apply":
            return Value(self._by_element(step, operands), origin, unsized)
        if step.text in ("arange", "linspace"):
            return Value(_sequence(step.text, operands), f"{step.text}(...)")
        if step.text == "list":
            return Value(_listed(operands), "the list", unsized)
        for operand in operands[: 2 if step.text == "dot" else 1]:
            if operand.is_scalar and operand.unsized:
                self.taken_for_vectors |= operand.unsized
                return operand
            if operand.is_scalar:
                use = "a subscript" if step.text.startswith("[") else f"{step.text}(...) with these arguments"
                raise InputError(f"{use} needs a vector, and {operand.origin or 'its argument'} is one number")
        if step.text.startswith("["):
            return Value(_subscripted(step.text, *operands), f"the part of {origin}", unsized)
        if step.text == "dot":
            return Value(self._dot(*operands), "dot(...)", unsized)
        return Value(self._reduced(step.text, operands[0]), origin if step.text == "cumsum" else "", unsized)

    def _named(self, name: str) -> Value:
        whole = self.lookup(stem(name))
        if name == stem(name):
            return whole
        index = Value(np.array(float(name[len(stem(name)) + 1 : -1])))
        return self._step(Step("vector", "[#]", 2), [whole, index])._replace(origin=name)

    def _name(self, text: str) -> str:
        if not text.endswith(")"):
            return text
        name = f"{self.part_name}[{len(self.parts)}]"
        self.parts[name] = text
        return name

    def _short(self, text: str) -> str:
        return text if len(text) <= LONGEST_TEXT else self._name(text)

    def _by_element(self, step: Step, operands: list[Value]) -> NDArray[Any]:
        vectors = [operand for operand in operands if not operand.is_scalar]
        for other in vectors[1:]:
            if other.items.shape != vectors[0].items.shape:
                raise InputError(f"the sizes disagree: {vectors[0].extent}, and {other.extent}")
        is_truth = step.text in (*COMPARISONS, *KEYWORDS)
        if all(operand.is_known for operand in operands) and (self.numeric or not is_truth):
            return np.asarray(_NUMPY[step.text](*(operand.items for operand in operands)), dtype=float)
        template = _template(step)
        if not vectors:
            return symbols(self._short(template.format(*(operand.texts[0] for operand in operands))))
        size = vectors[0].items.size
        columns = [[self._name(each.texts[0])] * size if each.is_scalar else each.texts for each in operands]
        texts = [self._short(template.format(*row)) for row in zip(*columns, strict=True)]
        return symbols(texts).reshape(vectors[0].items.shape)

    def _reduced(self, function: str, vector: Value) -> NDArray[Any]:
        if vector.is_known:
            return np.asarray(getattr(np, function)(vector.items))
        if function == "cumsum":
            return symbols(list(itertools.accumulate(vector.texts, lambda a, b: self._name(f"({a} + {b})"))))
        if function == "mean":
            return symbols(self._short(f"({self.joined('sum', vector.texts)} / {vector.items.size})"))
        return symbols(self.joined(function, vector.texts))

    def _dot(self, left: Value, right: Value) -> NDArray[Any]:
        inner = left.items.shape[-1]
        if inner != len(right.items):
            raise InputError(f"the sizes disagree in dot: {left.extent}, and {right.extent}")
        shape = left.items.shape[:-1] + right.items.shape[1:]
        if left.is_known and right.is_known:
            # Not BLAS, whose digits depend on its threads.
            product = np.einsum("ij,jk->ik", left.items.reshape(-1, inner), right.items.reshape(inner, -1))
            return np.reshape(product, shape)
        rows = self._factors(left).reshape(-1, inner).tolist()
        columns = self._factors(right).reshape(inner, -1).T.tolist()
        sums = []
        for row, column in itertools.product(rows, columns):
            terms = [f"({a} * {b})" for a, b in zip(row, column, strict=True) if "0.0" not in (a, b)]
            sums.append(self.joined("sum", terms or ["0.0"]))
        return symbols(sums).reshape(shape)

    def _factors(self, value: Value) -> NDArray[Any]:
        return symbols(value.texts if value.is_known else [self._name(text) for text in value.texts])


def _sequence(function: str, operands: list[Value]) -> NDArray[Any]:
    if not all(operand.is_known and operand.is_scalar and np.isfinite(operand.items) for operand in operands):
        raise InputError(f"the arguments of {function} must be numbers that depend on constants alone")
    numbers = [float(operand.items) for operand in operands]
    if function == "linspace":
        count: float = whole_number(operands[2], "the third argument of linspace")
    else:
        start, stop, step = [*numbers, 1.0][:3] if len(numbers) > 1 else (0.0, numbers[0], 1.0)
        count = (stop - start) / step if step else 0
    if not 0 < count <= MOST_ELEMENTS:
        raise InputError(f"{function}(...) must give from 1 to {MOST_ELEMENTS:,} elements, not {max(count, 0):.0f}")
    return np.linspace(numbers[0], numbers[1], int(count)) if function == "linspace" else np.arange(start, stop, step)


def _listed(operands: list[Value]) -> NDArray[Any]:
    shape = operands[0].items.shape
    if len(shape) > 1 or any(operand.items.shape != shape for operand in operands):
        raise InputError("a list holds numbers, or vectors of one size")
    if all(operand.is_known for operand in operands):
        return np.array([operand.items for operand in operands])
    return symbols([text for operand in operands for text in operand.texts]).reshape(len(operands), *shape)


def _subscripted(pattern: str, vector: Value, *given: Value) -> NDArray[Any]:
    numbers = iter([whole_number(value, "a subscript") for value in given])
    axes = pattern[1:-1].split(",")
    if len(axes) > vector.items.ndim:
        raise InputError(f"there are too many subscripts: {vector.extent}")
    chosen: list[int | slice] = []
    for axis, size in zip(axes, vector.items.shape, strict=False):
        ends = [next(numbers) if part else None for part in axis.split(":")]
        if len(ends) > 1:
            if ends[2:] == [0] or not range(size)[slice(*ends)]:
                raise InputError(f"a slice holds no element: {vector.extent}, numbered from 0")
            chosen.append(slice(*ends))
        elif ends[0] is not None and -size <= ends[0] < size:
            chosen.append(ends[0])
        else:
            raise InputError(f"there is no {vector.origin}[{ends[0]}]: {vector.extent}, numbered from 0")
    return np.asarray(vector.items[tuple(chosen)], dtype=vector.items.dtype)
