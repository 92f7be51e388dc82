"""The runs of the true model, their budget, and the metamodels that are fitted to them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.base.records import Record
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.model.problem import Problem
from hpcrel.runtime.run import Run
from hpcrel.surrogate.edge import fit_edge
from hpcrel.surrogate.emulator import Breakdown, Emulator, Response, whole_points
from hpcrel.surrogate.latin_hypercube import farthest_points, latin_hypercube, skewed
from hpcrel.surrogate.metamodel import Fitting, Metamodel, fit_metamodel, level_columns
from hpcrel.surrogate.region import Levels, level_combinations

T = TypeVar("T")

FEWEST_RUNS = 3


class Knowledge(Record):
    """`values` (responses, n) at `points` (inputs, n); the first `given` are from a table. NaN marks a failed run.

    `rounds` counts the times that the model was run, each at any number of points.
    """

    points: Floats
    values: Floats
    given: int = 0
    rounds: int = 0
    models: tuple[Metamodel, ...] = ()
    breakdowns: tuple[Breakdown, ...] = ()


class Learner:
    """With `levels`, every point is run at each combination of them: the hybrid design of Zhuang (2012).

    `reserve` runs of the budget are kept back for confirmation.
    """

    def __init__(
        self, problem: Problem, responses: Sequence[Response], run: Run, fitting: Fitting, max_runs: int, levels: Levels
    ) -> None:
        self.problem, self.run, self.fitting, self.max_runs, self.levels = problem, run, fitting, max_runs, levels
        costly = run.costly
        # A run that failed must stay apart from one that gave -inf, to be counted.
        self.model = Evaluator(
            problem.replace(on_failure="continue") if problem.on_failure == "collapse" else problem, run
        )
        # Work on the surrogate is cheap, whatever the model costs.
        run.costly = costly
        self.responses = responses
        self.reserve = 0
        self._adopt(Knowledge(points=np.empty((len(problem.inputs), 0)), values=np.empty((len(self.responses), 0))))

    @property
    def runs(self) -> int:
        return len(self.knowledge.points.T) - self.knowledge.given

    @property
    def rows_read(self) -> list[int]:
        """The inputs that a model reads, but those that are held at levels."""
        read = {name for response in self.responses for name in response.inputs} - set(self.levels)
        return [row for row, name in enumerate(self.problem.inputs) if name in read]

    def room(self, with_reserve: bool = False) -> int:
        """How many more points can be run."""
        return max(0, self.max_runs - self.runs - (0 if with_reserve else self.reserve)) >> len(self.levels)

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """A step of the run that learns. Once it is done, the journal holds only its last models."""
        value, knowledge = self.run.step(name, lambda: (work(), self.knowledge))
        self._adopt(knowledge)
        return value

    def needed(self, points: Floats) -> np.ndarray:
        """(responses, n): False where a point lies outside the domain of all that needs the response."""
        compiler, needed = self.model.compiler, np.ones((len(self.responses), points.shape[1]), bool)
        points, masks = np.ascontiguousarray(points), dict(compiler.box_uses(self.problem.events))
        for row, response in enumerate(self.responses):
            if response.box is None:
                domain = self.problem.limit_states[str(response.output)].domain
                masks[response.name] = compiler.values([Part("formula", domain)]) if domain else None
            if mask := masks.get(response.box or response.name):
                needed[row] = mask(points)[0][0] == 1
        return needed

    def take_table(self, columns: Mapping[str, Sequence[float]], centre: Floats) -> None:
        """Past runs. Inputs that the table lacks are not read by the model, and take their values from `centre`."""
        values = np.array([columns[response.name] for response in self.responses])
        rows = dict(zip(self.problem.inputs, centre, strict=True)) | {n: np.array(c) for n, c in columns.items()}
        points = whole_points(self.problem, rows, values.shape[1])
        values = np.where(self.needed(points), values, -np.inf)
        self._adopt(Knowledge(points=points, values=values, given=values.shape[1]))

    def start(self, box: Floats, count: int, middles: Floats) -> None:
        """Run `count` points that fill the box (inputs, 2), half to each side of the `middles`, and fit.

        Only points within a domain are run.
        """
        rows = [row for row in self.rows_read if box[row, 1] > box[row, 0]]
        width = box[rows, 1:] - box[rows, :1]

        def usable(cube: Floats) -> Floats:
            points = box.mean(axis=1, keepdims=True).repeat(cube.shape[1], axis=1)
            points[rows] = skewed(cube, box[rows], middles[rows])
            return np.compress(self.needed(points).any(axis=0), points, axis=1)

        def choose() -> Floats:
            generator, known = self.run.stream("hypercube").generator(), self.knowledge.points
            chosen = known[:, :0] if known.size else usable(latin_hypercube(generator, len(rows), count))
            if missing := count - chosen.shape[1]:
                spare = usable(generator.random((len(rows), 1000 + 10 * count)))
                taken = np.hstack([known, chosen])[rows]
                chosen = np.hstack([chosen, spare[:, farthest_points(spare[rows] / width, taken / width, missing)]])
            return chosen

        self.stage("first runs", lambda: self.learn(self.chosen(choose)))

    def chosen(self, choose: Callable[[], T]) -> T:
        """A choice of points as a unit of work, so that a resumed run need not choose again."""
        return self.run.map("next points", lambda _: choose(), 1, divisible=False)[0]

    def learn(self, points: Floats) -> None:
        """Run the true model at `points` (inputs, n), and fit again."""
        if not points.size and self.knowledge.models:
            return
        combinations = level_combinations(self.levels)
        points = points.repeat(len(combinations), axis=1)
        for name in self.levels:
            points[self.problem.inputs.index(name)] = np.resize([each[name] for each in combinations], points.shape[1])
        points = points[:, self.needed(points).any(axis=0)]
        assert self.runs + points.shape[1] <= self.max_runs
        old = self.knowledge
        values = self.run.step("model runs", lambda: self._true_values(points))
        grown = old.replace(
            points=np.hstack([old.points, points]),
            values=np.hstack([old.values, values]),
            rounds=old.rounds + bool(points.size),
        )
        models = self.run.map("fit", lambda row: self._fit(grown, row), len(self.responses), divisible=False)
        self._adopt(grown.replace(models=tuple(models)))
        if broken := self._broken_runs():
            found = self.run.map("edge", lambda unit: self._fit_edge(*broken[unit]), len(broken), divisible=False)
            self._adopt(self.knowledge.replace(breakdowns=tuple(found)))

    def is_new(self, point: Floats, spreads: Floats) -> bool:
        """Whether a run at `point` (inputs) could teach anything: none lies within a thousandth of the spreads."""
        rows = self.rows_read
        near = np.abs(self.knowledge.points[rows] - point[rows, None]) <= 1e-3 * spreads[rows, None]
        return bool(self.needed(point[:, None]).any()) and not near.all(axis=0).any()

    def has_run(self, point: Floats) -> bool:
        return bool((self.knowledge.points == point[:, None]).all(axis=0).any())

    def true_values(self, outputs: Sequence[Output], points: Floats) -> Floats:
        """(outputs, n) from the true responses alone, at points that have been run. It is -inf outside the domains."""
        known = self.knowledge
        same = (known.points[:, :, None] == points[:, None, :]).all(axis=0)
        values = np.where(same.any(axis=0), known.values[:, same.argmax(axis=0)], -np.inf)
        return self._from_responses(outputs, points, values)

    def outcomes(self, outputs: Sequence[Output]) -> Floats:
        """(outputs, runs): the true values at all runs."""
        return self._from_responses(outputs, self.knowledge.points, self.knowledge.values)

    def _from_responses(self, outputs: Sequence[Output], points: Floats, values: Floats) -> Floats:
        program = self.emulator.without_edges.evaluator.compiler.values(outputs)
        return program(np.ascontiguousarray(np.vstack([points, values])))[0]

    def _adopt(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge
        self.emulator = Emulator(self.problem, self.responses, knowledge.models, self.run, knowledge.breakdowns)

    def _broken_runs(self) -> list[tuple[int, np.ndarray]]:
        """For each source that has failed: one of its responses, and the runs that gave no usable value."""
        known = self.knowledge
        inside = self.needed(known.points)
        found: dict[str, tuple[int, np.ndarray]] = {}
        for row, response in enumerate(self.responses):
            values = known.values[row]
            infinitely_safe = response.is_margin & (values == np.inf)
            broken = inside[row] & ~np.isfinite(values) & ~infinitely_safe
            if response.source in found:
                broken |= found[response.source][1]
            if broken.any():
                found[response.source] = row, broken
        return list(found.values())

    def _fit_edge(self, row: int, broken: np.ndarray) -> Breakdown:
        known = self.knowledge
        response = self.responses[row]
        inside = self.needed(known.points)[row]
        x = known.points[[self.problem.inputs.index(name) for name in response.inputs]]
        earlier = next((each.edge for each in known.breakdowns if each.source == response.source), None)
        names = [name for name in self.problem.limit_states if response.box in self.model.compiler.boxes_used(name)]
        names = names if response.box else [str(response.output)]
        sizes = {}
        for name in names:
            values = np.abs(self.outcomes([name])[0])
            values = values[np.isfinite(values) & (values > 0)]
            sizes[name] = float(np.median(values)) if values.size else 1.0
        return Breakdown(
            source=response.source,
            inputs=response.inputs,
            edge=fit_edge(x[:, inside], ~broken[inside], earlier),
            sizes=sizes,
            undefined=self.problem.on_failure == "continue" and bool(np.isnan(known.values[:, broken]).any()),
        )

    def _true_values(self, points: Floats) -> Floats:
        needed, values = self.needed(points), np.full((len(self.responses), points.shape[1]), -np.inf)
        for pattern in np.unique(needed, axis=1).T if points.size else ():
            outputs = [response.output for response, wanted in zip(self.responses, pattern, strict=True) if wanted]
            columns = (pattern == needed.T).all(axis=1)
            values[np.ix_(pattern, columns)] = self._evaluate(outputs, np.ascontiguousarray(points[:, columns]))
        # The learner keeps its own count, in which all the models at one point are one run.
        self.run.tally.clear()
        return values

    def _evaluate(self, outputs: list[Output], points: Floats) -> Floats:
        keep_nan = self.problem.on_failure != "stop"
        if self.model.costly:
            return self.model.values(outputs, points, keep_nan=keep_nan)

        def one(column: int) -> Floats:
            return self.model.values(outputs, points[:, [column]], keep_nan=keep_nan)

        return np.hstack(self.run.map("runs", one, points.shape[1], divisible=False))

    def _fit(self, knowledge: Knowledge, row: int) -> Metamodel:
        response = self.responses[row]
        inside = self.needed(knowledge.points)[row]
        x = knowledge.points[[self.problem.inputs.index(name) for name in response.inputs]][:, inside]
        y = knowledge.values[row, inside]
        levels = {response.inputs.index(name): ends for name, ends in self.levels.items() if name in response.inputs}
        levels = levels if len(levels) < len(x) else {}
        usable = min(int(np.isfinite(y[chosen]).sum()) for chosen in level_columns(x, levels))
        if usable < FEWEST_RUNS:
            raise ModelError(
                f"only {usable} of the first runs lie within the domain and gave a value of {response.name}, too few "
                "for a surrogate; raise surrogate.initial_runs, or narrow surrogate.bounds to where the model works. "
                'With on_failure = "stop", a failed run shows its cause'
            )
        known = knowledge.models[row] if knowledge.models else None
        return fit_metamodel(x, y, levels, response.is_margin, self.fitting, known)
