"""A run's own files, written so that a kill at any instant leaves either the old file or the new one."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcrel.base.errors import InputError, StorageError


def write_atomically(path: Path, content: bytes, keep_as: Path | None = None, *, sync: bool = True) -> None:
    """`keep_as` receives the file that is replaced. Without `sync`, a crash of the machine may damage the file."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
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
