"""Text pasted from a PDF or a word processor: read the characters that have one meaning, and name the others."""

import re
import unicodedata

_MINUS = "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}"
_TIMES = "\N{MULTIPLICATION SIGN}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}\N{BULLET OPERATOR}"
_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{ZERO WIDTH NO-BREAK SPACE}\u200e\u200f"
_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}" + "".join(map(chr, range(0x2000, 0x200B)))

_ANYWHERE = dict.fromkeys(_MINUS, "-") | dict.fromkeys(_INVISIBLE, "")
_IN_FORMULAS = str.maketrans(
    _ANYWHERE
    | dict.fromkeys(_TIMES, "*")
    | dict.fromkeys("\N{DIVISION SIGN}\N{DIVISION SLASH}", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_IN_TOML = str.maketrans(_ANYWHERE | dict.fromkeys(_SPACES, " "))
_LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_EXPONENT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOML_PIECE = re.compile(
    r'(?P<kept>"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*)'
    r'|[“”„"](?P<double>[^“”„"\n]*)[“”"]|[‘’‚\'](?P<single>[^‘’\'\n]*)[‘’\']|[^\x00-\x7f]',
    re.DOTALL,
)


def named(character: str) -> str:
    """Such as "'−' (U+2212, minus sign)", by which a user can find one that looks like another, or like nothing."""
    if character.isascii():
        return repr(character)
    return f"{character!r} (U+{ord(character):04X}, {unicodedata.name(character, 'unnamed').lower()})"


def odd_character(name: str) -> str:
    """The end of a message about an unknown name, if the name holds a character that may be the cause."""
    if "\N{MIDDLE DOT}" in name:
        return f"; it holds {named('·')}: write * for a product"
    return next((f"; it holds {named(character)}" for character in name if not character.isascii()), "")


def plain_formula(text: str) -> str:
    """With typeset operators and exponents as a keyboard has them."""
    if text.isascii():
        return text
    return _EXPONENT.sub(lambda raised: "^" + raised[0].translate(_LOWERED), text.translate(_IN_FORMULAS))


def plain_toml(text: str) -> str:
    """With straight quotes, plain spaces and plain minus signs. Comments and what stands in quotes stay as they are."""

    def plain(piece: re.Match[str]) -> str:
        if piece["kept"] is not None:
            return piece[0]
        if piece["double"] is not None:
            return f'"{piece["double"]}"'
        if piece["single"] is not None:
            return f"'{piece['single']}'"
        return piece[0].translate(_IN_TOML)

    return text if text.isascii() else _TOML_PIECE.sub(plain, text)
