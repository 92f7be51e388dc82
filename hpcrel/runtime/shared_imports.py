"""Import on rank 0 and broadcast the code, so that thousands of ranks do not search a shared file system at once."""

import marshal
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType
from typing import TypeAlias

from hpcrel.runtime.world import World

# With fewer ranks it is quicker for all to import side by side.
SHARING_RANKS = 16

# By module: its file, the folders of a package, and its code unless it is a shared library.
Modules: TypeAlias = dict[str, tuple[str, list[str] | None, bytes | None]]


@contextmanager
def shared_imports(world: World, load: Callable[[], object]) -> Iterator[None]:
    """Inside the block, modules that `load` imports on rank 0 cost the other ranks no search and no read."""
    if world.size < SHARING_RANKS:
        yield
        return
    finder = _Finder(marshal.loads(zlib.decompress(world.on_first(lambda: _imported_by(load)))))
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def _imported_by(load: Callable[[], object]) -> bytes:
    known = set(sys.modules)
    load()
    modules: Modules = {}
    for name in sys.modules.keys() - known:
        spec = getattr(sys.modules[name], "__spec__", None)
        # Modules under another name, or of a loader with ways of its own, are left to the ordinary import.
        if isinstance(spec, ModuleSpec) and spec.name == name and spec.origin:
            folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
            if type(spec.loader) is ExtensionFileLoader:
                modules[name] = spec.origin, folders, None
            elif type(spec.loader) is SourceFileLoader:
                with suppress(OSError):
                    modules[name] = spec.origin, folders, marshal.dumps(spec.loader.get_code(name))
    return zlib.compress(marshal.dumps(modules), 1)


class _Finder:
    def __init__(self, modules: Modules) -> None:
        self.modules = modules

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if name not in self.modules:
            return None
        file, folders, code = self.modules.pop(name)
        loader = ExtensionFileLoader(name, file) if code is None else _Loader(name, file, code)
        return spec_from_file_location(name, file, loader=loader, submodule_search_locations=folders)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, code: bytes) -> None:
        super().__init__(name, file)
        self.code = code

    def get_code(self, fullname: str) -> CodeType | None:
        code, self.code = self.code, b""
        return marshal.loads(code) if code else super().get_code(fullname)
