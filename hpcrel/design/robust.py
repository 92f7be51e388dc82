"""What robust design adds to a problem: the transmitted variance, and limit states held at noise levels.

    V = ∇gᵀ Σ ∇g at the means, which is Σ (σ ∂g/∂x)² for independent variables (Zhuang 2012)

Both become parts of an ordinary problem, so every optimiser and method can treat them.
"""

import re
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.evaluation.compiler import Compiler, Output, Part
from hpcrel.evaluation.evaluator import EVALUATIONS, Evaluator
from hpcrel.evaluation.sources import Source
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.runtime.run import Run
from hpcrel.surrogate.emulator import DerivedBox, Emulator, unused_name, whole_points, with_formula
from hpcrel.surrogate.region import Levels, level_combinations, views

# A surrogate's gradient is tested this many standard deviations to each side of the means.
PROBE = 0.5


def variance_at(space: Space, output: Output) -> float:
    """NaN where the output has no value at the means."""
    rows, scales = space.transform.rows, np.zeros((len(space.problem.inputs), 1))
    scales[rows, 0] = [space.moments[name][1] for name in space.names]
    values, partials = space.evaluator.gradients([output], space.mean_point, scales)
    with np.errstate(invalid="ignore"):
        shares = (partials[0] * scales)[rows, 0]
        shares = shares if space.correlation_factor is None else space.correlation_factor.T @ shares
        return float(shares @ shares) if np.isfinite(values[0, 0]) else np.nan


def transmitted_variance(evaluator: Evaluator, design: Mapping[str, float], output: Output) -> float:
    """With ranges, the largest at their corners."""
    return float(np.max([variance_at(space, output) for space in views(evaluator, design, {})]))


def variance_probes(output: Output, emulator: Emulator, design: Mapping[str, float], tolerance: float) -> list[Floats]:
    """The points beside the means where the surrogate leaves √V in doubt by more than the share `tolerance`."""
    space = views(emulator.evaluator, design, {})[0]
    steps = PROBE * np.diag(space.spreads)[:, space.transform.rows]
    points = space.mean_point + np.hstack([steps, -steps])
    stds = emulator.predict([output], points)[1][0]
    allowed = tolerance * PROBE * np.sqrt(variance_at(space, output))
    return [points[:, [column]] for column in np.argsort(-stds, kind="stable") if stds[column] > allowed]


class _InnerBox(DerivedBox):
    original: InstanceOf[Problem]
    output: Any


class _InnerSource(Source):
    """The inner evaluator counts the runs of the model."""

    is_model = False

    def __init__(self, label: str, box: _InnerBox, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.output, self.inner = box.output, Evaluator(box.original, run)
        self.costly = self.inner.costly


class VarianceBox(_InnerBox):
    """V as a function of the design."""

    def open(self, label: str, problem: Problem, run: Run) -> Source:
        return _VarianceSource(label, self, problem, run)


class _VarianceSource(_InnerSource):
    def values(self, inputs: Floats) -> Floats:
        designs = [self.point(inputs, column) for column in range(inputs.shape[1])]
        return np.array([[self._at(design) for design in designs]])

    def _at(self, design: Mapping[str, float]) -> float:
        try:
            return transmitted_variance(self.inner, design, self.output)
        except InputError:  # a difference may step beyond a bound, to where a law is impossible
            return np.nan


class _LevelBox(_InnerBox):
    fixed: dict[str, float]

    def open(self, label: str, problem: Problem, run: Run) -> Source:
        return _LevelSource(label, self, problem, run)


class _LevelSource(_InnerSource):
    def __init__(self, label: str, box: _LevelBox, problem: Problem, run: Run) -> None:
        super().__init__(label, box, problem, run)
        self.fixed, self.rows = box.fixed, [problem.inputs.index(name) for name in self.names]
        boxes = self.inner.compiler.boxes_used(box.output)
        self.exact = not any(self.inner.sources[label].is_model for label in boxes)
        self.vectorized = all(self.inner.sources[label].vectorized for label in boxes)

    def _points(self, inputs: Floats) -> Floats:
        rows: dict[str, Floats | float] = {**dict(zip(self.names, inputs, strict=True)), **self.fixed}
        return whole_points(self.inner.problem, rows, inputs.shape[1])

    def values(self, inputs: Floats) -> Floats:
        # The outer evaluator has counted these points already.
        self.run.tally[EVALUATIONS] -= inputs.shape[1]
        with nullcontext() if self.stop_on_failure else self.inner.tolerating_failures():
            return self.inner.values([self.output], self._points(inputs), keep_nan=True)

    def jacobian(self, inputs: Floats) -> Floats | None:
        if not self.exact:
            return None
        points, counted = self._points(inputs), self.run.tally.copy()
        partials = self.inner.gradients([self.output], points, np.ones((len(points), 1)))[1]
        self.run.tally.subtract(self.run.tally - counted)
        return partials[:, self.rows]


def at_levels(problem: Problem, levels: Levels) -> tuple[Problem, dict[str, str]]:
    """The problem with a copy of each event for every combination of levels, and the event behind each copy."""
    if not levels:
        return problem, {event: event for event in problem.events}
    compiler, states, systems = Compiler(problem), {}, {}
    boxes: dict[str, _LevelBox] = {}
    definitions: dict[str, str] = {}
    behind: dict[str, str] = {}
    for number, fixed in enumerate(level_combinations(levels)):
        place = ", ".join(f"{name} = {value!r}".removesuffix(".0") for name, value in fixed.items())
        copies = {event: f"{event} at {place}" for event in problem.events}
        behind |= {copy: event for event, copy in copies.items()}
        names = {name: _at_level(problem, name, number) for name in (*fixed, *problem.definitions)}
        definitions |= {names[name]: repr(value) for name, value in fixed.items()}
        definitions |= {names[name]: _renamed(text, names) for name, text in problem.definitions.items()}
        for name, state in problem.limit_states.items():
            domain = state.domain and _renamed(state.domain, names)
            if compiler.boxes_used(name):
                formula = unused_name(problem, f"level_{len(boxes)}")
                inputs = tuple(each for each in compiler.inputs_used(name) if each not in fixed)
                boxes[formula] = _LevelBox(symbol=formula, inputs=inputs, original=problem, output=name, fixed=fixed)
                # A domain that needs the model is applied inside the box, at the level.
                domain = None if domain and compiler.boxes_used(Part("domain", name)) else domain
            else:
                formula = _renamed(state.formula or "", names)
            states[copies[name]] = with_formula(state, formula).replace(domain=domain)
        for name, system in problem.systems.items():
            kind = next(kind for kind in ("series", "parallel", "k_out_of_n") if getattr(system, kind))
            systems[copies[name]] = system.replace(**{kind: [copies[member] for member in system.members]})
    additions = {"solvers": problem.solvers | boxes, "definitions": problem.definitions | definitions}
    return problem.replace(limit_states=states, systems=systems, **additions), behind


def _at_level(problem: Problem, name: str, number: int) -> str:
    """An element keeps its subscript at the end."""
    vector, bracket, index = name.partition("[")
    return unused_name(problem, f"{vector}_level_{number}") + bracket + index


def _renamed(formula: str, names: Mapping[str, str]) -> str:
    """Whole names only: not the exponent of a number, and not a function that is called."""
    return re.sub(r"(?<![\w.])[^\W\d]\w*\b(?:\[\d+\])?(?!\s*\()", lambda found: names.get(found[0], found[0]), formula)
