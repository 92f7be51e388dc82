"""A run's own files, written so that a kill at any instant leaves either the old file or the new one."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from hpcrel.base.errors import InputError, StorageError


def write_atomically(path: Path, content: bytes | Iterable[str], *, sync: bool = True) -> None:
    """`content` is bytes, or text in pieces."""
    with drafting(path, sync=sync) as file:
        file.writelines([content] if isinstance(content, bytes) else map(str.encode, content))


@contextmanager
def drafting(path: Path, keep_as: Path | None = None, *, sync: bool = True) -> Iterator[BinaryIO]:
    """A file that replaces `path` when the block ends, and `keep_as` receives the file that is replaced.

    Without `sync`, a crash of the machine may damage the file.
    """
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w+b") as file:
            yield file
            file.flush()
            if sync:
                os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            _keep(path, keep_as)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def read_json(path: Path) -> dict[str, Any] | None:
    """None for a file that is missing, or is not a JSON object."""
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return document if isinstance(document, dict) else None


def _keep(path: Path, keep_as: Path) -> None:
    # A second link, so that `path` exists at every instant.
    link = keep_as.with_name(f".{keep_as.name}.draft")
    link.unlink(missing_ok=True)
    try:
        link.hardlink_to(path)
    except OSError:
        link = path
    link.replace(keep_as)
