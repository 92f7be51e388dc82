"""Limit states that are Python functions, called for a batch, for one point at a time, or as costly runs."""

import time
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.evaluation.arguments import RunOutput
from hpcrel.evaluation.function_gradient import FunctionGradient
from hpcrel.evaluation.run_log import ModelRun, RunLog, key_of, log_of
from hpcrel.evaluation.sources import CostlySource, Openable, RunFailed, Source
from hpcrel.model.black_box import BlackBox
from hpcrel.model.problem import Problem
from hpcrel.model.python_function import PythonFunction
from hpcrel.runtime import signals
from hpcrel.runtime.run import Run

# A call that takes this long is worth keeping, even if the function is not declared costly.
SLOW_SECONDS = 1.0
# A point's value may differ between batches by this share of the spread of g, and by single precision's rounding:
# an iteration may stop when the whole batch has converged, and a matrix product may add in another order.
HARMLESS_SHARE = 1e-4
ROUNDING = 1e-6
# Some functions mix points only where one is extreme. So batches this large are checked, at ever longer intervals.
LARGE_BATCH = 256
CHECK_SPACING = 8
# A batch with more numbers in its arguments is split, since a field has many for each point.
MOST_NUMBERS = 2**22
MIXING = (
    "gives a point another value in a batch than alone: something in it runs across the points, as np.mean, np.max "
    "and np.sum do without axis=0"
)


def differ(alone: Floats, together: Floats, typical: Floats) -> bool:
    """Whether the values of the same points differ by more than is harmless among `typical` values of g."""
    if alone.shape != together.shape:
        return True
    finite = typical[np.isfinite(typical)]
    spread = float(np.std(finite)) if finite.size else 0.0
    return not np.allclose(alone, together, rtol=ROUNDING, atol=HARMLESS_SHARE * spread, equal_nan=True)


class _OfFunction(Source):
    """What the sources of a limit state's function share."""

    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.function = box.python
        self.gradient = box.gradient and FunctionGradient(self, box)

    def supplied_jacobian(self, inputs: Floats, outputs: Floats) -> Floats | None:
        return self.gradient.at(inputs, outputs) if self.gradient else None

    def output_name(self, row: int) -> str:
        return "g" if self.output_count == 1 else f"g[{row}]"

    @property
    def sized_outputs(self) -> tuple[str, ...]:
        return (self.label,)


