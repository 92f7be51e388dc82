"""Local quadratic models of a costly model's outputs, on which searches and optimisers take their steps for free.

A model is g(x) ≈ g₀ + ∇g·s + ½ sᵀBs, with s = x - x₀ in physical inputs. So it knows how g moves with the design, and
the curvature that the laws add in u is exact. B is learnt from successive gradients by the symmetric Broyden update
(Powell 1970), which stays bounded where a gradient is noisy. Distances are in the inputs' spreads.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import DESIGN_SPREAD, Space

# A gradient serves this far from where it was taken. Beta errs by the square of the error in its direction.
GRADIENT_REACH = 0.05
# Within this distance of the last run, the model errs by less than the rounding of a solver's six digits.
VALUE_REACH = 2e-3
# A limit state far on the safe side needs no new gradient, while the model foresees its value within this share.
FORESEEN = 0.25


class LocalModel:
    """Of one output. More than `remote` above zero, in units of its slope, a rough gradient will do."""

    def __init__(self, evaluator: Evaluator, output: Output, remote: float) -> None:
        self.evaluator = evaluator
        self.output = output
        self.remote = remote
        inputs = len(evaluator.problem.inputs)
        self.anchor = np.zeros(inputs)
        self.last_run = np.zeros(inputs)
        self.spreads = np.zeros(inputs)
        self.value = math.nan
        self.gradient = np.zeros(inputs)
        self.hessian = np.zeros((inputs, inputs))
        self.is_central = False
        self.gradients_taken = 0

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The values (n) and the gradients (inputs, n)."""
        steps = points - self.anchor[:, None]
        with np.errstate(all="ignore"):
            bends = self.hessian @ steps
            values = self.value + self.gradient @ steps + (steps * bends).sum(axis=0) / 2
            return values, self.gradient[:, None] + bends

    def follow(self, point: Floats, spreads: Floats, central: bool) -> bool:
        """Spend the runs that make the model right at `point`. False if the output has no finite value there."""
        if math.isnan(self.value):
            return self._move_anchor(point, spreads, central)
        if self._distance(point, self.anchor) > GRADIENT_REACH:
            value = self._run(point)
            if not math.isfinite(value):
                return False
            if not self._is_remote(point, value):
                return self._move_anchor(point, spreads, central)
        elif central and not self.is_central and not self._is_remote(point, self._foreseen(point)):
            self._sharpen()
        if self._distance(point, self.last_run) > VALUE_REACH:
            value = self._run(point)
            if not math.isfinite(value):
                return False
            self.value += value - self._foreseen(point)
            self.last_run = point
        return True

    def _distance(self, point: Floats, other: Floats) -> float:
        moving = self.spreads > 0
        return float(np.linalg.norm((point - other)[moving] / self.spreads[moving]))

    def _foreseen(self, point: Floats) -> float:
        return float(self.predict(point[:, None])[0][0])

    def _is_remote(self, point: Floats, value: float) -> bool:
        slope = math.hypot(*(self.predict(point[:, None])[1][:, 0] * self.spreads))
        is_foreseen = abs(value - self._foreseen(point)) < FORESEEN * abs(value)
        return slope > 0 and value > self.remote * slope and is_foreseen

    def _run(self, point: Floats) -> float:
        with self.evaluator.tolerating_failures():
            return float(self.evaluator.values([self.output], point[:, None], keep_nan=True)[0, 0])

    def _differences(self, point: Floats, spreads: Floats, central: bool) -> tuple[float, Floats]:
        with self.evaluator.tolerating_failures():
            values, gradients = self.evaluator.gradients([self.output], point[:, None], spreads[:, None], not central)
        return float(values[0, 0]), np.where(spreads > 0, gradients[0, :, 0], 0.0)

    def _sharpen(self) -> None:
        gradient = self._differences(self.anchor, self.spreads, central=True)[1]
        if np.isfinite(gradient).all():
            before = self._foreseen(self.last_run)
            self.gradient = gradient
            self.value += before - self._foreseen(self.last_run)
        self.is_central = True

    def _move_anchor(self, point: Floats, spreads: Floats, central: bool) -> bool:
        value, gradient = self._differences(point, spreads, central)
        if math.isfinite(value) and not central and not np.isfinite(gradient).all():
            return self._move_anchor(point, spreads, central=True)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return False
        if not math.isnan(self.value):
            self._learn(point, spreads, gradient)
        self.anchor = self.last_run = point
        self.spreads = spreads
        self.value = value
        self.gradient = gradient
        self.is_central = central
        self.gradients_taken += 1
        return True

    def _learn(self, point: Floats, spreads: Floats, gradient: Floats) -> None:
        """The least change of B, in units of the spreads, with which it foresees the new gradient."""
        step = point - self.anchor
        acting = (spreads > 0) & ((gradient != 0) | (self.gradient != 0))
        weights = np.divide(step, np.square(spreads), out=np.zeros_like(step), where=acting)
        if weights @ step < GRADIENT_REACH**2:
            return
        weights /= weights @ step
        surprise = gradient - self.gradient - self.hessian @ step
        self.hessian += np.outer(surprise, weights) + np.outer(weights, surprise)
        self.hessian -= (surprise @ step) * np.outer(weights, weights)


