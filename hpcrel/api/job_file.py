"""Read a job file."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcrel.api.document import build
from hpcrel.api.keys import with_settings
from hpcrel.api.toml_reader import read_document
from hpcrel.base.errors import located
from hpcrel.model.files import relative_to
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep


def load_job(file: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Job | Sweep:
    """`settings` override the file's values by dotted key. Files that the job names are relative to it."""
    path = Path(file)
    folder = path.absolute().parent

    @contextmanager
    def reading() -> Iterator[None]:
        with located(file=str(path)), relative_to(folder):
            yield

    def in_context(function: Callable[..., Job]) -> Callable[..., Job]:
        return reading()(function)

    document = read_document(path)
    with reading():
        # A value that is set outright is no longer swept.
        if isinstance(document.get("sweep"), dict):
            document["sweep"] = {
                key: values for key, values in document["sweep"].items() if key not in (settings or {})
            }
        return build(with_settings(document, settings or {}), in_context)
