"""Load a user's Python file, with the modules beside it that it imports.

Worker processes, as of joblib or multiprocessing, import a function's module by its name. So the name of a loaded
file holds its path, and it is a submodule of this one, which finds the file again.
"""

import ast
import importlib.util
import os
import sys
import traceback
import types
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import ModuleSpec
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.model.exits import guarded
from hpcrel.model.files import digest, read_bytes

__path__: list[str] = []
USERS_MODULES = f"{__name__}.file_"

_loaded: dict[tuple[Path, str], types.ModuleType] = {}
_neighbour_names: set[str] = set()


def load_module(path: Path) -> tuple[types.ModuleType, str]:
    """The module, and a digest of it and its neighbours. It is executed again only if that has changed."""
    source, neighbours = read_bytes(path), _neighbours(path)
    content = digest(b"".join([source, *map(read_bytes, neighbours)]))
    if (path, content) not in _loaded:
        # An earlier job, or an earlier version of this one, may have had neighbours of the same names.
        names = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in neighbours}
        for name in [name for name in sys.modules if name.partition(".")[0] in names & _neighbour_names]:
            del sys.modules[name]
        _neighbour_names.update(names - sys.modules.keys())
        name = f"{USERS_MODULES}{content}_{os.fsencode(path).hex()}"
        module = sys.modules[name] = types.ModuleType(name)
        _execute(module, path, source)
        _loaded[path, content] = module
    return _loaded[path, content], content


class _Importer:
    """Imports a user's file in a worker process."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith(USERS_MODULES):
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        path = Path(os.fsdecode(bytes.fromhex(module.__name__.rpartition("_")[2])))
        _execute(module, path, read_bytes(path))


sys.meta_path.append(_Importer())


def _execute(module: types.ModuleType, path: Path, source: bytes) -> None:
    module.__file__ = str(path)
    folder = str(path.parent)
    # Cached bytecode can miss an edit made within the same second.
    wrote_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        guarded(str(path), exec, compile(importlib.util.decode_source(source), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"cannot load {path}{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        # It stays on the path for imports inside functions, but last, where it cannot hide a library from hpcrel.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


def _neighbours(path: Path) -> list[Path]:
    """The modules and packages beside `path` that it imports, directly or through each other."""
    files = [path]
    for file in files:
        for top in (path.parent / name for name in _imported(read_bytes(file))):
            files += [new for new in (top.with_suffix(".py"), *top.rglob("*.py")) if new.is_file() and new not in files]
    return sorted(files[1:])


@lru_cache(maxsize=256)
def _imported(source: bytes) -> set[str]:
    names = []
    with suppress(SyntaxError, ValueError):  # executing the file will say what is wrong
        for node in ast.walk(ast.parse(source)):
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
    return {name.partition(".")[0] for name in names} - {"hpcrel"}
