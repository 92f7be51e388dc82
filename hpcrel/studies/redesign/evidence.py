"""The high-fidelity results that are known before the test: read from a table, or computed."""

import itertools
import math

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, ModelError, located
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.design.slsqp import scattered_designs
from hpcrel.evaluation.moving_laws import mean_points, named
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.studies.redesign.settings import FEWEST_TESTS, MOST_TESTS, ErrorModel
from hpcrel.surrogate.latin_hypercube import latin_hypercube
from hpcrel.surrogate.region import enclosing_box

POINTS_PER_INPUT = 10


class Evidence(Record):
    """Both models at `points` (inputs, n). `box` (inputs, 2) holds each input's range."""

    points: Floats
    low: Floats
    high: Floats
    box: Floats
    notices: tuple[Notice, ...]


def test_count(settings: ErrorModel, problem: Problem) -> int:
    inputs = len(settings.input_names(problem))
    if settings.tests is not None:
        return int(read_tests(settings, problem).shape[1])
    return int(2**inputs if settings.points == "corners" else settings.points or POINTS_PER_INPUT * inputs)


def read_tests(settings: ErrorModel, problem: Problem) -> Floats:
    """A row for each input of the error, and then the measured margins. A repeated test counts once."""
    assert settings.tests is not None
    names = settings.input_names(problem)
    with located("tests"):
        table = settings.tests.read(names)
        first: dict[tuple[float, ...], int] = {}
        for row, test in enumerate(table.T):
            earlier = first.setdefault(tuple(test[:-1]), row)
            if table[-1, earlier] != test[-1]:
                raise InputError(
                    f"tests {earlier + 1} and {row + 1} have the same inputs and different results; the error model "
                    "takes tests as exact, so give their mean"
                )
        if not FEWEST_TESTS <= len(first) <= MOST_TESTS:
            raise InputError(f"there are {len(first):,} different tests; {FEWEST_TESTS} to {MOST_TESTS:,} are needed")
        for name, row in zip(names, table, strict=False):
            if not np.ptp(row) and (name not in settings.ranges or settings.length_scales is None):
                raise InputError(
                    f"{name!r} is the same in all tests, so they cannot show how the error depends on it; leave it "
                    "out of inputs, or give its range and the length_scales"
                )
    return table[:, list(first.values())]


def check_ranges(settings: ErrorModel, problem: Problem) -> None:
    """A model is run only within stated limits."""
    for name, variable in problem.design.items():
        if name not in settings.ranges and not math.isfinite(variable.upper - variable.lower):
            raise InputError(f"the design variable {name!r} is not bounded, so give its range for the runs", "ranges")


def gather_evidence(settings: ErrorModel, space: Space, reach: float) -> Evidence:
    """A variable's range is by default that of the tests, or else `reach` standard normal units to either side."""
    problem, evaluator = space.problem, space.evaluator
    rows = [problem.inputs.index(name) for name in settings.input_names(problem)]
    table = None if settings.tests is None else read_tests(settings, problem)
    box = _box(settings, space, reach, rows, table)
    if table is not None:
        values = table[:-1]
    elif settings.points == "corners":
        values = np.array(list(itertools.product(*box[rows]))).T
    else:
        values = scattered(box[rows], test_count(settings, problem), space.run.stream("tests").generator())
    points = whole_points(space, rows, values)
    outputs = [settings.cheap_name(problem), *([settings.high_fidelity or ""] if table is None else [])]
    results = evaluator.values(outputs, points, keep_nan=problem.on_failure != "stop")
    low, high = results[0], (results if table is None else table)[-1]
    domain = problem.limit_states[outputs[0]].domain
    usable, notices = np.isfinite(low) & np.isfinite(high), []
    if usable.sum() < FEWEST_TESTS:
        raise ModelError(f"only {usable.sum()} of {usable.size} points have a finite value of both models")
    if not usable.all():
        notices.append(
            Notice(
                "failed-runs",
                f"a model has no finite value at {(~usable).sum()} of {usable.size} points, which are left out",
            )
        )
    if (high_fidelity := settings.high_fidelity) and problem.limit_states[high_fidelity].domain not in (None, domain):
        notices.append(
            Notice(
                "domain-not-counted",
                f"the domain of {high_fidelity} only limits where that model is run; for points outside it to count as "
                f"failures, give it to {outputs[0]} too",
                about=high_fidelity,
            )
        )
    return Evidence(points=points[:, usable], low=low[usable], high=high[usable], box=box, notices=tuple(notices))


def scattered(box: Floats, count: int, generator: np.random.Generator) -> Floats:
    return np.asarray(box[:, :1] + np.diff(box) * latin_hypercube(generator, len(box), count))


def whole_points(space: Space, rows: list[int], values: Floats) -> Floats:
    """(inputs, n) with these rows set, and all else at the start and the mean."""
    points = np.repeat(space.mean_point, values.shape[1], axis=1)
    points[rows] = values
    points = mean_points(space, points[space.dimension :])
    points[rows] = values
    return points


def _box(settings: ErrorModel, space: Space, reach: float, rows: list[int], table: Floats | None) -> Floats:
    problem = space.problem
    ends = np.array([settings.ranges.get(name, (v.lower, v.upper)) for name, v in problem.design.items()]).T
    ends = np.where(np.isfinite(ends), ends, list(space.design.values()))
    designs = [space.design, *(named(space, end) for end in ends), *scattered_designs(space, 8)]
    box = enclosing_box(space.evaluator, designs, reach, {}, False)
    if table is not None:
        box[rows] = np.column_stack([table[:-1].min(axis=1), table[:-1].max(axis=1)])
    for name, limits in settings.ranges.items():
        box[problem.inputs.index(name)] = limits
    return box
