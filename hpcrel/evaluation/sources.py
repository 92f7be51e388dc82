"""Black boxes at work."""

import re
import time
import traceback
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.errors import ModelError
from hpcrel.base.identity import identity
from hpcrel.evaluation.run_log import ModelRun, RunLog, key_of, log_of
from hpcrel.model.black_box import BlackBox
from hpcrel.model.problem import Problem
from hpcrel.model.python_function import PythonFunction, UserFunction
from hpcrel.runtime import signals
from hpcrel.runtime.checkpoint import fingerprint
from hpcrel.runtime.run import Run

# Each run of a costly model is tallied under this prefix and its key. The tally travels with the units, so the
# distinct keys are the same on any ranks and after a resume, which the hits and misses of the log are not.
RUN_PREFIX = "run "
# A call that takes this long is worth keeping, even if the function is not declared costly.
SLOW_SECONDS = 1.0


def distinct_runs(tally: Counter[str]) -> int:
    return sum(name.startswith(RUN_PREFIX) for name in +tally)


class Source:
    """Computes the outputs of a black box. `inputs` is (inputs, n), in the order of `names`."""

    # Whether single runs are worth spreading and saving, and whether each point counts as a run of the true model.
    costly = False
    is_model = True
    vectorized = True
    # Whether the outputs are printed numbers, whose rounding a search must not chase.
    noisy = False

    def __init__(self, label: str, box: BlackBox, problem: Problem, run: Run) -> None:
        self.label, self.box, self.problem, self.run = label, box, problem, run
        self.stop_on_failure = problem.on_failure == "stop"
        wanted = box.input_names(problem.inputs, tuple(problem.constants))
        self.names = tuple(name for name in wanted if name not in problem.constants)
        self.constants = {name: problem.constants[name] for name in wanted if name in problem.constants}

    def values(self, inputs: Floats) -> Floats:
        """(outputs, n). A failed run gives NaN, or raises ModelError if `stop_on_failure`."""
        raise NotImplementedError

    def jacobian(self, inputs: Floats) -> Floats | None:
        """(outputs, inputs, n), or None if the derivatives must be found by differences."""
        return None

    def usable_steps(self, inputs: Floats, rows: Integers, steps: Floats) -> Floats:
        """The steps that the model can resolve, if column k of `inputs` is to move by ±steps[k] in rows[k]."""
        return steps

    @cached_property
    def identity(self) -> str:
        """A file name that changes with all that the outputs depend on, besides the inputs."""
        box = {key: value for key, value in identity(self.box).items() if key != "step"}
        content = fingerprint({"label": self.label, "box": box, "constants": self.constants})
        return f"{re.sub(r'[^A-Za-z0-9_]+', '-', self.label)[:60]}-{content[:16]}"

    def point(self, inputs: Floats, column: int) -> dict[str, float]:
        return dict(zip(self.names, inputs[:, column].tolist(), strict=True))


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
    output_count = 1

    def run_once(self, point: dict[str, float]) -> list[float]:
        """The outputs, or RunFailed."""
        raise NotImplementedError

    @cached_property
    def log(self) -> RunLog:
        return log_of(self.run, self.identity)

    def values(self, inputs: Floats) -> Floats:
        points = [self.point(inputs, column) for column in range(inputs.shape[1])]
        keys = [key_of(point) for point in points]
        wanted = dict(zip(keys, points, strict=True))
        self.run.tally.update(RUN_PREFIX + key for key in wanted)
        # The ranks' logs may differ for a moment, and they must agree on what is left to do.
        found = self.run.frame.world.broadcast({key: self.log.runs[key] for key in wanted if key in self.log.runs})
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
        undefined = [np.nan] * self.output_count
        return np.array([found[key].outputs or undefined for key in keys]).reshape(-1, self.output_count).T

    def _obtain(self, key: str, point: dict[str, float]) -> ModelRun:
        with self.log.claim(key):
            if key not in self.log.runs:
                signals.check()
                start = time.monotonic()
                try:
                    outcome = ModelRun(outputs=self.run_once(point))
                except RunFailed as failure:
                    signals.check()  # the signal may be what ended the run
                    outcome = ModelRun(failure=str(failure))
                self.log.runs[key] = outcome
                # A failure that can stop the job is tried again on resuming: its cause may have been mended.
                if outcome.failure is None or self.problem.on_failure == "continue":
                    self.log.write(point, outcome, time.monotonic() - start)
            return self.log.runs[key]


