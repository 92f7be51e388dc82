"""Black boxes at work."""

import re
import time
import traceback
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.errors import ModelError
from hpcrel.base.identity import identity
from hpcrel.evaluation.arguments import Arguments, RunOutput, announce_sizes, size_fault, sizes_of
from hpcrel.evaluation.run_log import ModelRun, RunLog, key_of, log_of
from hpcrel.evaluation.spending import run_entry, spend
from hpcrel.model import exits
from hpcrel.model.black_box import BlackBox
from hpcrel.model.problem import Problem
from hpcrel.model.python_function import UserFunction
from hpcrel.runtime import signals
from hpcrel.runtime.checkpoint import fingerprint
from hpcrel.runtime.run import Run

# These keys of a black box decide how its derivatives are found, and change none of its outputs.
_DERIVATIVE_KEYS = ("step", "gradient")


class Source:
    """Computes the outputs of a black box. `inputs` is (inputs, n), in the order of `names`."""

    # Whether single runs are worth spreading and saving, and whether each point counts as a run of the true model.
    costly = False
    is_model = True
    vectorized = True
    # Whether the outputs are printed numbers, whose rounding a search must not chase.
    noisy = False

    def __init__(self, label: str, box: BlackBox, problem: Problem, run: Run) -> None:
        self.label = label
        self.box = box
        self.problem = problem
        self.run = run
        self.stop_on_failure = problem.on_failure == "stop"
        self.arguments = Arguments(problem, box)
        self.names = self.arguments.names

    @property
    def sized_outputs(self) -> tuple[str, ...]:
        """The outputs that may be vectors, as `Layout.found` names them."""
        return ()

    @cached_property
    def output_count(self) -> int:
        return sum(self.problem.vectors.found.get(name) or 1 for name in self.sized_outputs)

    def check_sizes(self, sizes: Mapping[str, int | None]) -> None:
        """RunFailed if an earlier run gave other sizes, and SizesFound if these are the first vectors."""
        if fault := size_fault(self.problem, sizes):
            raise RunFailed(f"{self.label}: {fault}")
        announce_sizes(self.problem, sizes)

    def values(self, inputs: Floats) -> Floats:
        """(outputs, n). A failed run gives NaN, or raises ModelError if `stop_on_failure`."""
        raise NotImplementedError

    def jacobian(self, inputs: Floats) -> Floats | None:
        """(outputs, inputs, n), or None if the derivatives must be found by differences."""
        return None

    def supplied_jacobian(self, inputs: Floats, outputs: Floats) -> Floats | None:
        """The same from the user's own gradient, where the model gave `outputs`. NaN marks what it does not give."""
        return None

    def output_name(self, row: int) -> str:
        return self.problem.outputs_of(self.box)[row]

    @contextmanager
    def tolerating_failures(self) -> Iterator[None]:
        """Inside the block a failed run gives NaN."""
        before = self.stop_on_failure
        self.stop_on_failure = False
        try:
            yield
        finally:
            self.stop_on_failure = before

    def remember(self, fact: str) -> None:
        """Note something about the model for all later work. The tally carries it between ranks and over a resume."""
        self.run.tally[f"of {self.label}: {fact}"] = 1

    def recalls(self, fact: str) -> bool:
        key = f"of {self.label}: {fact}"
        return any(key in tally for tally in self.run.tallies)

    def usable_steps(self, inputs: Floats, rows: Integers, steps: Floats) -> Floats:
        """The steps that the model can resolve, if column k of `inputs` is to move by ±steps[k] in rows[k]."""
        return steps

    @cached_property
    def identity(self) -> str:
        """A file name that changes with all that the outputs depend on, besides the inputs."""
        box = {key: value for key, value in identity(self.box).items() if key not in _DERIVATIVE_KEYS}
        content = fingerprint({"label": self.label, "box": box, "constants": self.arguments.describe()})
        return f"{re.sub(r'[^A-Za-z0-9_]+', '-', self.label)[:60]}-{content[:16]}"

    def point(self, inputs: Floats, column: int) -> dict[str, float]:
        return dict(zip(self.names, inputs[:, column].tolist(), strict=True))

    def call(self, function: UserFunction, inputs: Mapping[str, Any]) -> Any:
        """What a user's function returns for these numbers or arrays, or RunFailed."""
        return call_function(self.label, function, **self.arguments(inputs))


