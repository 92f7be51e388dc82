"""Users' files: where a relative path points, how text is read, and which files a job needs."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from hpcrel.base.errors import InputError

_job_files: ContextVar[tuple[Path, list[Path]] | None] = ContextVar("job_files", default=None)


@contextmanager
def relative_to(folder: Path) -> Iterator[list[Path]]:
    """Find relative paths in `folder`, and collect the files that are named."""
    named: list[Path] = []
    token = _job_files.set((folder, named))
    try:
        yield named
    finally:
        _job_files.reset(token)


def find_file(name: Any) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected the name of a file, got {name!r}")
    folder, named = _job_files.get() or (Path(), [])
    path = (folder / name).absolute()
    try:
        found = path.is_file()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"there is no file {path}")
    named.append(path)
    return path


FilePath = Annotated[Path, PlainValidator(find_file)]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    try:
        return read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text (byte {error.start + 1}); save it as UTF-8") from None


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
