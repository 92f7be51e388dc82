"""Between the scalars of a problem and a black box, which takes and gives whole vectors."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import HpcrelError
from hpcrel.base.settings import describe
from hpcrel.evaluation.compiler import Compiler, Part
from hpcrel.evaluation.program import Program
from hpcrel.model.black_box import BlackBox
from hpcrel.model.problem import Problem

Outcome = TypeVar("Outcome")
# An output of one run: a number, or a vector.
RunOutput = float | list[float]
# Of the differences that carry a derivative from a field to its modes; for other inputs, a share of their value.
FIELD_STEP = 1e-6


class Arguments:
    """What a black box reads. `names` are the scalar inputs behind it, and `constants` those that are numbers."""

    def __init__(self, problem: Problem, box: BlackBox) -> None:
        self.problem = problem
        layout = problem.vectors
        stated = problem.arguments_of(box)
        self.names = problem.inputs_of(box)
        self.constants = {name: problem.constants[name] for name in stated if name in problem.constants}
        self.arrays = {name: layout.constants[name] for name in stated if name in layout.constants}
        self.fields = [name for name in stated if name in layout.fields]
        self.vectors = {name: layout.elements([name]) for name in stated if name in layout.sizes}
        self.scalars = [name for name in stated if name not in (self.constants | self.arrays | self.vectors)]
        self.count = len(self.scalars) + sum(map(len, self.vectors.values()))

    @property
    def has_vectors(self) -> bool:
        return bool(self.vectors or self.arrays)

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """From numbers, a vector is (size,). From arrays (n), it is (size, n)."""
        arguments = {name: inputs[name] for name in self.scalars} | self.constants
        # Copies, because a function may work in place.
        arguments |= {name: array.copy() for name, array in self.arrays.items()}
        for name, elements in self.vectors.items():
            if name in self.fields:
                arguments[name] = self._field(name, inputs)
            else:
                arguments[name] = np.array([inputs[element] for element in elements])
        return arguments

    @cached_property
    def _programs(self) -> dict[str, Program]:
        compiler = Compiler(self.problem)
        return {name: compiler.values([Part("formula", each) for each in self.vectors[name]]) for name in self.fields}

    def _field(self, name: str, inputs: Mapping[str, Any]) -> Floats:
        unused = np.zeros(np.shape(inputs[self.names[0]]))
        points = np.array([inputs.get(row, unused) for row in self.problem.inputs])
        return self._programs[name](points.reshape(len(points), -1))[0].reshape(-1, *unused.shape)

    def jacobian(self, point: Mapping[str, float], derivatives: Mapping[str, Any], outputs: int) -> Floats:
        """(outputs, names) from derivatives by argument; NaN for those not given. ValueError for a wrong size."""
        column = {name: place for place, name in enumerate(self.names)}
        jacobian = np.zeros((outputs, len(self.names)))
        for name, elements in ({name: (name,) for name in self.scalars} | self.vectors).items():
            given = np.asarray(derivatives.get(name, np.nan), dtype=np.float64)
            shape = outputs, len(elements)
            given = np.full(shape, given) if given.ndim == 0 else given.reshape(shape)
            if name in self.fields:
                slopes = self._field_slopes(name, point)
                moves = slopes.any(axis=0)
                jacobian[:, moves] += np.einsum("oe,ek->ok", given, slopes[:, moves])
            else:
                jacobian[:, [column[element] for element in elements]] += given
        return jacobian

    def _field_slopes(self, name: str, point: Mapping[str, float]) -> Floats:
        """(elements, names). The map is smooth and cheap, so differences serve."""
        here = np.array([point[each] for each in self.names])
        steps = FIELD_STEP * np.where(here == 0, 1.0, np.abs(here))
        is_mode = np.isin(self.names, self.problem.vectors.fields[name].modes)
        steps[is_mode] = FIELD_STEP
        moved = here[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
        above, below = np.split(self._field(name, dict(zip(self.names, moved, strict=True))), 2, axis=1)
        return np.asarray((above - below) / (2 * steps))

    def describe(self) -> dict[str, Any]:
        """All that the arguments depend on besides the inputs."""
        content = self.constants | {name: describe(array) for name, array in self.arrays.items()}
        return content | {name: self._describe_field(name) for name in self.fields}

    def _describe_field(self, name: str) -> dict[str, Any]:
        problem = self.problem
        variable = problem.stated.variables[name]
        known = {**problem.stated.definitions, **problem.constants, **problem.vectors.constants}
        formulas = [value for value in variable.parameters.values() if isinstance(value, str)]
        used = [each for formula in formulas for each in problem.stated.names_behind(formula)]
        return {
            "law": variable.describe(),
            "uses": {each: describe(known[each]) for each in used if each in known},
            "shapes": hashlib.sha256(problem.vectors.fields[name].shapes.tobytes()).hexdigest(),
        }


class SizesFound(HpcrelError):
    """A run has shown which outputs are vectors, and the problem must be lowered again: see `learning_sizes`."""

    exit_status = 3

    def __init__(self, sizes: Mapping[str, int | None]) -> None:
        super().__init__(sizes)
        self.sizes = dict(sizes)

    def __str__(self) -> str:
        return f"the model gives vectors, which this use of it does not expect: {self.sizes}"


def size_fault(problem: Problem, sizes: Mapping[str, int | None]) -> str | None:
    """Why outputs of these sizes, None for a number, do not agree with those of an earlier run."""
    for name, size in sizes.items():
        earlier = problem.vectors.found.get(name, size)
        if earlier != size:
            return (
                f"it gave {size or 1:,} value(s) for {name.removeprefix('limit state ')}, and {earlier or 1:,} before"
            )
    return None


def announce_sizes(problem: Problem, sizes: Mapping[str, int | None]) -> None:
    """Raise SizesFound, unless the problem is laid out for these sizes."""
    layout = problem.vectors
    if any(name not in layout.found and (size or name in layout.unsized) for name, size in sizes.items()):
        raise SizesFound(sizes)


def sizes_of(names: Sequence[str], outputs: Sequence[RunOutput]) -> dict[str, int | None]:
    return {name: len(each) if isinstance(each, list) else None for name, each in zip(names, outputs, strict=True)}


def learning_sizes(problem: Problem, work: Callable[[Problem], Outcome]) -> Outcome:
    """Only a run shows the size of a model's output. So the work starts again when a first run gives a vector.

    That costs no run of a costly model, which its log answers. A resumed job takes the same path.
    """
    while True:
        try:
            return work(problem)
        except SizesFound as news:
            if news.sizes.keys() <= problem.vectors.found.keys():
                raise
            problem = problem.with_sizes({**problem.vectors.found, **news.sizes})
