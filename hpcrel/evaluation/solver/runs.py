"""One run of a solver: its folder, its files, its program and its outputs."""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.errors import InputError, ModelError, StorageError, located, suggest
from hpcrel.evaluation.arguments import RunOutput
from hpcrel.evaluation.run_log import RunLog, key_of, log_of
from hpcrel.evaluation.solver.model_files import EMPTY_FOLDER, ModelFile
from hpcrel.evaluation.solver.outputs import STDERR, STDOUT, finite_numbers, read_output
from hpcrel.evaluation.solver.process import clean_environment, run_program
from hpcrel.evaluation.solver.resolution import Resolution
from hpcrel.evaluation.solver.settings import SolverSettings
from hpcrel.evaluation.solver.templates import FieldValues
from hpcrel.evaluation.sources import CostlySource, RunFailed
from hpcrel.model.problem import Problem
from hpcrel.runtime import signals
from hpcrel.runtime.run import Run
from hpcrel.runtime.work_folder import WORK


class SolverSource(CostlySource):
    def __init__(self, label: str, solver: SolverSettings, problem: Problem, run: Run) -> None:
        super().__init__(label, solver, problem, run)
        self.solver = solver
        self.key = label.replace("solver ", "solvers.", 1)

    @property
    def sized_outputs(self) -> tuple[str, ...]:
        return self.solver.output_names

    @cached_property
    def log(self) -> RunLog:
        return log_of(self.run, self.identity, self._on_this_node(self.solver.store, "store"))

    def supplied_jacobian(self, inputs: Floats, outputs: Floats) -> Floats | None:
        if not self.solver.gradient:
            return None
        row_of = {name: row for row, name in enumerate(self.problem.outputs_of(self.solver))}
        rows = {name: [row_of[each] for each in self.problem.vectors.elements([name])] for name in self.sized_outputs}
        jacobian = np.full((len(outputs), *inputs.shape), np.nan)
        for column, found in enumerate(outputs.T):
            point = self.point(inputs, column)
            for output, stated in self.solver.gradient.items():
                given = {name: found[rows[way]] if isinstance(way, str) else way for name, way in stated.items()}
                try:
                    jacobian[rows[output], :, column] = self.arguments.jacobian(point, given, len(rows[output]))
                except ValueError:
                    cause = "a derivative needs one value for each element of the output and of the input"
                    raise InputError(cause, f"{self.key}.gradient.{output}") from None
        return jacobian

    def _on_this_node(self, folder: Path | None, key: str) -> Path | None:
        """With the environment's variables filled in."""
        if folder is None:
            return None
        for name in re.findall(r"\$\{?(\w+)", str(folder)):
            if not os.environ.get(name):
                raise InputError(f"the environment variable {name} is not set", f"{self.key}.{key}")
        return Path(os.path.expandvars(folder)).absolute()


class FunctionSource(SolverSource):
    def __init__(self, label: str, solver: SolverSettings, problem: Problem, run: Run) -> None:
        super().__init__(label, solver, problem, run)
        assert solver.python
        self.function = solver.python
        self.outputs = solver.output_names

    def run_once(self, point: dict[str, float]) -> list[RunOutput]:
        returned = self.call(self.function, point)
        who = f"{self.label}: {self.function.name}"
        if not isinstance(returned, Mapping):
            raise ModelError(f"{who} must return a dict of the outputs, not {returned!r:.60}")
        values: list[RunOutput] = []
        for name in self.outputs:
            if name not in returned:
                raise ModelError(f"{who} returned no {name!r}; {suggest(name, map(str, returned))}", point)
            try:
                numbers = finite_numbers(returned[name])
            except RunFailed as failure:
                raise RunFailed(f"{who}: output {name}: {failure}") from None
            if not numbers:
                raise ModelError(f"{who} returned no number for {name!r}", point)
            values.append(numbers[0] if len(numbers) == 1 else numbers)
        return values


