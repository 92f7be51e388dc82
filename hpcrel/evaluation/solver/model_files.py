"""The files and folders that go into the folder of a run, known by their content."""

import codecs
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcrel.base.errors import InputError
from hpcrel.evaluation.solver.outputs import inside_folder
from hpcrel.evaluation.solver.templates import Template, parse_template
from hpcrel.model.files import digest, find_file, locate, read_bytes
from hpcrel.runtime.folder import CHECKPOINT

# In place of the digest of a folder that holds nothing, which a program may still expect to find.
EMPTY_FOLDER = "none"


@dataclass(frozen=True)
class ModelFile:
    """A file of the user's, known by its content."""

    path: Path
    digest: str
    # Whether it came with a folder, and so gives way to a file or a template that is listed under the same name.
    in_folder: bool = False

    @classmethod
    def find(cls, name: Any) -> "ModelFile":
        if isinstance(name, ModelFile):
            return name
        path = find_file(name)
        return cls(path, digest(read_bytes(path)))

    def __str__(self) -> str:
        return f"{self.path.name} (content {self.digest})"

    def content(self) -> bytes:
        content = read_bytes(self.path)
        if digest(content) != self.digest:
            raise InputError(f"{self.path} has changed since the job was read; runs of two models cannot be mixed")
        return content

    def template(self) -> Template:
        content = self.content().removeprefix(codecs.BOM_UTF8)
        if b"\0" in content:
            raise InputError(f"{self.path.name} is not plain text; save it as UTF-8, or list it in files")
        # Bytes that are not UTF-8 pass through unchanged.
        return parse_template(content.decode(errors="surrogateescape"), self.path.name)


def listed_files(value: Any) -> dict[str, ModelFile]:
    """By their names in the folder of a run. Those of a list keep their own."""
    return {inside_folder(name): ModelFile.find(file) for name, file in _by_name(value).items()}


def listed_files_and_folders(value: Any) -> dict[str, ModelFile]:
    """A folder stands for all that it holds. Under the name ".", that goes straight into the folder of the run."""
    found: dict[str, ModelFile] = {}
    plain = {}
    for name, entry in _by_name(value).items():
        if not isinstance(entry, ModelFile) and os.path.isdir(locate(entry)):  # noqa: PTH112
            found |= {inside_folder(inner): file for inner, file in _contents(locate(entry), name, ())}
        else:
            plain[name] = entry
    return found | listed_files(plain)


def _by_name(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {str(name): entry for name, entry in value.items()}
    entries = value if isinstance(value, list | tuple) else [value]
    paths = [entry.path if isinstance(entry, ModelFile) else locate(entry) for entry in entries]
    # A name that was written on Windows ends at its last backslash.
    named = {path.name.rpartition("\\")[2]: entry for path, entry in zip(paths, entries, strict=True)}
    if len(named) < len(entries):
        raise InputError('two have the same name; write a table, such as { "name in the run" = "file" }')
    return named


def _contents(folder: Path, name: str, above: tuple[Path, ...]) -> Iterator[tuple[str, ModelFile]]:
    real = folder.resolve()
    if real in above:
        raise InputError(f"{folder} is a link to a folder that holds it")
    try:
        paths = sorted(path for path in folder.iterdir() if path.name != "__pycache__")
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if folder / CHECKPOINT in paths:
        raise InputError(f"{folder} holds hpcrel's results, which change as it runs; list the model's own files")
    if not paths:
        yield name, ModelFile(folder, EMPTY_FOLDER, in_folder=True)
    for path in paths:
        if path.is_dir():
            yield from _contents(path, f"{name}/{path.name}", (*above, real))
        else:
            yield f"{name}/{path.name}", replace(ModelFile.find(path), in_folder=True)
