"""Before a function is trusted with batches, a few points are computed alone and together.

One that cannot take a batch, or whose values depend on the batch, is called with numbers instead. The points depend on
the problem alone, so every rank takes the same path.
"""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.arguments import Arguments
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.functions import MIXING, PythonSource, UntriedFunction, differ
from hpcrel.evaluation.space import DESIGN_SPREAD, Space
from hpcrel.evaluation.spending import FUNCTION_RUNS, MODEL_RUNS
from hpcrel.model.limit_state import LimitState
from hpcrel.model.problem import Problem
from hpcrel.model.python_function import PythonFunction
from hpcrel.runtime.run import Run

POINTS = 3
# In standard deviations. The points stay where any method would go, since a model may hang far from there.
REACH = 1.5
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
ONE_AT_A_TIME = "one-point-function"


class _Unbatched(LimitState):
    @property
    def function(self) -> PythonFunction | None:
        function = super().function
        return function and UntriedFunction(**dict(function))


def _batched(problem: Problem) -> list[str]:
    functions = {name: state.function for name, state in problem.limit_states.items()}
    return [name for name, function in functions.items() if function and function.vectorized and not function.costly]


def without_batches(problem: Problem) -> Problem:
    """For a surrogate, which has no runs to spare for a trial, and needs so few that batches gain nothing."""
    states = problem.limit_states
    changed = {name: _Unbatched(**dict(states[name])) for name in _batched(problem)}
    return problem.replace(limit_states=states | changed) if changed else problem


def _takes_vectors(problem: Problem, name: str) -> bool:
    function = problem.limit_states[name].function
    return function is not None and Arguments(problem, function).has_vectors


def try_functions(problem: Problem, run: Run, *, of_vectors_only: bool = False) -> tuple[Problem, list[Notice]]:
    """The problem with `vectorized = false` where that is needed, and the notices that say so.

    A function of vectors needs its trial even for a surrogate: a batch of one may broadcast into a wrong number.
    """
    members = [name for name in _batched(problem) if not of_vectors_only or _takes_vectors(problem, name)]
    names = list(dict.fromkeys(map(problem.vectors.whole, members)))
    if not names:
        return problem, []

    def try_all() -> list[Notice]:
        evaluator = Evaluator(problem)
        points = _points(evaluator)
        trials = [_Trial(evaluator, name, points) for name in names]
        notices = [notice for trial in trials if (notice := trial.outcome())]
        runs = max(trial.runs for trial in trials)
        run.tally[MODEL_RUNS] += runs
        if run.budget is not None:
            run.tally[FUNCTION_RUNS] += runs
        return notices

    (notices,) = run.map("trial of functions", lambda _: try_all(), 1, divisible=False)
    states = dict(problem.limit_states)
    wholes = [notice.about for notice in notices if notice.code == ONE_AT_A_TIME]
    single = [name for name in members if problem.vectors.whole(name) in wholes]
    for name in single:
        states[name] = states[name].replace(vectorized=False)
    return problem.replace(limit_states=states) if single else problem, notices


def _points(evaluator: Evaluator) -> Floats:
    """(inputs, POINTS), about the starting design. No continuous input has a value twice, and no two move alike."""
    problem = evaluator.problem
    space = Space(evaluator, parameters={key: (low + high) / 2 for key, (low, high) in problem.ranges.items()})
    phases = 1 + GOLDEN_ANGLE * np.arange(len(problem.inputs))
    moves = REACH * np.sin(phases[:, None] + 2 * np.pi * np.arange(POINTS) / POINTS)
    points = space.physical(np.ascontiguousarray(moves[: space.dimension]), exact=True)
    for row, name in enumerate(problem.inputs):
        if variable := problem.design.get(name):
            moved = space.design[name] + DESIGN_SPREAD**2 * variable.scale * moves[row]
            # A function that looks a size up has no value between the admissible ones.
            below, above = np.transpose([variable.around(value) for value in moved.tolist()])
            points[row] = np.where(moves[row] > 0, above, below)
        elif problem.variables[name].kind == "observed":
            mean, spread = space.moments[name]
            points[row] = mean + DESIGN_SPREAD * np.nan_to_num(spread) * moves[row]
    return points


class _Trial:
    def __init__(self, evaluator: Evaluator, name: str, points: Floats) -> None:
        label = f"limit state {name}"
        source = evaluator.sources[label]
        assert isinstance(source, PythonSource)
        self.source = source
        self.name = name
        self.who = f"{name}: {source.function.name}"
        self.runs = 0
        (use,) = (use for use in evaluator.compiler.box_uses([name]) if use.box == label)
        if use.mask is not None:
            points = points[:, use.mask(points)[0][0] == 1]
        self.inputs = points[[evaluator.problem.inputs.index(each) for each in source.names]]

    def outcome(self) -> Notice | None:
        """Nothing is decided for a function that gives no value here: the analysis will meet its error."""
        alone = self._each_alone(numbers=False)
        if not alone:
            return self._with_numbers("cannot take arrays")
        # Even one point, taken twice, shows whether it can take a batch.
        columns = list(alone) * 2 if len(alone) == 1 else list(alone)
        if len({len(values) for values in alone.values()}) > 1:
            return None
        expected = np.hstack([alone[column] for column in columns])
        self.runs += len(columns)
        together = self.source.attempt(self.inputs[:, columns])
        if together is None or together.shape != expected.shape:
            return self._with_numbers("cannot take several points at once")
        if not differ(expected, together, expected):
            return None
        self.runs += 1
        if not self.source.is_repeatable(self.inputs[:, columns[:1]], alone[columns[0]]):
            text = (
                f"{self.who} gives different values for the same inputs, so the result cannot be repeated, and it "
                "was not checked that the function keeps the points of a batch apart"
            )
            return Notice("not-repeatable", text, about=self.name)
        if notice := self._with_numbers(MIXING):
            return notice
        raise ModelError(f"limit state {self.who} {MIXING}. It cannot take numbers either, so it must be mended")

    def _each_alone(self, numbers: bool, first_only: bool = False) -> dict[int, Floats]:
        values = {}
        for column in range(self.inputs.shape[1]):
            self.runs += 1
            value = self.source.attempt(self.inputs[:, [column]], numbers=numbers)
            if value is not None:
                values[column] = value
                if first_only:
                    break
        return values

    def _with_numbers(self, why: str) -> Notice | None:
        if not self._each_alone(numbers=True, first_only=True):
            return None
        text = (
            f"{self.who} {why}. So it was called with numbers, one point at a time, which is slower; if it is meant "
            "for one point, say vectorized = false"
        )
        return Notice(ONE_AT_A_TIME, text, about=self.name)
