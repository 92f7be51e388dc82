"""Parse a formula into postfix steps. Nothing in it is ever executed as Python.

Python's own parser does not serve: it refuses names such as `lambda`, merges look-alike letters, gives `^` the
wrong precedence, and overflows its stack on a sum of a few thousand terms.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn

from hpcrel.base.errors import InputError, suggest

MAX_LENGTH = 1_000_000
MAX_NESTING = 100

_ONE_ARGUMENT = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh abs floor ceil"
FUNCTIONS = dict.fromkeys(_ONE_ARGUMENT.split(), 1) | {"atan2": 2, "where": 3, "min": 2, "max": 2}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": _POWER} | dict.fromkeys(COMPARISONS, _COMPARISON)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<name>[^-+*/^<>(),=!\s]+)|(?P<other>\S)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]\Z")


class Step(NamedTuple):
    """Push a `number` or a `name`, or `apply` an operation to the top `arity` values."""

    kind: str
    text: str
    arity: int = 0


@dataclass(frozen=True)
class Formula:
    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step.text for step in self.steps if step.kind == "name"))

    @property
    def is_condition(self) -> bool:
        """Whether the value is a truth, not a quantity."""
        return self.steps[-1].kind == "apply" and self.steps[-1].text in (*COMPARISONS, *KEYWORDS)


def is_name(text: str) -> bool:
    return text.isidentifier() and text not in KEYWORDS


@lru_cache(maxsize=4096)
def parse(text: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise InputError("the formula is empty")
    return Formula(text, _Parser(text).parse())


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [self._token(match) for match in _TOKEN.finditer(text)] + [_Token("end", "", len(text))]
        self.tokens.reverse()
        self.steps: list[Step] = []

    def parse(self) -> tuple[Step, ...]:
        self._expression(0, 0)
        if (token := self.tokens[-1]).kind != "end":
            hint = "" if token.kind == "symbol" else "; is an operator missing?"
            self._refuse(f"unexpected {token.text!r}{hint}", token.position)
        return tuple(self.steps)

    def _token(self, match: re.Match[str]) -> _Token:
        kind, text = str(match.lastgroup), match[0]
        if kind == "other" or (kind == "name" and not text.isidentifier()):
            offset = next(i for i in range(len(text)) if not (text[0] + text[i]).isidentifier())
            self._refuse(f"the character {text[offset]!r} cannot be used in a formula", match.start() + offset)
        if kind == "number" and not math.isfinite(float(text)):
            self._refuse("this number is too large", match.start())
        return _Token("symbol" if text in KEYWORDS else kind, "**" if text == "^" else text, match.start())

    def _refuse(self, cause: str, position: int) -> NoReturn:
        excerpt = " ".join(self.text[max(0, position - 30) : position + 30].split())
        raise InputError(f"{cause} (character {position + 1}, in {excerpt!r})")

    def _take(self, symbol: str) -> bool:
        return self.tokens[-1].text == symbol and bool(self.tokens.pop())

    def _close(self, opening: _Token) -> None:
        if self.tokens[-1].kind == "end":
            self._refuse("this bracket is never closed", opening.position)
        if not self._take(")"):
            self._refuse(f"unexpected {self.tokens[-1].text!r}", self.tokens[-1].position)

    def _expression(self, binding: int, depth: int) -> None:
        """Read operators that bind more tightly than `binding`. `depth` counts brackets, signs and powers."""
        if depth > MAX_NESTING:
            self._refuse(f"nested more than {MAX_NESTING} deep; use definitions", self.tokens[-1].position)
        self._operand(binding, depth)
        while _BINDING.get(self.tokens[-1].text, 0) > binding:
            symbol = self.tokens[-1].text
            if symbol in COMPARISONS:
                self._comparisons(depth)
                continue
            self.tokens.pop()
            if symbol == "**":
                self._expression(_SIGN, depth + 1)
            else:
                self._expression(_BINDING[symbol], depth)
            self.steps.append(Step("apply", symbol, 2))

    def _comparisons(self, depth: int) -> None:
        """`a < b < c` means `a < b and b < c`."""
        shared: list[Step] = []
        while self.tokens[-1].text in COMPARISONS:
            token = self.tokens.pop()
            self.steps += shared
            start = len(self.steps)
            if start > MAX_LENGTH:
                self._refuse("too many chained comparisons inside each other", token.position)
            self._expression(_COMPARISON, depth)
            right = self.steps[start:]
            self.steps.append(Step("apply", token.text, 2))
            if shared:
                self.steps.append(Step("apply", "and", 2))
            shared = right

    def _operand(self, binding: int, depth: int) -> None:
        token = self.tokens.pop()
        if token.kind == "name" and self.tokens[-1].text == "(":
            self._call(token, depth)
        elif token.kind in ("number", "name"):
            self.steps.append(Step(token.kind, token.text))
        elif token.text == "(":
            self._expression(0, depth + 1)
            self._close(token)
        elif token.text in ("+", "-"):
            self._expression(_SIGN, depth + 1)
            if token.text == "-":
                self.steps.append(Step("apply", "negate", 1))
        elif token.text == "not" and binding <= _NOT:
            self._expression(_NOT, depth + 1)
            self.steps.append(Step("apply", "not", 1))
        else:
            self._refuse(
                "the formula ends too early" if not token.text else f"unexpected {token.text!r}", token.position
            )

    def _call(self, function: _Token, depth: int) -> None:
        name = function.text
        if name not in FUNCTIONS:
            hint = "the natural logarithm is 'log'" if name == "ln" else suggest(name, FUNCTIONS)
            self._refuse(f"unknown function {name!r}; {hint}", function.position)
        opening, ends = self.tokens.pop(), list[int]()
        while not ends or self._take(","):
            self._expression(0, depth + 1)
            ends.append(self.tokens[-1].position)
        self._close(opening)
        count = len(ends)
        self._refuse_decimal_comma(ends[:-1])
        open_ended = name in ("min", "max")
        if count < FUNCTIONS[name] or (count > FUNCTIONS[name] and not open_ended):
            wanted = f"{FUNCTIONS[name]}{' or more' if open_ended else ''}"
            self._refuse(f"{name} takes {wanted} argument(s), not {count}", function.position)
        self.steps += [Step("apply", name, FUNCTIONS[name])] * (count - 1 if open_ended else 1)

    def _refuse_decimal_comma(self, commas: list[int]) -> None:
        """`max(a, 0,5)` would pass for three arguments."""
        if any(self.text[comma + 1].isspace() for comma in commas):
            for comma in commas:
                if _DECIMAL_COMMA.search(self.text, max(0, comma - 30), comma + 2):
                    self._refuse("this may be a decimal comma; use a point, or a space after every comma", comma)