class PythonSource(_OfFunction):
    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.vectorized = box.vectorized and not box.costly
        self._advised = False
        self._large_batches = 0
        self._next_check = 1

    def values(self, inputs: Floats) -> Floats:
        if not self.vectorized:
            return np.hstack([self._at_point(self.point(inputs, column)) for column in range(inputs.shape[1])])
        width = max(1, MOST_NUMBERS // max(1, self.arguments.count))
        parts = [self._batch(inputs[:, start : start + width]) for start in range(0, inputs.shape[1], width)]
        values = parts[0] if len(parts) == 1 else np.hstack(parts)
        if inputs.shape[1] >= LARGE_BATCH:
            self._large_batches += 1
            if self._large_batches == self._next_check:
                self._next_check *= CHECK_SPACING
                self._refuse_mixing(inputs, values)
        return values

    def attempt(self, inputs: Floats, *, numbers: bool = False) -> Floats | None:
        """(outputs, n) from one call with arrays, or with the `numbers` of one point; None if it gives none."""
        arguments = self.point(inputs, 0) if numbers else self._arrays(inputs)
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._margins(arguments, inputs.shape[1])
        except (RunFailed, ModelError):
            return None

    def is_repeatable(self, point: Floats, value: Floats) -> bool:
        again = self.attempt(point)
        return again is not None and np.array_equal(again, value, equal_nan=True)

    def _refuse_mixing(self, inputs: Floats, values: Floats) -> None:
        """A branch that the whole batch takes suits its extreme points or its ordinary ones, but not both."""
        order = np.argsort(values.min(axis=0), kind="stable")
        for column in order[[0, len(order) // 2]]:
            point = inputs[:, [column]]
            alone = self.attempt(point)
            if alone is None or np.isnan(values[:, column]).any():
                continue
            if differ(alone, values[:, [column]], values) and self.is_repeatable(point, alone):
                cause = f"{self.label}: {self.function.name} {MIXING}. Mend that, or set vectorized = false"
                raise ModelError(cause, self.point(inputs, column))

    @cached_property
    def _slow_calls(self) -> RunLog:
        log = log_of(self.run, self.identity)
        if not log.runs:
            log.load()
        return log

    def _at_point(self, point: dict[str, float]) -> Floats:
        """(outputs, 1)."""
        log = self._slow_calls
        start = time.monotonic()
        try:
            if log.runs and (known := log.runs.get(key_of(point))) and known.outputs:
                return self._sized(np.reshape(known.outputs[0], (-1, 1)))
            values = self._margins(point, 1)
            if (seconds := time.monotonic() - start) >= SLOW_SECONDS and not np.isnan(values).any():
                log.runs[key_of(point)] = ModelRun(outputs=[_as_output(values)])
                log.write(point, log.runs[key_of(point)], seconds)
            return self._sized(values)
        except RunFailed as raised:
            return self._failed(raised, point)

    def _sized(self, values: Floats) -> Floats:
        """One NaN may stand for a whole vector, and so tells nothing of its size."""
        if len(values) == 1 and np.isnan(values).all():
            return values.repeat(self.output_count, axis=0)
        self.check_sizes({self.label: len(values) if len(values) > 1 else None})
        return values

    def _arrays(self, inputs: Floats) -> dict[str, Floats]:
        """Copies, because the function may work in place."""
        return dict(zip(self.names, inputs.copy(), strict=True))

    def _batch(self, inputs: Floats) -> Floats:
        count = inputs.shape[1]
        try:
            return self._sized(self._margins(self._arrays(inputs), count))
        except RunFailed as raised:
            if count == 1:
                return self._failed(raised, self.point(inputs, 0))
            cause = raised
        # Halving finds the points at fault.
        values = np.hstack([self._batch(half) for half in np.array_split(inputs, 2, axis=1)])
        if not np.isnan(values).any():
            raise ModelError(
                f"{cause}, but only for several points at once; if it takes numbers, set vectorized = false"
            )
        return values

    def _margins(self, arguments: Mapping[str, Any], count: int) -> Floats:
        signals.check()
        start = time.monotonic()
        returned = self.call(self.function, arguments)
        if (seconds := time.monotonic() - start) >= SLOW_SECONDS and not self._advised:
            self._advised = True
            self.run.frame.progress.note(
                f"{self.label}: a call took {seconds:.2g} s; if single points are slow, set costly = true, so that "
                "they are spread over the ranks and none is run twice"
            )
        who = f"{self.label}: {self.function.name}"
        if not any(isinstance(value, np.ndarray) for value in arguments.values()):
            return _of_point(who, returned).repeat(count, axis=1)
        return _of_batch(who, returned, count, self.arguments.has_vectors)

    def _failed(self, raised: Exception, point: dict[str, float]) -> Floats:
        signals.check()  # the signal may have ended the function's worker processes
        if self.stop_on_failure:
            raise ModelError(str(raised), point) from None
        return np.full((self.output_count, 1), np.nan)


class UntriedFunction(PythonFunction):
    """One that may be meant for arrays or for numbers."""


class UntriedSource(PythonSource):
    """Calls it for one point at a time, so that it cannot mix them: with arrays of one, or else with numbers."""

    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.vectorized = False
        self._takes_numbers: bool | None = None

    def _margins(self, arguments: Mapping[str, Any], count: int) -> Floats:
        if self._takes_numbers:
            return super()._margins(arguments, count)
        try:
            # NumPy objects to taking an array of one as a number.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                values = super()._margins({name: np.array([value]) for name, value in arguments.items()}, count)
        except (RunFailed, ModelError) as with_arrays:
            if self._takes_numbers is not None:
                raise
            try:
                values = super()._margins(arguments, count)
            except RunFailed as with_numbers:
                if str(with_numbers) == str(with_arrays):
                    raise
                raise RunFailed(f"{with_arrays}; with numbers in place of arrays, {with_numbers}") from None
            self._takes_numbers = True
        else:
            self._takes_numbers = False
        return values


class CostlyPythonSource(_OfFunction, CostlySource):
    def run_once(self, point: dict[str, float]) -> list[RunOutput]:
        who = f"{self.label}: {self.function.name}"
        values = _of_point(who, self.call(self.function, point))
        if np.isnan(values).any():
            raise RunFailed(f"{who} returned NaN, which cannot be counted as safe")
        return [_as_output(values)]


def _as_output(values: Floats) -> RunOutput:
    return values.item() if values.size == 1 else values.ravel().tolist()


def _real(who: str, returned: Any) -> Floats:
    if np.ma.isMaskedArray(returned):
        returned = np.ma.filled(returned.astype(float), np.nan)
    try:
        values = np.asarray(returned)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "fiu" or not values.size:
        got = "truth values, which are never negative" if values.dtype.kind == "b" else f"{returned!r:.60}"
        raise ModelError(f"{who} must return the margin as real numbers, not {got}")
    return values.astype(np.float64)


def _of_point(who: str, returned: Any) -> Floats:
    """(outputs, 1), from a call with numbers."""
    values = _real(who, returned)
    if values.squeeze().ndim > 1:
        raise ModelError(f"{who} returned shape {values.shape} for one point; it must return a number or a vector")
    return values.reshape(-1, 1)


def _of_batch(who: str, returned: Any, count: int, takes_vectors: bool) -> Floats:
    """(outputs, count), from a call with arrays."""
    values = _real(who, returned)
    if values.size == count:
        return values.reshape(1, count)
    if values.ndim == 2 and values.shape[1] == count:
        return values
    order = ". A vector is (elements, points), in what it gets and in what it returns"
    raise ModelError(
        f"{who} returned shape {values.shape} for {count} points; it must return one value for each "
        f"(use np.minimum, not min, or set vectorized = false){order if takes_vectors or values.ndim > 1 else ''}"
    )


def open_source(label: str, box: BlackBox, problem: Problem, run: Run) -> Source:
    if isinstance(box, UntriedFunction):
        return UntriedSource(label, box, problem, run)
    if isinstance(box, PythonFunction):
        return (CostlyPythonSource if box.costly else PythonSource)(label, box, problem, run)
    assert isinstance(box, Openable)
    return box.open(label, problem, run)
