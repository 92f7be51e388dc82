"""Values that wait on disk until they are wanted, so that rank 0's memory does not grow with the points of a sweep."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar, overload

T = TypeVar("T")

# Most runs hold less, and make no file.
MEMORY_BYTES = 2**22


class Shelf:
    """A nameless file in a folder, which ends with its process. Without a folder, or room in it, values stay here."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._descriptor: int | None = None
        self._in_memory = 0
        self._on_disk = 0

    def put(self, value: T) -> Callable[[], T]:
        """Gives the function that fetches the value."""
        if self.folder is None:
            return lambda: value
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if self._in_memory + len(content) <= MEMORY_BYTES or not self._append(content):
            self._in_memory += len(content)
            return lambda: value
        return _Place(self, self._on_disk - len(content), len(content))

    def _append(self, content: bytes) -> bool:
        try:
            if self._descriptor is None:
                file = tempfile.TemporaryFile(dir=self.folder, prefix=".shelf-")  # noqa: SIM115
                weakref.finalize(self, file.close)
                self._descriptor = file.fileno()
            if os.pwrite(self._descriptor, content, self._on_disk) < len(content):
                return False
        except OSError:
            return False
        self._on_disk += len(content)
        return True

    def read(self, start: int, size: int) -> Any:
        assert self._descriptor is not None
        return pickle.loads(os.pread(self._descriptor, size, start))


@dataclass(frozen=True, slots=True)
class _Place:
    shelf: Shelf
    start: int
    size: int

    def __call__(self) -> Any:
        return self.shelf.read(self.start, self.size)


class LazyList(Sequence[T]):
    """[make(item) for item in items], made at each access. A copy of it is a plain list."""

    def __init__(self, make: Callable[[Any], T], items: Sequence[Any]) -> None:
        self._make = make
        self._items = items

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, place: int) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[T]: ...
    def __getitem__(self, place: int | slice) -> T | Sequence[T]:
        if isinstance(place, slice):
            return LazyList(self._make, self._items[place])
        return self._make(self._items[place])

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class LazyDict(Mapping[str, T], Generic[T]):
    """{key: make(key) for key in keys}, made at each access. A copy of it is a plain dict."""

    def __init__(self, make: Callable[[str], T], keys: Collection[str]) -> None:
        self._make = make
        self._keys = keys

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, key: str) -> T:
        if key not in self._keys:
            raise KeyError(key)
        return self._make(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