class ProgramSource(SolverSource):
    """A run works in a new folder, which then is deleted, or moves to `failed` or `finished` beside the log."""

    noisy = True

    def __init__(self, label: str, solver: SolverSettings, problem: Problem, run: Run) -> None:
        super().__init__(label, solver, problem, run)
        self.files = solver.copied_files
        self.templates = solver.file_templates()
        self.words = solver.word_templates()
        with located(self.key):
            self.field_values = FieldValues(fields := solver.fields(), self.arguments)
            for template in (*self.templates.values(), *self.words):
                template.check_sizes(self.field_values.sizes)
        self._resolution = Resolution(self, fields, self.field_values, self.key)

    @cached_property
    def resolution(self) -> Resolution:
        self._resolution.check()
        return self._resolution

    def values(self, inputs: Floats) -> Floats:
        self.resolution  # noqa: B018  (the formats are checked before the first run)
        return super().values(inputs)

    def usable_steps(self, inputs: Floats, rows: Integers, steps: Floats) -> Floats:
        moves = zip(inputs.T.tolist(), rows.tolist(), steps.tolist(), strict=True)
        return np.array([self.resolution.usable_step(*move) for move in moves])

    def run_once(self, point: dict[str, float]) -> list[RunOutput]:
        values = self.field_values(list(point.values()))
        try:
            texts = {name: template.fill(values) for name, template in self.templates.items()}
            words = [word for template in self.words for word in template.words(values)]
        except RunFailed as failure:
            raise RunFailed(f"{self.label}: {failure}") from None
        try:
            return self._attempts(key_of(point), texts, words)
        except OSError as error:
            # A full disk says nothing about the point.
            raise StorageError(f"{self.label}: cannot prepare or clear the folder of a run: {error}") from None

    def _attempts(self, key: str, texts: Mapping[str, str], words: list[str]) -> list[RunOutput]:
        for left in reversed(range(self.solver.retries + 1)):
            folder = self._new_folder(key)
            try:
                outputs = self._attempt(folder, texts, words)
                if self.solver.keep_folders:
                    self._keep(folder, "finished", key)
                return outputs
            except RunFailed as failure:
                signals.check()
                if not left:
                    tries = f" {self.solver.retries + 1} times" if self.solver.retries else ""
                    cause = f"{self.label} failed{tries}: {failure}{_last_words(folder)}"
                    raise RunFailed(f"{cause}; its files are in {self._keep(folder, 'failed', key)}") from None
            finally:
                shutil.rmtree(folder, ignore_errors=True)
        raise AssertionError

    def _attempt(self, folder: Path, texts: Mapping[str, str], words: list[str]) -> list[RunOutput]:
        solver = self.solver
        with located(self.key):
            for name, file in (self.files | solver.templates).items():
                if file.digest == EMPTY_FOLDER:
                    (folder / name).mkdir(parents=True, exist_ok=True)
                    continue
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                content = texts[name].encode(errors="surrogateescape") if name in texts else file.content()
                (folder / name).write_bytes(content)
                original = file.path.stat()
                (folder / name).chmod(original.st_mode | 0o600)
                if name in self.files:
                    os.utime(folder / name, ns=(original.st_atime_ns, original.st_mtime_ns))
            run_program(words, folder, clean_environment(solver.environment), solver.stdin, solver.timeout)
        for name in (STDOUT, STDERR) if solver.error_pattern else ():
            text = read_output(folder / name)
            if match := re.search(solver.error_pattern or "", text, re.MULTILINE):
                line = text[text.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0]
                raise RunFailed(f"it printed {line.strip()[:200]!r}")
        outputs = []
        for name, way in solver.outputs.items():
            assert way
            try:
                if (copied := self.files.get(way.file)) and _is_unchanged(folder / way.file, copied):
                    raise RunFailed(f"{way.file} is still the copy from files: the program did not write it")
                outputs.append(way.read(folder))
            except RunFailed as failure:
                raise RunFailed(f"output {name}: {failure}") from None
        return outputs

    def _new_folder(self, key: str) -> Path:
        scratch = self._on_this_node(self.solver.scratch, "scratch")
        if scratch is not None:
            scratch.mkdir(parents=True, exist_ok=True)
        if scratch is not None or self.log.folder is None:
            return Path(tempfile.mkdtemp(prefix="hpcrel-", dir=scratch))
        # A new name each time: a solver of a killed job may still be writing, on another node.
        (self.log.folder / "running").mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f"{key}-", dir=self.log.folder / "running"))

    def _keep(self, folder: Path, shelf: str, key: str) -> str:
        """Move the folder out of the way, and say where it is in words that do not depend on the output folder."""
        if self.log.folder is None:
            return str(folder.rename(f"{folder}-{shelf}"))
        kept = self.log.folder / shelf / key
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(kept, ignore_errors=True)
        shutil.move(folder, kept)
        return f"{WORK}/runs/{self.identity}/{shelf}/{key} of the output folder"


def _is_unchanged(path: Path, copied: ModelFile) -> bool:
    """A program may write the same results again, and a clock may be too coarse to show that it wrote others."""
    untouched = path.is_file() and path.stat().st_mtime_ns == copied.path.stat().st_mtime_ns
    return untouched and path.read_bytes() == copied.content()


def _last_words(folder: Path) -> str:
    try:
        line = read_output(folder / STDERR).strip().rpartition("\n")[2].strip()
    except RunFailed:
        return ""
    return f" (its last message: {line[:200]!r})" if line else ""