@runtime_checkable
class Openable(Protocol):
    """A black box that brings its own Source."""

    def open(self, label: str, problem: Problem, run: Run) -> Source: ...


class RunFailed(Exception):
    """The model gave no value at one point, and may at others."""


class CostlySource(Source):
    """Runs each distinct point once in a job: on the first rank that is free, unless the log has it.

    All ranks that share the current unit of work must call `values` together, with the same inputs.
    """

    costly = True
    vectorized = False

    def run_once(self, point: dict[str, float]) -> Sequence[RunOutput]:
        """The outputs, or RunFailed."""
        raise NotImplementedError

    @cached_property
    def log(self) -> RunLog:
        return log_of(self.run, self.identity)

    @cached_property
    def _in_tally(self) -> tuple[str, str]:
        """The model and its version, in few letters."""
        return f"{zlib.crc32(self.label.encode()):x}", self.identity[-8:]

    def values(self, inputs: Floats) -> Floats:
        points = [self.point(inputs, column) for column in range(inputs.shape[1])]
        keys = [key_of(point) for point in points]
        wanted = dict(zip(keys, points, strict=True))
        spend(self.run, {run_entry(key, *self._in_tally): 1 for key in wanted})
        # One rank reads for all, so they also agree on what is left to do.
        found = self.run.frame.world.on_first(lambda: self._known(wanted))
        pending = [key for key in wanted if key not in found or (self.stop_on_failure and found[key].failure)]

        def work(unit: int) -> ModelRun:
            key = pending[unit]
            outcome = found.get(key) or self._obtain(key, wanted[key])
            if outcome.failure and self.stop_on_failure:
                raise ModelError(outcome.failure, wanted[key])
            return outcome

        if pending:
            outcomes = self.run.map(f"runs of {self.label}", work, len(pending), divisible=False, journal=False)
            found.update(zip(pending, outcomes, strict=True))
        self.log.runs.update(found)
        return np.array([self._row(found[key], wanted[key]) for key in keys]).reshape(-1, self.output_count).T

    def _sizes(self, outputs: Sequence[RunOutput]) -> dict[str, int | None]:
        return sizes_of(self.sized_outputs, outputs) if self.sized_outputs else {}

    def _row(self, run: ModelRun, point: Mapping[str, float]) -> Floats:
        """The sizes are learnt here, where all ranks have the runs and the log has them too."""
        if run.outputs:
            try:
                self.check_sizes(self._sizes(run.outputs))
                return np.hstack(run.outputs)
            except RunFailed as failure:
                if self.stop_on_failure:
                    raise ModelError(str(failure), point) from None
        return np.full(self.output_count, np.nan)

    def _checked_run(self, point: dict[str, float]) -> ModelRun:
        """Output that was cut short is a failure, and must not be logged as a success."""
        outputs = list(self.run_once(point))
        if fault := size_fault(self.problem, self._sizes(outputs)):
            raise RunFailed(f"{self.label}: {fault}")
        return ModelRun(outputs=outputs)

    @property
    def _keeps_failures(self) -> bool:
        """A failure that can stop the job is tried again on resuming: its cause may have been mended."""
        return self.problem.on_failure != "stop"

    def _known(self, keys: Collection[str]) -> dict[str, ModelRun]:
        self.log.load(keys, self._keeps_failures)
        return {key: self.log.runs[key] for key in keys if key in self.log.runs}

    def _obtain(self, key: str, point: dict[str, float]) -> ModelRun:
        with self.log.claim(key):
            if not self._known([key]):
                signals.check()
                start = time.monotonic()
                try:
                    outcome = self._checked_run(point)
                except RunFailed as failure:
                    signals.check()  # the signal may be what ended the run
                    outcome = ModelRun(failure=str(failure))
                self.log.runs[key] = outcome
                if outcome.failure is None or self._keeps_failures:
                    self.log.write(point, outcome, time.monotonic() - start)
            return self.log.runs[key]


def call_function(label: str, function: UserFunction, /, *arguments: Any, **keywords: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return exits.guarded(f"{label}: {function.name}", function.call, *arguments, **keywords)
    except (Exception, SystemExit) as error:
        own_files = (__file__, exits.__file__)
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in own_files]
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        if isinstance(error, SystemExit):
            raise RunFailed(f"{label}: {function.name} tried to end the process: {error!r}{place}") from None
        raise RunFailed(f"{label}: {function.name} raised {type(error).__name__}: {error}{place}") from None
