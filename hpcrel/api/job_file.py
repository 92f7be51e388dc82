"""Read a job file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcrel.api.document import build
from hpcrel.api.keys import with_overrides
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

    document = read_document(path)
    with reading():
        return build(with_overrides(document, settings or {}), reading)
