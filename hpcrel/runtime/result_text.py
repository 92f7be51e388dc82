"""A result as JSON text. The points of a large sweep are a `LazyList`, and are written and read one at a time."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hpcrel.runtime.shelf import LazyList, Shelf

POINTS = "points"


def has_lazy_points(result: Mapping[str, Any]) -> bool:
    return isinstance(result.get(POINTS), LazyList)


def result_text(result: Mapping[str, Any]) -> str:
    return "".join(result_pieces(result))


def result_pieces(result: Mapping[str, Any]) -> Iterator[str]:
    """The text of `result.json`."""
    if not has_lazy_points(result):
        yield _indented(result) + "\n"
        return
    # Only a key of the top level has this indentation, and text holds no line break.
    opening = f'\n  "{POINTS}": ['
    before, _, after = _indented({**result, POINTS: []}).partition(opening)
    yield before + opening
    for number, point in enumerate(result[POINTS]):
        lines = "\n" + _indented(point)
        yield ("," if number else "") + lines.replace("\n", "\n    ")
    yield f"\n  {after}\n"


def result_lines(result: Mapping[str, Any]) -> Iterator[bytes]:
    """Compact JSON in which each of the lazy points has a line of its own, between a first line and a last."""
    keys = list(result)
    place = keys.index(POINTS)
    before = json.dumps({key: result[key] for key in keys[:place]} | {POINTS: []})
    after = json.dumps({POINTS: []} | {key: result[key] for key in keys[place + 1 :]})
    yield before.removesuffix("]}").encode()
    for number, point in enumerate(result[POINTS]):
        yield (",\n" if number else "\n").encode() + json.dumps(point).encode()
    yield b"\n" + after.removeprefix(f'{{"{POINTS}": [').encode()


def from_lines(lines: Iterable[bytes], shelf: Shelf) -> dict[str, Any]:
    """The inverse of `result_lines`."""
    first, *points, last = (shelf.put(line) for line in lines)
    result: dict[str, Any] = json.loads(first() + last())
    result[POINTS] = LazyList(lambda fetch: json.loads(fetch().rstrip(b",\n")), points)
    return result


def _indented(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False, default=_as_list)


def _as_list(value: object) -> list[Any]:
    if not isinstance(value, LazyList):
        raise TypeError(f"JSON cannot hold a {type(value).__name__}")
    return list(value)
