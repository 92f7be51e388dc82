"""Users' files: where a relative path points, how text is read, and which files a job needs."""

import codecs
import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from hpcrel.base.errors import InputError
from hpcrel.base.text import printable

_job_files: ContextVar[tuple[Path, list[Path]] | None] = ContextVar("job_files", default=None)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def relative_to(folder: Path) -> Iterator[list[Path]]:
    """Find relative paths in `folder`, and collect the files that are named."""
    named: list[Path] = []
    token = _job_files.set((folder, named))
    try:
        yield named
    finally:
        _job_files.reset(token)


def locate(name: Any) -> Path:
    """Where a name points, whether or not anything is there."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected the name of a file, got {name!r}")
    folder, _ = _job_files.get() or (Path(), [])
    return (folder / name).absolute()


def find_file(name: Any) -> Path:
    path = locate(name)
    folder, named = _job_files.get() or (Path(), [])
    try:
        if not path.is_file() and "\\" in str(name):  # written on Windows
            path = (folder / str(name).replace("\\", "/")).absolute()
        found = path.is_file()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"there is no file {path}")
    named.append(path)
    return path


# Kept as a Path. `Any` lets a type checker accept a string too.
FilePath = Annotated[Path | Any, PlainValidator(find_file)]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode_unicode(content: bytes) -> str | None:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; None for anything else."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else plain_lines(text)


def plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def require_legacy_text(path: Path, content: bytes) -> None:
    if b"\0" in content or content.startswith(tuple(mark for mark, _ in _MARKS)):
        raise InputError(f"{path} is not a text file, or is damaged; save it as UTF-8")


def read_text(path: Path) -> str:
    """Text that is not Unicode is taken as Windows-1252. A wrong guess can garble a name, but never a number."""
    content = read_bytes(path)
    if (text := decode_unicode(content)) is not None:
        return text
    require_legacy_text(path, content)
    notice(f"{path} is not UTF-8, and is read as Windows-1252; if letters look wrong, save it as UTF-8")
    return plain_lines(content.decode("cp1252", errors="replace"))


@cache
def notice(text: str) -> None:
    """Say once how a file was read. It goes to the log, not into the result, which is that of the clean file."""
    logging.getLogger("hpcrel").warning("hpcrel: %s", printable(text))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
