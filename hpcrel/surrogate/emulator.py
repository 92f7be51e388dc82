"""A problem with metamodels in the place of its costly parts, on which any task and any method can run.

The parts that are replaced are the outputs of solvers and the limit states that are Python functions. Formulas around
them stay exact. In a problem of formulas alone, the limit states are replaced.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Compiler, Output, Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.sources import Source
from hpcrel.model.black_box import BlackBox
from hpcrel.model.limit_state import LimitState, Objective
from hpcrel.model.problem import Problem
from hpcrel.runtime.run import Run
from hpcrel.surrogate.metamodel import Metamodel

# Errors of prediction are taken to reach this many standard errors.
REACH = 2.0


@dataclass(frozen=True)
class Response:
    """A quantity that gets a metamodel. `symbol` stands for it in formulas, and `box` computes it, if any does."""

    name: str
    symbol: str
    output: Output
    inputs: tuple[str, ...]
    is_margin: bool
    box: str | None


def unused_name(problem: Problem, stem: str) -> str:
    return stem if stem not in problem.sections and stem not in problem.solvers else unused_name(problem, stem + "_")


def with_formula(state: LimitState, formula: str) -> LimitState:
    """The limit state with its domain and its target, and another g."""
    return state.replace(formula=formula, python=None, vectorized=None, costly=None, step=None)


def find_responses(compiler: Compiler, also: Sequence[Output] = ()) -> list[Response]:
    """Those that the problem needs, and those that the outputs `also` need."""
    problem, responses = compiler.problem, []
    needed = [*problem.events, *mean_outputs(problem), *also]
    rows = compiler.graph.rows_read([compiler.node(output) for output in needed])
    formulas = {(state.formula or "").strip() for state in problem.limit_states.values()}
    for solver, box in problem.solvers.items():
        label = f"solver {solver}"
        for name, row in zip(problem.outputs_of(box), compiler.box_rows[label], strict=True):
            if row in rows:
                inputs = compiler.inputs_used(Part("formula", name)) or problem.inputs[:1]
                responses.append(Response(name, name, Part("formula", name), inputs, name in formulas, label))
    formulas_alone = not responses and not any(state.python for state in problem.limit_states.values())
    for number, (name, state) in enumerate(problem.limit_states.items()):
        if state.python or formulas_alone:
            symbol, inputs = unused_name(problem, f"kriging_{number}"), compiler.inputs_used(name) or problem.inputs[:1]
            taken = any(response.name == name for response in responses) or name in problem.inputs
            box_label = f"limit state {problem.vectors.whole(name)}" if state.python else None
            responses.append(
                Response(f"{name} (limit state)" if taken else name, symbol, name, inputs, True, box_label)
            )
    return responses


def mean_outputs(problem: Problem) -> list[Part]:
    """What a design task evaluates at the means: the objective, then the plain constraints."""
    objective = [Part("formula", problem.objective.formula)] if problem.objective else []
    return [*objective, *(Part("constraint", name) for name in problem.constraints)]


class DerivedBox(BlackBox):
    """A black box that hpcrel makes itself, with one output."""

    symbol: str
    inputs: tuple[str, ...]

    @property
    def output_names(self) -> tuple[str, ...]:
        return (self.symbol,)

    def input_names(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        return self.inputs


class KrigingBox(DerivedBox):
    model: InstanceOf[Metamodel]

    def open(self, label: str, problem: Problem, run: Run) -> Source:
        return _KrigingSource(label, self, problem, run)


class _KrigingSource(Source):
    is_model = False

    def __init__(self, label: str, box: KrigingBox, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.model = box.model

    def values(self, inputs: Floats) -> Floats:
        return self.model.predict(inputs)[None]

    def jacobian(self, inputs: Floats) -> Floats:
        return self.model.gradient(inputs)[None]


class Emulator:
    """The metamodels of one moment. `problem` is the `original` with them in place."""

    def __init__(self, original: Problem, responses: Sequence[Response], models: Sequence[Metamodel], run: Run) -> None:
        self.original, self.responses, self.models, self.run = original, responses, models, run
        self._rows = [[original.inputs.index(name) for name in response.inputs] for response in responses]
        self._programs: dict[tuple[Output, ...], Any] = {}

    @cached_property
    def problem(self) -> Problem:
        original = self.original
        boxes = {
            response.symbol: KrigingBox(symbol=response.symbol, inputs=response.inputs, model=model)
            for response, model in zip(self.responses, self.models, strict=True)
        }
        # An output that nothing uses has no model, but a definition may still name it.
        unused = {
            name: "0" for box in original.solvers.values() for name in original.outputs_of(box) if name not in boxes
        }
        replaced = {
            response.output: with_formula(original.limit_states[response.output], response.symbol)
            for response in self.responses
            if isinstance(response.output, str)
        }
        return original.replace(
            solvers=boxes, definitions=original.definitions | unused, limit_states=original.limit_states | replaced
        )

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.problem, self.run)

    def is_exact(self, output: Output) -> bool:
        return self.evaluator.is_formula(output)

    def predict(self, outputs: Sequence[Output], points: Floats) -> tuple[Floats, Floats]:
        """The values (outputs, n) and their standard errors, to which those of the responses add as independent."""
        compiler, key = self.evaluator.compiler, tuple(outputs)
        if key not in self._programs:
            read = compiler.graph.rows_read([compiler.node(output) for output in outputs])
            self._programs[key] = (
                compiler.values(outputs),
                sorted(row - len(points) for row in read if row >= len(points)),
            )
        program, used = self._programs[key]
        extended, stds = np.zeros((len(points) + len(self.models), points.shape[1])), {}
        extended[: len(points)] = points
        for index in used:
            extended[len(points) + index], stds[index] = self.models[index].predict_with_std(points[self._rows[index]])
        values = program(extended)[0]
        variances = np.zeros_like(values)
        for index, std in stds.items():
            # Whole steps to both sides, not derivatives: the weakest member of a system can change within them.
            row, changes = len(points) + index, []
            centre = extended[row].copy()
            with np.errstate(invalid="ignore"):
                for step in (-REACH, REACH):
                    extended[row] = centre + step * std
                    changes.append(np.abs(program(extended)[0] - values))
            extended[row] = centre
            variances += np.nan_to_num(np.fmax(*np.where(np.isfinite(changes), changes, 0)) / REACH) ** 2
        return values, np.sqrt(variances)

    def hole_doubt(self, points: Floats) -> Floats:
        doubts = [model.hole_doubt(points[rows]) for model, rows in zip(self.models, self._rows, strict=True)]
        return np.asarray(np.max(doubts, axis=0))

    def believing(self, points: Floats) -> "Emulator":
        models = [model.believing(points[rows]) for model, rows in zip(self.models, self._rows, strict=True)]
        return Emulator(self.original, self.responses, models, self.run)

    def lifted(self, errors: float, objective: bool = False) -> Problem:
        """The problem with every limit state, and perhaps the objective, worse by so many standard errors."""
        problem = self.problem
        boxes: dict[str, BlackBox] = {}

        def lift(output: Output, shift: float) -> str:
            symbol = unused_name(problem, f"lifted_{len(boxes)}")
            inputs = self.evaluator.compiler.inputs_used(output)
            boxes[symbol] = _LiftedBox(
                symbol=symbol, inputs=inputs, emulator=self, output=output, shift=shift, step=0.02
            )
            return symbol

        changes: dict[str, Any] = {
            "limit_states": {
                name: state if self.is_exact(name) else with_formula(state, lift(name, -errors))
                for name, state in problem.limit_states.items()
            }
        }
        if objective and problem.objective and not self.is_exact(cost := mean_outputs(problem)[0]):
            sense = "minimize" if problem.objective.sign > 0 else "maximize"
            changes["objective"] = Objective(**{sense: lift(cost, problem.objective.sign * errors)})
        return problem.replace(solvers=problem.solvers | boxes, **changes)


class _LiftedBox(DerivedBox):
    emulator: InstanceOf[Emulator]
    output: Any
    shift: float

    def open(self, label: str, problem: Problem, run: Run) -> Source:
        return _LiftedSource(label, self, problem, run)


class _LiftedSource(Source):
    is_model = False

    def __init__(self, label: str, box: _LiftedBox, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.emulator, self.output, self.shift = box.emulator, box.output, box.shift

    def values(self, inputs: Floats) -> Floats:
        points = whole_points(self.emulator.original, dict(zip(self.names, inputs, strict=True)), inputs.shape[1])
        values, stds = self.emulator.predict([self.output], points)
        return values + self.shift * stds


def whole_points(problem: Problem, rows: Mapping[str, Floats | float], count: int) -> Floats:
    """A batch with the given rows, and 0 in the others."""
    points = np.zeros((len(problem.inputs), count))
    for row, name in enumerate(problem.inputs):
        points[row] = rows.get(name, 0.0)
    return points