class LocalEvaluator(Evaluator):
    """Answers from a local model of each output that is not a formula, and so looks cheap and smooth.

    Asking for a gradient moves the models to that point, unless they are `frozen`. Set `central` for the last steps.
    With `for_design`, the same runs also give the slopes in the design variables.
    """

    def __init__(self, true: Evaluator, remote: float = math.inf, for_design: bool = False) -> None:
        vars(self).update(vars(true))
        self.costly = self.noisy = False
        self.true = true
        self.remote = remote
        self.for_design = for_design
        self.central = False
        self.models: dict[Output, LocalModel] = {}
        self._is_frozen = False

    def view(self, space: Space) -> Space:
        """The same space, evaluated by the local models."""
        seen = copy.copy(space)
        seen.evaluator = self
        return seen

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Inside the block nothing is run."""
        self._is_frozen = True
        try:
            yield
        finally:
            self._is_frozen = False

    def values(self, outputs: Sequence[Output], points: Floats, *, keep_nan: bool = False) -> Floats:
        rows = []
        for output in outputs:
            if output in self.models:
                rows.append(self.models[output].predict(points)[0])
            else:
                rows.append(self.true.values([output], points, keep_nan=keep_nan)[0])
        return np.array(rows)

    def gradients(
        self, outputs: Sequence[Output], points: Floats, scales: Floats, forward: bool = False
    ) -> tuple[Floats, Floats]:
        """At one point."""
        values = np.full((len(outputs), 1), np.nan)
        gradients = np.full((len(outputs), len(points), 1), np.nan)
        for row, output in enumerate(outputs):
            if self.true.is_formula(output):
                values[row : row + 1], gradients[row : row + 1] = self.true.gradients([output], points, scales)
                continue
            if output not in self.models:
                self.models[output] = LocalModel(self.true, output, self.remote)
            point = points[:, 0].copy()
            if self._is_frozen or self.models[output].follow(point, self._spreads(point, scales[:, 0]), self.central):
                values[row], gradients[row] = self.models[output].predict(points)
        return values, gradients

    def _spreads(self, point: Floats, scales: Floats) -> Floats:
        spreads = scales.copy()
        if not self.for_design:
            return spreads
        for row, variable in enumerate(self.problem.design.values(), start=len(self.problem.variables)):
            # A size that is small beside its range needs steps that are small beside itself.
            size = point[row] if variable.lower > 0 else math.inf
            spreads[row] = DESIGN_SPREAD * min(variable.scale, size)
        return spreads
