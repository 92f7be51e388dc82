"""Records again from their stored form: the JSON document and the arrays, which name no class.

A table becomes the record that its place allows and that has its keys. A field that was added since then has its
default, or is None. JSON holds no infinity: the missing end of an interval is infinite, any other such number NaN.
"""

import copy
import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints
from urllib.parse import unquote

from numpy.typing import NDArray

from hpcrel.base.records import Record
from hpcrel.runtime.packing import import_record_types

R = TypeVar("R", bound=Record)


def restore(kind: type[R], document: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> R:
    """The inverse of `Record.to_dict` and `Record.arrays`, for a record of this `kind` or a subclass."""
    import_record_types()
    tree = copy.deepcopy(dict(document))
    # By length first, so that the arrays of a list come in the order of their numbers.
    for path in sorted(arrays, key=lambda path: (len(path), path)):
        _insert(tree, [unquote(part) for part in path.split("/")], arrays[path])
    return _record(kind, tree)


def _insert(node: Any, path: list[str], array: NDArray[Any]) -> None:
    *parents, last = path
    for part in parents:
        node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
    if isinstance(node, list):
        node.insert(int(last), array)
    else:
        node[last] = array


@cache
def _hints(record: str) -> dict[str, Any]:
    return get_type_hints(Record.types[record], localns=Record.types)


def _record(base: type[R], table: dict[str, Any]) -> R:
    def misfit(kind: type[R]) -> tuple[int, int]:
        names = {field.name for field in dataclasses.fields(kind)}
        return len(table.keys() - names), len(names)

    kind = min((each for each in Record.types.values() if issubclass(each, base)), key=misfit)
    values: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        name = field.name
        if not field.init:
            continue
        if name not in table:
            if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
                values[name] = None
        elif table[name] is not None or name in kind.always_shown:
            values[name] = _value(_hints(kind.__name__)[name], table[name])
        elif field.default in (-math.inf, math.inf):
            values[name] = field.default
        else:
            values[name] = math.nan
    return kind(**values)


def _value(hint: Any, stored: Any) -> Any:
    if stored is None:
        return math.nan if hint is float else None
    if get_origin(hint) in (Union, UnionType):
        hint = next(option for option in get_args(hint) if option is not NoneType)
    inner = get_args(hint) or (Any,)
    if isinstance(stored, dict):
        if isinstance(hint, type) and issubclass(hint, Record):
            return _record(hint, stored)
        return {key: _value(inner[-1], item) for key, item in stored.items()}
    if not isinstance(stored, list):
        return stored
    if hint == tuple[float, float]:
        low, high = stored
        return -math.inf if low is None else low, math.inf if high is None else high
    items = [_value(inner[0], item) for item in stored]
    return tuple(items) if get_origin(hint) is tuple else items