class PythonSource(Source):
    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.function = box.python
        self.vectorized = box.vectorized and not box.costly
        self._advised = False

    def values(self, inputs: Floats) -> Floats:
        if self.vectorized:
            return self._batch(inputs)[None]
        return np.array([[self._at_point(self.point(inputs, column)) for column in range(inputs.shape[1])]])

    @cached_property
    def _slow_calls(self) -> RunLog:
        return log_of(self.run, self.identity)

    def _at_point(self, point: dict[str, float]) -> float:
        log = self._slow_calls
        if log.runs and (known := log.runs.get(key_of(point))) and known.outputs:
            return known.outputs[0]
        start = time.monotonic()
        try:
            value = float(self._checked(self._call(point), 1)[0])
        except RunFailed as raised:
            return self._failed(raised, point)
        if (seconds := time.monotonic() - start) >= SLOW_SECONDS and not np.isnan(value):
            log.write(point, ModelRun(outputs=[value]), seconds)
        return value

    def _batch(self, inputs: Floats) -> Floats:
        count = inputs.shape[1]
        try:
            # Copies, because the function may work in place.
            return self._checked(self._call(dict(zip(self.names, inputs.copy(), strict=True))), count)
        except RunFailed as raised:
            if count == 1:
                return np.array([self._failed(raised, self.point(inputs, 0))])
            cause = raised
        # Halving finds the points at fault.
        values = np.concatenate([self._batch(half) for half in np.array_split(inputs, 2, axis=1)])
        if not np.isnan(values).any():
            raise ModelError(
                f"{cause}, but only for several points at once; if it takes numbers, set vectorized = false"
            )
        return values

    def _call(self, arguments: Mapping[str, Any]) -> Any:
        signals.check()
        start = time.monotonic()
        returned = call_function(self.label, self.function, **arguments, **self.constants)
        if (seconds := time.monotonic() - start) >= SLOW_SECONDS and not self._advised:
            self._advised = True
            self.run.frame.progress.note(
                f"{self.label}: a call took {seconds:.2g} s; if single points are slow, set costly = true, so that "
                "they are spread over the ranks and none is run twice"
            )
        return returned

    def _failed(self, raised: Exception, point: dict[str, float]) -> float:
        if self.stop_on_failure:
            raise ModelError(str(raised), point) from None
        return np.nan

    def _checked(self, returned: Any, count: int) -> Floats:
        who = f"{self.label}: {self.function.name}"
        return _margins(who, returned, count) if self.names else _margins(who, returned, 1).repeat(count)


class CostlyPythonSource(CostlySource):
    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.function = box.python

    def run_once(self, point: dict[str, float]) -> list[float]:
        who = f"{self.label}: {self.function.name}"
        value = _margins(who, call_function(self.label, self.function, **point, **self.constants), 1)
        if np.isnan(value[0]):
            raise RunFailed(f"{who} returned NaN, which cannot be counted as safe")
        return [float(value[0])]


def call_function(label: str, function: UserFunction, /, *arguments: Any, **keywords: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function.call(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f" ({frame.filename}, line {frame.lineno})" if frame.filename != __file__ else ""
        raise RunFailed(f"{label}: {function.name} raised {type(error).__name__}: {error}{place}") from None


def _margins(who: str, returned: Any, count: int) -> Floats:
    values = np.asarray(np.ma.filled(returned.astype(float), np.nan) if np.ma.isMaskedArray(returned) else returned)
    if values.dtype.kind not in "fiu":
        got = "truth values, which are never negative" if values.dtype.kind == "b" else f"{returned!r:.60}"
        raise ModelError(f"{who} must return the margin as real numbers, not {got}")
    if values.size != count:
        raise ModelError(
            f"{who} returned shape {values.shape} for {count} points; it must return "
            "one value for each (use np.minimum, not min, or set vectorized = false)"
        )
    return values.ravel().astype(np.float64)


def open_source(label: str, box: BlackBox, problem: Problem, run: Run) -> Source:
    if isinstance(box, PythonFunction):
        return (CostlyPythonSource if box.costly else PythonSource)(label, box, problem, run)
    assert isinstance(box, Openable)
    return box.open(label, problem, run)
