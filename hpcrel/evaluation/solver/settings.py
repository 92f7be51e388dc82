"""The keys of `[solvers.NAME]`."""

import math
import os
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, StrictStr, model_validator

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.base.settings import Positive, Whole
from hpcrel.evaluation.solver.model_files import ModelFile, listed_files, listed_files_and_folders
from hpcrel.evaluation.solver.outputs import STDERR, STDOUT, Pattern, RunFile, SolverOutput
from hpcrel.evaluation.solver.templates import Slot, Template, parse_template
from hpcrel.model.black_box import BlackBox
from hpcrel.model.files import locate
from hpcrel.model.formula import parse, stem
from hpcrel.model.python_function import Function, PythonFunction

THIS_PYTHON, JOB_FOLDER = "{python}", "{job}/"
# These may change when a job is resumed: they decide where and how patiently a run is done, not what it gives.
_PATIENCE = ("timeout", "retries", "keep_folders", "store", "scratch")
_FUNCTION_KEYS = {"python", "outputs", "step", "store", "gradient"}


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


def _outputs(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return dict.fromkeys(value)
    if isinstance(value, Mapping):
        return {name: {"pattern": way} if isinstance(way, str) else way for name, way in value.items()}
    return value


def _derivative(value: Any) -> str | float:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"expected the name of the output that holds this derivative, or a number, got {value!r}")
    return float(value)


def _folder(value: Any) -> Path:
    """It may begin with ~. Environment variables are left for the node that runs the solver."""
    if isinstance(value, str | Path) and str(value).startswith("$"):
        return Path(value)
    if isinstance(value, str) and value.startswith("~"):
        value = os.path.expanduser(value)  # noqa: PTH111
    path = locate(value)
    if "\0" in str(path) or not str(value) or os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"expected the name of a folder, got {str(value)!r}")
    return path


Folder = Annotated[Path, PlainValidator(_folder)]
Command = Annotated[tuple[Annotated[str | ModelFile, PlainValidator(_word)], ...], BeforeValidator(_words)]


class SolverSettings(BlackBox):
    """The keys and their checks. `Solver` documents them."""

    command: Command | None = None
    python: Function | None = None
    templates: Annotated[dict[str, ModelFile], PlainValidator(listed_files)] = Field(default_factory=dict)
    files: Annotated[dict[str, ModelFile], PlainValidator(listed_files_and_folders)] = Field(default_factory=dict)
    stdin: RunFile | None = None
    environment: dict[str, StrictStr] = Field(default_factory=dict)
    outputs: Annotated[dict[str, SolverOutput | None], BeforeValidator(_outputs)]
    gradient: dict[str, dict[str, Annotated[str | float, PlainValidator(_derivative)]]] = Field(default_factory=dict)
    error_pattern: Pattern | None = None
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(le=100)] = 0
    keep_folders: StrictBool = False
    store: Folder | None = None
    scratch: Folder | None = None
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
        for output, derivatives in self.gradient.items():
            for name in (output, *derivatives.values()):
                if isinstance(name, str) and name not in self.outputs:
                    raise InputError(f"{name!r} is not an output; {suggest(name, self.outputs)}", f"gradient.{output}")
        if self.python:
            for key in sorted(self.model_fields_set - _FUNCTION_KEYS):
                raise InputError("applies to a command only", key)
            return self
        names = [*self.templates, *self.copied_files, STDOUT, STDERR]
        for name, count in Counter(names).items():
            if count > 1:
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

    @property
    def copied_files(self) -> dict[str, ModelFile]:
        taken = {*self.templates, STDOUT, STDERR}
        return {name: file for name, file in self.files.items() if not (file.in_folder and name in taken)}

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
        names = self._names_read(inputs, constants)
        for output, derivatives in self.gradient.items():
            for name in derivatives:
                if name not in names:
                    raise InputError(f"the solver reads no {name!r}; {suggest(name, names)}", f"gradient.{output}")
        return names

    def _names_read(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        if self.python:
            return PythonFunction(python=self.python).input_names(inputs, constants)
        known = dict.fromkeys((*inputs, *constants))
        used = {stem(name): field for field in reversed(self.fields()) for name in parse(field.formula).names}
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
