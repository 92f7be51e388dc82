"""The ways a run can end without a result. Each has its exit status, and travels whole between ranks."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from hpcrel.base.spelling import is_misspelling

LISTED_CHOICES = 24


class HpcrelError(Exception):
    """The base of every error that hpcrel raises on purpose."""

    exit_status = 1


class InputError(HpcrelError, ValueError):
    """The problem, the settings or the output folder cannot be used as given.

    Attributes
    ----------
    cause : str
        What is wrong.
    key, file : str
        Where: the dotted key and the file, or empty.
    """

    exit_status = 2

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause, key, file)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class ModelError(HpcrelError):
    """The model gave no usable value.

    Attributes
    ----------
    cause : str
        What happened.
    point : dict
        The inputs at which it failed, where they are known.
    """

    exit_status = 3

    def __init__(self, cause: str, point: Mapping[str, float] | None = None) -> None:
        super().__init__(cause, point)
        self.cause, self.point = cause, dict(point or {})

    def __str__(self) -> str:
        place = ", ".join(f"{name} = {value:.10g}" for name, value in self.point.items())
        return f"{self.cause}\n  at {place}" if place else self.cause


class StorageError(HpcrelError):
    """A checkpoint or a result could not be written. What was stored before is intact."""

    exit_status = 3


class Stopped(HpcrelError):
    """A signal ended the run between two units of work."""

    exit_status = 4


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Put `key` in front of the place that an InputError names."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, ".".join(filter(None, (key, error.key))), error.file or file) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the one that it misspells, or else the choices."""
    choices = list(dict.fromkeys(known))
    meant = [choice for choice in choices if is_misspelling(word, choice)]
    if len(meant) == 1:
        return f"did you mean {meant[0]!r}?"
    if not choices:
        return "there is none to choose from"
    if len(choices) <= LISTED_CHOICES:
        return "choose from " + ", ".join(choices)
    nearest = choices[:LISTED_CHOICES]
    if word:
        nearest = difflib.get_close_matches(word, choices, n=LISTED_CHOICES, cutoff=0)
    return "choose from " + ", ".join(choice for choice in choices if choice in nearest) + ", ..."
