"""Numbers as finite element programs print and read them."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal

from hpcrel.evaluation.sources import RunFailed

# Fortran drops the letter of a three-digit exponent, and Nastran that of any, but both keep the point.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?![-+])))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{1,3}))?")
_STAND_IN = re.compile(r"[-+]?(?:\*{3,}|nan[qs]?(?:\(.*)?|inf(?:inity)?|1\.#.*|#.*)", re.IGNORECASE)


def read_number(text: str) -> float:
    """A finite number, or RunFailed: the asterisks of an overflowed field, NaN and infinity are not results."""
    match = _NUMBER.fullmatch(text.strip())
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        raise RunFailed(f"{text.strip()[:40]!r} is not a finite number")
    return value


def stands_for_number(text: str) -> bool:
    """Whether this is a number, or what a program prints in place of one."""
    return bool(_NUMBER.fullmatch(text) or _STAND_IN.fullmatch(text))


def fit_number(value: float, width: int, bare_exponent: bool = False) -> str | None:
    """The nearest number of at most `width` characters. It has a point, or Fortran would imply one.

    With `bare_exponent`, 1.5e-7 may be written 1.5-7.
    """
    if len(text := repr(value)) <= width and "." in text:
        return text
    shortest = len(Decimal(text).normalize().as_tuple().digits)
    for digits in range(min(shortest, width), 0, -1):
        for text in _spellings(Decimal(f"{value:.{digits - 1}e}").normalize(), "" if bare_exponent else "e"):
            if len(text) <= width:
                return text
    return None


def _spellings(number: Decimal, letter: str) -> Iterator[str]:
    """The usual ones first."""
    sign, digits = "-" * number.is_signed(), "".join(map(str, number.as_tuple().digits))
    whole, _, fraction = f"{abs(number):f}".partition(".")
    yield f"{sign}{whole}.{fraction}"
    if fraction:
        yield f"{sign}{whole.lstrip('0')}.{fraction}"
    # Moving the point can shorten the exponent.
    for point in (1, 0, *range(2, len(digits) + 1)):
        exponent = number.adjusted() + 1 - point
        yield f"{sign}{digits[:point]}.{digits[point:]}{letter}{exponent:{'d' if letter else '+d'}}"
