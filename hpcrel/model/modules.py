"""Load a user's Python file, with the modules beside it that it imports."""

import ast
import importlib.util
import sys
import traceback
import types
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.model.files import digest, read_bytes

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
        _loaded[path, content] = _execute(path, source, f"hpcrel_model_{content}")
    return _loaded[path, content], content


def _execute(path: Path, source: bytes, name: str) -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__, folder = str(path), str(path.parent)
    # Cached bytecode can miss an edit made within the same second.
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        exec(compile(importlib.util.decode_source(source), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"cannot load {path}{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        # It stays on the path for imports inside functions, but last, where it cannot hide a library from hpcrel.
        sys.path.remove(folder)
        sys.path += [] if folder in sys.path else [folder]
    return module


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
