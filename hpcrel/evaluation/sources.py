"""Black boxes at work."""

import traceback
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.model.black_box import BlackBox
from hpcrel.model.problem import Problem
from hpcrel.model.python_function import PythonFunction
from hpcrel.runtime.run import Run


class Source:
    """Computes the outputs of a black box. `inputs` is (inputs, n), in the order of `names`."""

    # Whether single runs are worth spreading and saving, and whether each point counts as a run of the true model.
    costly = False
    is_model = True
    vectorized = True

    def __init__(self, label: str, box: BlackBox, problem: Problem, run: Run) -> None:
        self.label, self.run = label, run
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

    def point(self, inputs: Floats, column: int) -> dict[str, float]:
        return dict(zip(self.names, inputs[:, column].tolist(), strict=True))


@runtime_checkable
class Openable(Protocol):
    """A black box that brings its own Source."""

    def open(self, label: str, problem: Problem, run: Run) -> Source: ...


class PythonSource(Source):
    def __init__(self, label: str, box: PythonFunction, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.function = box.python
        self.vectorized = box.vectorized and not box.costly

    def values(self, inputs: Floats) -> Floats:
        if self.vectorized:
            return self._batch(inputs)[None]
        return np.array([[self.at_point(self.point(inputs, column)) for column in range(inputs.shape[1])]])

    def at_point(self, point: dict[str, float]) -> float:
        try:
            return float(self._checked(self._call(point), 1)[0])
        except _Raised as raised:
            return self._failed(raised, point)

    def _batch(self, inputs: Floats) -> Floats:
        count = inputs.shape[1]
        try:
            # Copies, because the function may work in place.
            return self._checked(self._call(dict(zip(self.names, inputs.copy(), strict=True))), count)
        except _Raised as raised:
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
        try:
            with np.errstate(all="ignore"):
                return self.function.call(**arguments, **self.constants)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f" ({frame.filename}, line {frame.lineno})" if frame.filename != __file__ else ""
            raise _Raised(f"{self.label}: {self.function.name} raised {type(error).__name__}: {error}{place}") from None

    def _failed(self, raised: Exception, point: dict[str, float]) -> float:
        if self.stop_on_failure:
            raise ModelError(str(raised), point) from None
        return np.nan

    def _checked(self, returned: Any, count: int) -> Floats:
        values = np.asarray(np.ma.filled(returned.astype(float), np.nan) if np.ma.isMaskedArray(returned) else returned)
        if values.dtype.kind not in "fiu":
            got = "truth values, which are never negative" if values.dtype.kind == "b" else f"{returned!r:.60}"
            raise ModelError(f"{self.label}: {self.function.name} must return the margin as real numbers, not {got}")
        if values.size != count and self.names:
            raise ModelError(
                f"{self.label}: {self.function.name} returned shape {values.shape} for {count} points; it must return "
                "one value for each (use np.minimum, not min, or set vectorized = false)"
            )
        return np.broadcast_to(values.ravel(), count).astype(np.float64)


class _Raised(Exception):
    pass


def open_source(label: str, box: BlackBox, problem: Problem, run: Run) -> Source:
    if isinstance(box, PythonFunction):
        return PythonSource(label, box, problem, run)
    assert isinstance(box, Openable)
    return box.open(label, problem, run)
