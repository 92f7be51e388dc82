"""Change a document by dotted keys, as `--set` and `[sweep]` do."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.settings import Settings

# Setting one of a group replaces the others, as they say the same thing in different ways.
_ALTERNATIVES = (
    ("target_beta", "target_pf", "target_reliability"),
    ("std", "cov"),
    ("truncate", "truncate_sigma"),
    ("maximum_of", "minimum_of"),
    ("pearson", "spearman", "kendall", "matrix"),
    ("minimize", "maximize"),
)
# In these tables the keys are the user's own names, so a new one is far more likely a slip than an addition.
_NAMED = ("constants", "design", "variables", "definitions", "solvers")


def sweep_grid(document: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """The values of each swept key."""
    grid: dict[str, Sequence[Any]] = {}
    for key, values in _axes(document.get("sweep", {}), "sweep"):
        if not (isinstance(values, list | tuple | range | np.ndarray) and len(values)):
            raise InputError("must be a list of values", f"sweep.{key}")
        if undone := next((earlier for earlier in grid if _replaces(key, earlier)), None):
            raise InputError(f"would replace {undone} at every point; sweep only one of them", f"sweep.{key}")
        grid[key] = values.tolist() if isinstance(values, np.ndarray) else values
    return grid


def with_overrides(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """As `--set` does: a value that is set outright is no longer swept, and `sweep.KEY` sweeps one."""
    axes = dict(_axes(document.get("sweep", {}), "sweep"))
    for key, value in settings.items():
        if key == "sweep":
            axes = dict(_axes(value, "sweep"))
        elif key.startswith("sweep."):
            swept = key.removeprefix("sweep.").strip('"')
            axes = {name: values for name, values in axes.items() if name == swept or not _same(name, swept)}
            axes[swept] = value
        else:
            axes = {name: values for name, values in axes.items() if not _same(name, key)}
            if wider := next((name for name in axes if _replaces(name, key)), None):
                raise InputError(f"cannot be set, because the sweep replaces all of {wider}", key)
    plain = {key: value for key, value in settings.items() if key.partition(".")[0] != "sweep"}
    return with_settings(document, plain) | {"sweep": axes}


def _axes(table: Any, place: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    if not isinstance(table, Mapping):
        raise InputError("must be a table, such as [sweep]", place)
    for key, values in table.items():
        if isinstance(values, Mapping):
            yield from _axes(values, f"{place}.{key}")
        else:
            yield f"{place}.{key}".removeprefix("sweep."), values


def _meaning(key: str) -> list[str]:
    """One path for all the keys that say the same thing."""
    *path, last = key.split(".")
    if len(path) == 1 and path[0] in (*_NAMED, "limit_states"):
        return [*path, last, *["start"] * (path[0] == "design")]
    return [*path, next((group[0] for group in _ALTERNATIVES if last in group), last)]


def _same(key: str, other: str) -> bool:
    return _meaning(key) == _meaning(other)


def _replaces(key: str, other: str) -> bool:
    return _meaning(other)[: len(path := _meaning(key))] == path


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(document)
    for key, value in settings.items():
        section, _, rest = key.partition(".")
        path = key.split(".")
        if section in (*_NAMED, "limit_states") and not isinstance(changed.get(section, {}), Mapping):
            raise InputError(f"must be a table, such as [{section}]", section)
        if section in _NAMED and rest and path[1] not in changed.get(section, {}) and not isinstance(value, Mapping):
            raise InputError(
                f"the job has no such entry; {suggest(path[1], changed.get(section, {}))}", ".".join(path[:2])
            )
        if section == "design" and len(path) == 2 and not isinstance(value, Mapping | Settings):
            path.append("start")
        if section == "limit_states" and len(path) == 3 and isinstance(changed.get(section, {}).get(path[1]), str):
            changed[section] = {**changed[section], path[1]: {"formula": changed[section][path[1]]}}
        changed = _set(changed, path, value, names=False)
    return changed


def _set(container: Any, path: list[str], value: Any, names: bool) -> Any:
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(container, list | tuple):
        if not (key.isdecimal() and 1 <= int(key) <= len(container)):
            raise InputError(f"is a list: choose an entry by its number, from 1 to {len(container)}")
        with located(key):
            return [
                _set(item, rest, value, False) if place == int(key) else item for place, item in enumerate(container, 1)
            ]
    if isinstance(container, Settings):
        given = {name: getattr(container, name) for name in container.model_fields_set}
        return type(container)(**_set(given, path, value, False))
    if not isinstance(container, Mapping):
        if key == "start" and not rest:
            return value
        raise InputError(f"is a single value, so it has no key {key!r}")
    replaced = () if names else next((group for group in _ALTERNATIVES if key in group), ())
    with located(key):
        changed = _set(container.get(key, {}), rest, value, key in (*_NAMED, "limit_states"))
    return {name: item for name, item in container.items() if name == key or name not in replaced} | {key: changed}
