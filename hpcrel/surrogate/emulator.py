"""A problem with metamodels in the place of its costly parts, on which any task and any method can run.

The parts that are replaced are the outputs of solvers and the limit states that are Python functions. Formulas around
them stay exact. In a problem of formulas alone, the limit states are replaced.

Where a model has failed to run, the learnt edge of that region is one more way to fail: g becomes min(g, edge).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.compiler import Compiler, Output, Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.program import Program
from hpcrel.evaluation.sources import Source
from hpcrel.model.black_box import BlackBox
from hpcrel.model.limit_state import LimitState, Objective
from hpcrel.model.problem import Problem
from hpcrel.runtime.run import Run
from hpcrel.surrogate.edge import Edge
from hpcrel.surrogate.metamodel import REACH, Metamodel


@dataclass(frozen=True)
class Response:
    """A quantity that gets a metamodel. `symbol` stands for it in formulas, and `box` computes it, if any does."""

    name: str
    symbol: str
    output: Output
    inputs: tuple[str, ...]
    is_margin: bool
    box: str | None

    @property
    def source(self) -> str:
        """Responses of one source are computed together, and fail together."""
        return self.box or self.name


class Breakdown(Record):
    """Where one `source` gives no value. `sizes` has the usual size of g for each limit state that needs the source.

    If it is `undefined`, it is not known that the structure fails there.
    """

    source: str
    inputs: tuple[str, ...]
    edge: Edge
    sizes: dict[str, float]
    undefined: bool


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
    model: InstanceOf[Metamodel] | InstanceOf[Edge]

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

    def __init__(
        self,
        original: Problem,
        responses: Sequence[Response],
        models: Sequence[Metamodel],
        run: Run,
        breakdowns: Sequence[Breakdown] = (),
    ) -> None:
        self.original = original
        self.responses = responses
        self.models = models
        self.run = run
        self.breakdowns = breakdowns
        self._programs: dict[tuple[Output, ...], tuple[Program, list[int]]] = {}

    @cached_property
    def problem(self) -> Problem:
        """A failed run is never safe, so here it counts as a failure whatever the policy."""
        return self._problem(with_undefined=False)

    @property
    def problem_to_solve(self) -> Problem:
        """With no value where the model is expected to have none, so that a method can give bounds."""
        return self._problem(with_undefined=True)

    @cached_property
    def without_edges(self) -> "Emulator":
        return Emulator(self.original, self.responses, self.models, self.run) if self.breakdowns else self

    @cached_property
    def _boxes(self) -> list[KrigingBox]:
        """The responses, then the edges."""
        boxes = [
            KrigingBox(symbol=response.symbol, inputs=response.inputs, model=model)
            for response, model in zip(self.responses, self.models, strict=True)
        ]
        for number, each in enumerate(self.breakdowns):
            symbol = unused_name(self.original, f"edge_{number}")
            boxes.append(KrigingBox(symbol=symbol, inputs=each.inputs, model=each.edge))
        return boxes

    def _problem(self, with_undefined: bool) -> Problem:
        original = self.original
        boxes = {box.symbol: box for box in self._boxes}
        # An output that nothing uses has no model, but a definition may still name it.
        outputs = [name for box in original.solvers.values() for name in original.outputs_of(box)]
        unused = {name: "0" for name in outputs if name not in boxes}
        states = dict(original.limit_states)
        for response in self.responses:
            if isinstance(response.output, str):
                states[response.output] = with_formula(states[response.output], response.symbol)
        for breakdown, box in zip(self.breakdowns, self._boxes[len(self.responses) :], strict=True):
            for name, size in breakdown.sizes.items():
                formula = f"min({states[name].formula}, {size!r}*{box.symbol})"
                if with_undefined and breakdown.undefined:
                    formula = f"({states[name].formula}) + 0*sqrt({box.symbol})"
                states[name] = with_formula(states[name], formula)
        return original.replace(solvers=boxes, definitions=original.definitions | unused, limit_states=states)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.problem, self.run)

    def is_exact(self, output: Output) -> bool:
        return self.evaluator.is_formula(output)

    def predict(self, outputs: Sequence[Output], points: Floats) -> tuple[Floats, Floats]:
        """The values (outputs, n) and their standard errors, to which those of the responses add as independent.

        An error is measured towards 0, since it is the sign that matters.
        """
        values, changes = self._changes(outputs, points)
        variances = np.zeros_like(values)
        for change in changes.values():
            towards_zero = np.where(values > 0, -change, change).max(axis=0, initial=0.0)
            variances += np.square(np.minimum(towards_zero, 1e150) / REACH)
        return values, np.sqrt(variances)

    def error_correlation(self, output: Output, points: Floats) -> Floats:
        """(n, n). The row of a point with no error is 0."""
        total = np.zeros((points.shape[1], points.shape[1]))
        for index, change in self._changes([output], points)[1].items():
            box = self._boxes[index]
            effects = np.clip(change[1, 0] - change[0, 0], -1e150, 1e150)
            total += np.outer(effects, effects) * _correlation(box.model.covariance(self._inputs_of(box, points)))
        return _correlation(total)

    def _inputs_of(self, box: KrigingBox, points: Floats) -> Floats:
        return points[[self.original.inputs.index(name) for name in box.inputs]]

    def _changes(self, outputs: Sequence[Output], points: Floats) -> tuple[Floats, dict[int, Floats]]:
        """The values, and by box their changes (2, outputs, n) if it errs by `REACH` standard errors to each side."""
        program, used = self._program(tuple(outputs))
        first = len(points)
        extended = np.zeros((first + len(self._boxes), points.shape[1]))
        extended[:first] = points
        reaches = {}
        for index in used:
            box = self._boxes[index]
            reaches[index] = box.model.predict_with_reach(self._inputs_of(box, points))
            extended[first + index] = reaches[index][0]
        values = program(extended)[0]
        changes = {}
        for index, (centre, *ends) in reaches.items():
            # Whole steps, not derivatives: the weakest member of a system can change within them.
            moved = []
            for end in ends:
                extended[first + index] = end
                moved.append(program(extended)[0])
            extended[first + index] = centre
            with np.errstate(invalid="ignore"):
                changes[index] = np.nan_to_num(moved - values, posinf=0.0, neginf=0.0)
        return values, changes

    def _program(self, outputs: tuple[Output, ...]) -> tuple[Program, list[int]]:
        """And the boxes that it reads."""
        if outputs not in self._programs:
            compiler = self.evaluator.compiler
            first = len(self.original.inputs)
            read = compiler.graph.rows_read([compiler.node(output) for output in outputs])
            self._programs[outputs] = compiler.values(outputs), sorted(row - first for row in read if row >= first)
        return self._programs[outputs]

    def believing(self, points: Floats) -> "Emulator":
        believed: list[Any] = [box.model.believing(self._inputs_of(box, points)) for box in self._boxes]
        count = len(self.responses)
        breakdowns = [each.replace(edge=edge) for each, edge in zip(self.breakdowns, believed[count:], strict=True)]
        return Emulator(self.original, self.responses, believed[:count], self.run, breakdowns)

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


def _correlation(covariance: Floats) -> Floats:
    variances = covariance.diagonal()
    stds = np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.asarray(np.clip(covariance / stds / stds[:, None], -1, 1))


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
