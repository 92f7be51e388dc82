"""Whether one name is a misspelling of another.

Likeness is not enough. In this field `gumbel-min` and `gumbel`, `x1` and `x2`, or `height` and `weight` are different
things, and a user who takes the wrong one gets a wrong answer with no error. So only slips of the hand and the ear
count: those that cannot add, drop or change a prefix, a suffix, an index or a word.
"""

import re

# Shorter names are symbols, in which the case and every letter matter: e and E, fy and fu.
SHORTEST_WORD = 3
# From these lengths a word stays itself with a letter changed, with one left out or added, and with two left out.
ONE_CHANGED = 4
ONE_MISSING = 5
TWO_MISSING = 8
_SOUND_ALIKE = ("aeiou", "mn", "sz", "ck")
_SYNONYMS = {"stdev": "std", "stddev": "std", "sd": "std", "gaussian": "normal", "gauss": "normal"}
_WORD = re.compile(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|[^\w\s-]")


def is_misspelling(written: str, right: str) -> bool:
    if written.isalpha() and _single_letters(written) == right:
        return True
    if min(len(written), len(right)) < SHORTEST_WORD:
        return _SYNONYMS.get(written) == right
    ours = [word.lower() for word in _WORD.findall(written)]
    theirs = [word.lower() for word in _WORD.findall(right)]
    if _numbers(ours) != _numbers(theirs):
        return False
    if "".join(ours) == "".join(theirs) or _SYNONYMS.get("".join(ours)) == right:
        return True
    if len(ours) != len(theirs):
        return False
    differing = [pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]]
    return len(differing) == 1 and _is_slip(*differing[0])


def _numbers(words: list[str]) -> list[str]:
    return [word for word in words if word.isdecimal()]


def _single_letters(word: str) -> str:
    return re.sub(r"(.)\1", r"\1", word)


def _is_slip(written: str, right: str) -> bool:
    if len(right) < SHORTEST_WORD:
        return False
    if len(written) == len(right):
        return _is_swapped_or_misheard(written, right)
    short, long = sorted((written, right), key=len)
    if long == f"{short}s" or (len(short) >= ONE_CHANGED and _single_letters(short) == _single_letters(long)):
        return True
    most_missing = (len(right) >= ONE_MISSING) + (len(right) >= TWO_MISSING and short == written)
    if len(long) - len(short) > most_missing or (short[0], short[-1]) != (long[0], long[-1]):
        return False
    letters = iter(long)
    return all(letter in letters for letter in short)


def _is_swapped_or_misheard(written: str, right: str) -> bool:
    places = [place for place in range(len(right)) if written[place] != right[place]]
    first = places[0]
    if places == [first, first + 1]:
        return written[first : first + 2] == right[first : first + 2][::-1]
    sounds_alike = any(written[first] in letters and right[first] in letters for letters in _SOUND_ALIKE)
    return places == [first] and first > 0 and len(right) >= ONE_CHANGED and sounds_alike
