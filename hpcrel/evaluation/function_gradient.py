"""The `gradient` of a limit state that is a Python function: a second function, called for one point at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError, suggest
from hpcrel.evaluation.sources import CostlySource, RunFailed, Source
from hpcrel.model.python_function import PythonFunction


class FunctionGradient(CostlySource):
    """Its outputs are the derivatives in the inputs of `function`. They are logged if that is costly."""

    def __init__(self, function: Source, box: PythonFunction) -> None:
        assert box.gradient
        own = PythonFunction(python=box.gradient)
        super().__init__(f"gradient of {function.label}", own, function.problem, function.run)
        self.function = box.gradient
        self.source = function
        self.names = function.names
        self.output_count = function.output_count * len(self.names)
        self.is_logged = box.costly
        self.may_need_arrays = box.vectorized and not box.costly

    def at(self, inputs: Floats, outputs: Floats) -> Floats:
        """(outputs, inputs, n), where the function has `outputs`."""
        jacobian = np.full((self.output_count, inputs.shape[1]), np.nan)
        columns = np.flatnonzero(np.isfinite(outputs[0]))
        if self.is_logged and columns.size:
            jacobian[:, columns] = self.values(inputs[:, columns])
        else:
            for column in columns.tolist():
                jacobian[:, column] = self.run_once(self.point(inputs, column))
        return jacobian.reshape(len(outputs), *inputs.shape)

    def run_once(self, point: dict[str, float]) -> list[float]:
        """A failure is an error whatever `on_failure` says, since the function itself has a value here."""
        who = f"{self.label}: {self.function.name}"
        try:
            returned = self._called(point)
        except RunFailed as failure:
            raise ModelError(str(failure), point) from None
        if not isinstance(returned, Mapping):
            raise ModelError(f"{who} must return a dict of the derivatives by input, not {returned!r:.60}")
        taken = self.problem.arguments_of(self.source.box)
        for name in returned:
            if name not in taken and name not in self.problem.stated.constants:
                raise ModelError(
                    f"{who} returned {name!r}, which the function does not take; {suggest(str(name), taken)}"
                )
        try:
            return list(self.source.arguments.jacobian(point, returned, self.source.output_count).ravel().tolist())
        except (TypeError, ValueError):
            cause = f"{who} must give one number for each input, or each element of one, not {returned!r:.60}"
            raise ModelError(cause, point) from None

    def _called(self, numbers: Mapping[str, float]) -> Any:
        try:
            return self.call(self.function, numbers)
        except RunFailed:
            if not self.may_need_arrays:
                raise
        return self.call(self.function, {name: np.array([value]) for name, value in numbers.items()})
