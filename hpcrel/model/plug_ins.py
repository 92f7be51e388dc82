"""Users' own subclasses of `Method` and `Distribution`: how a job names one, and how a checkpoint knows its code."""

import types
from typing import Any

from hpcrel.base.errors import InputError
from hpcrel.model.code_digest import code_digest
from hpcrel.model.modules import USERS_MODULES
from hpcrel.model.python_function import load_function

_LIBRARIES = ("hpcrel", "pydantic", "abc", "builtins", "typing")


def is_reference(name: str) -> bool:
    return ".py:" in name


def load_class(reference: str, base: type) -> Any:
    """From "file.py:Name"."""
    found = load_function(reference).call
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{reference} must be a subclass of hpcrel.{base.__name__}")
    return found


def code_entry(plug_in: type) -> dict[str, str]:
    """What a plug-in adds to its description, so that no stored result outlives its code. hpcrel's own add nothing."""
    classes = [each for each in plug_in.__mro__ if _is_users(each.__module__)]
    members: Any = []
    for each in classes:
        for member in _members(each):
            members.append(member)
            classes += [used for used in _classes_used(member) if used not in classes]
    return {"code": code_digest(members)} if classes else {}


def _is_users(module: str) -> bool:
    return module.startswith(USERS_MODULES) or module.partition(".")[0] not in _LIBRARIES


def _members(owner: type) -> list[Any]:
    """The functions and constants that the class statement defines."""
    members = []
    for name, value in vars(owner).items():
        member = value
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        if isinstance(member, types.FunctionType):
            if member.__module__ == owner.__module__:
                members.append(member)
        elif not name.startswith(("__", "_abc_", "model_")):
            members.append(member)
    return members


def _classes_used(member: Any) -> list[type]:
    """Those of the same module that a function names, as a distribution names its law."""
    if not isinstance(member, types.FunctionType):
        return []
    named = [member.__globals__.get(name) for name in member.__code__.co_names]
    return [value for value in named if isinstance(value, type) and value.__module__ == member.__module__]
