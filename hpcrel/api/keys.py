"""Change a document by dotted keys, as `--set` and `[sweep]` do."""

from collections.abc import Mapping
from typing import Any

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.settings import Settings

# Setting one of a group replaces the others, as they say the same thing in different ways.
_ALTERNATIVES = (
    ("target_beta", "target_pf", "target_reliability"),
    ("std", "cov"),
    ("truncate", "truncate_sigma"),
    ("pearson", "spearman"),
    ("minimize", "maximize"),
)
# In these tables the keys are the user's own names, so a new one is far more likely a slip than an addition.
_NAMED = ("constants", "design", "variables", "definitions", "solvers")


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(document)
    for key, value in settings.items():
        section, _, rest = key.partition(".")
        if section == "sweep" and rest:
            changed["sweep"] = {**changed.get("sweep", {}), rest.strip('"'): value}
            continue
        path = key.split(".")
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
