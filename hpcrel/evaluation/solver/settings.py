"""The keys of `[solvers.NAME]`."""

import codecs
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, StrictStr, model_validator

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.settings import Positive, Whole
from hpcrel.evaluation.solver.outputs import STDERR, STDOUT, Pattern, RunFile, SolverOutput, inside_folder
from hpcrel.evaluation.solver.templates import Slot, Template, parse_template
from hpcrel.model.black_box import BlackBox
from hpcrel.model.files import digest, find_file, read_bytes
from hpcrel.model.formula import parse
from hpcrel.model.python_function import Function, PythonFunction

THIS_PYTHON, JOB_FOLDER = "{python}", "{job}/"
# These may change when a job is resumed: they decide how patiently a run is awaited, not what it gives.
_PATIENCE = ("timeout", "retries", "keep_folders")


@dataclass(frozen=True)
class ModelFile:
    """A file of the user's, known by its content."""

    path: Path
    digest: str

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


def _word(value: Any) -> str | ModelFile:
    if value == THIS_PYTHON or value == sys.executable:
        return THIS_PYTHON
    if isinstance(value, ModelFile | os.PathLike):
        return ModelFile.find(value)
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"expected text in quotes, got {value!r}")
    if value.startswith(JOB_FOLDER):
        return ModelFile.find(value.removeprefix(JOB_FOLDER))
    return ModelFile.find(value) if value.startswith("/") and os.path.isfile(value) else value  # noqa: PTH113


def _words(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise InputError('must be a list of words, such as ["ccx", "-i", "beam"]: no shell is involved')
    return value


def _files(value: Any) -> dict[str, ModelFile]:
    """By their names in the folder of a run. Those of a list keep their own."""
    if isinstance(value, Mapping):
        return {inside_folder(str(name)): ModelFile.find(file) for name, file in value.items()}
    files = [ModelFile.find(file) for file in (value if isinstance(value, list | tuple) else [value])]
    if len(named := {file.path.name: file for file in files}) < len(files):
        raise InputError('two have the same name; write a table, such as { "name in the run" = "file" }')
    return named


def _outputs(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return dict.fromkeys(value)
    if isinstance(value, Mapping):
        return {name: {"pattern": way} if isinstance(way, str) else way for name, way in value.items()}
    return value


Files = Annotated[dict[str, ModelFile], PlainValidator(_files)]
Command = Annotated[tuple[Annotated[str | ModelFile, PlainValidator(_word)], ...], BeforeValidator(_words)]


class SolverSettings(BlackBox):
    """The keys and their checks. `Solver` documents them."""

    command: Command | None = None
    python: Function | None = None
    templates: Files = Field(default_factory=dict)
    files: Files = Field(default_factory=dict)
    stdin: RunFile | None = None
    environment: dict[str, StrictStr] = Field(default_factory=dict)
    outputs: Annotated[dict[str, SolverOutput | None], BeforeValidator(_outputs)]
    error_pattern: Pattern | None = None
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(le=100)] = 0
    keep_folders: StrictBool = False
    # Printed results have about seven digits, which a smaller step would not outweigh.
    step: Positive = 0.05

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.command is None) == (self.python is None):
            raise InputError("give either command or python")
        if not self.outputs:
            raise InputError("at least one is needed", "outputs")
        if any((way is None) != (self.command is None) for way in self.outputs.values()):
            form = "a list of the keys that the function returns" if self.python else "a table of how to read each"
            raise InputError(f"must be {form}", "outputs")
        if self.python:
            for key in sorted(self.model_fields_set - {"python", "outputs", "step"}):
                raise InputError("applies to a command only", key)
            return self
        names = [*self.templates, *self.files, STDOUT, STDERR]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two files in the folder of a run would be named {name!r}", "files")
        if self.stdin and self.stdin not in names[:-2]:
            raise InputError(f"must be one of the templates or files; {suggest(self.stdin, names[:-2])}", "stdin")
        for name, value in self.environment.items():
            if not name or "=" in name or "\0" in name + value:
                raise InputError(f"{name!r} cannot be set", "environment")
        if not self.fields():
            raise InputError(
                "no input reaches the program; put a field such as {{ load }} in a template or the command"
            )
        return self

    def file_templates(self) -> dict[str, Template]:
        with located("templates"):
            return {name: file.template() for name, file in self.templates.items()}

    def word_templates(self) -> list[Template]:
        def template(word: str | ModelFile) -> Template:
            if isinstance(word, ModelFile):
                return Template((str(word.path),))
            return Template((sys.executable,)) if word == THIS_PYTHON else parse_template(word, "the command")

        with located("command"):
            return [template(word) for word in self.command or ()]

    def fields(self) -> list[Slot]:
        return [field for each in (*self.file_templates().values(), *self.word_templates()) for field in each.fields]

    @property
    def output_names(self) -> tuple[str, ...]:
        return tuple(self.outputs)

    def input_names(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        if self.python:
            return PythonFunction(python=self.python).input_names(inputs, constants)
        known = dict.fromkeys((*inputs, *constants))
        used = {name: field for field in reversed(self.fields()) for name in parse(field.formula).names}
        for name, field in used.items():
            if name not in known and name != "pi":
                raise InputError(
                    f"{field}: {name!r} is not a variable, a design variable or a constant; {suggest(name, known)}"
                )
        return tuple(name for name in known if name in used)

    def describe(self) -> dict[str, Any]:
        fields = {key: value for key, value in super().describe().items() if key not in _PATIENCE and value != {}}
        # The log holds the outputs by position.
        return fields | {"order": list(self.outputs)}
