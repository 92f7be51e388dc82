"""What the words in a table stand for: a unit, a measurement that went wrong, or a summary of the other rows."""

import re
import unicodedata
from collections.abc import Sequence

from hpcrel.model.data.numerals import is_numeral

_SYMBOLS = "m|g|t|s|N|Nm|Nmm|Pa|J|W|Wh|V|A|K|Hz|rad|bar|l|L|Ω|ε|strain|p|gf"
_WORDS = (
    r"in(ch(es)?)?|ft|feet|yd|mils?|thou|lb[fsm]?|kips?|[kM]?[pk]s[if]|pcf|oz|tons?|tonnes?|atm|rpm|mph|ppm|dB|H[BV]|HRC|"
    r"(milli|centi|kilo|micro)?(met(re|er)|gram|newton|second|n)s?|sec|min(utes?)?|h|hrs?|hours?|d|days?|a|yrs?|years?|"
    r"cycles?|deg(rees?)? ?[CF]?|[°o] ?[CF]?|%|‰|percent|pcs|EUR|USD|[€$£\"]|units?|text"
)
_FACTOR = rf"(([GMkhdcmuμn]|da)?({_SYMBOLS})|(?i:{_WORDS}|[kmg]pa|[km]nm?|mm|cm|kg))(\^?[-−]?\d)?"
_UNIT = re.compile(rf"((10\^?[-−]?\d{{1,2}} )|1/)?{_FACTOR}([/*·⋅. -]{_FACTOR}){{0,4}}")
_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]")
_NO_VALUE = re.compile(r"n\.?/?a\.?|nan|[-+]?inf(inity)?|null|none|missing|error|#[\w/]+[!?]|#n/a|[-–?*]+", re.I)
_STRAY_NUMBER = re.compile(r"(?!# )\W*\d.*|[^(\[]*[\dO][.,]\d.*", re.DOTALL)
_SUMMARY = re.compile(
    r"((grand|sub|sample|arithmetic)[ -]?)?"
    r"(totale?s?|sum(me|a)?|somm[ae]|gesamt(summe)?|mean|average|avg|median|mittel(wert)?|durchschnitt|moyenne|media|"
    r"promedio|st\w*\.? ?dev\w*\.?|standardabweichung|[ée]cart[ -]type|variance|std|sd|count|anzahl|"
    r"[σ∑ø]|合计|合計|平均|итого)"
    r"( value)?( ?[(\[].*[)\]])? ?[:=]?",
    re.IGNORECASE,
)
_EXTREME = re.compile(r"(min|max)(imum|\.)?( value)? ?[:=]?", re.IGNORECASE)


def is_unit(cell: str) -> bool:
    """A common unit, or any words in brackets. A word such as `broken` may be all that is left of a measurement."""
    text = unicodedata.normalize("NFKC", cell)
    if inside := _BRACKETED.fullmatch(text):
        words = inside[1] or inside[2] or ""
        return words in ("1", "-") or not (is_numeral(words) or _NO_VALUE.fullmatch(words))
    return not _NO_VALUE.fullmatch(text) and bool(_UNIT.fullmatch(text))


def is_row_of_units(cells: Sequence[str], places: Sequence[int]) -> bool:
    """Judged by the cells in the wanted `places`. If those have no unit, as a ratio has none, another must."""
    wanted = [cells[place] for place in places if place < len(cells) and cells[place] not in ("", "-")]
    if any(map(is_numeral, cells)):
        return False
    if wanted:
        return all(map(is_unit, wanted))
    # A single letter is as likely the name of a part, and a single dash a missing value.
    return any(len(cell) > 1 and is_unit(cell) for cell in cells) or cells.count("-") > 1


def is_spoilt_measurement(cell: str) -> bool:
    """Such as `n/a`, `<0.5` or `about 12.5`, none of which is the name of a column."""
    return not is_unit(cell) and bool(_NO_VALUE.fullmatch(cell) or _STRAY_NUMBER.fullmatch(cell))


def names_a_summary(cell: str, value: float, column: Sequence[float]) -> bool:
    """Max may also be who measured, so its value must be the largest."""
    if extreme := _EXTREME.fullmatch(cell):
        return value == (min if extreme[1].lower() == "min" else max)(column)
    return bool(_SUMMARY.fullmatch(cell))
