"""`[sweep]`: one job at every point of a grid of settings.

A point gives the digits that it would give as a job of its own. So all points share their random numbers, which
makes the curves smooth; sweep the seed for independent replicates.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpcrel.base.errors import InputError, ModelError, Stopped
from hpcrel.base.identity import identity
from hpcrel.base.notices import Notice
from hpcrel.base.settings import describe
from hpcrel.evaluation.spending import distinct_runs
from hpcrel.reliability.estimate import overall
from hpcrel.reliability.result import Result
from hpcrel.runtime.checkpoint import fingerprint
from hpcrel.runtime.run import ALONE, Run
from hpcrel.runtime.world import World
from hpcrel.studies.job import Job

MAX_POINTS = 100_000
SHOWN_NOTICES = 10


class SweepResult(Result):
    """The result of a sweep. Iterating over it gives its points.

    Attributes
    ----------
    points : tuple of Result
        In the order of the grid, with the last key changing fastest. Each has its `settings`.
    """

    points: tuple[Result, ...]  # type: ignore[assignment]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.points)

    def _shown(self) -> list[str]:
        return [*super()._shown(), f"{len(self.points):,} points"]


@dataclass(frozen=True)
class Sweep:
    """`build` makes the job for some settings, by dotted key.

    Without `everywhere`, only rank 0's result holds the points. When `merging`, all of them must be in the journal.
    """

    grid: Mapping[str, Sequence[Any]]
    build: Callable[[Mapping[str, Any]], Job]
    everywhere: bool = True
    merging: bool = False
    digest: str | None = None

    def __post_init__(self) -> None:
        if self.count > MAX_POINTS:
            raise InputError(f"has {self.count:,} points; the limit is {MAX_POINTS:,}", "sweep")

    @property
    def count(self) -> int:
        return math.prod(len(values) for values in self.grid.values())

    def settings(self, point: int) -> dict[str, Any]:
        chosen = {}
        for key, values in reversed(list(self.grid.items())):
            point, place = divmod(point, len(values))
            chosen[key] = values[place]
        return dict(reversed(chosen.items()))

    def job(self, settings: Mapping[str, Any]) -> Job:
        try:
            return self.build(settings)
        except InputError as error:
            raise _at_point(error, settings) from None

    @property
    def first(self) -> Job:
        return self.job(self.settings(0))

    def checked(self, world: World = ALONE) -> "Sweep":
        """Build the job for each value of each key, before any work is done. The ranks share that task."""
        first, total = self.settings(0), 0
        variants = [(key, value) for key, values in self.grid.items() for value in values]
        for number in range(world.rank, len(variants), world.size):
            problem = identity(self.job(first | dict([variants[number]])).problem)
            total ^= int(fingerprint({str(number): problem}), 16)
        return replace(self, digest=f"{world.reduce(total, operator.xor):064x}")

    def describe(self) -> dict[str, Any]:
        grid = [[key, describe(list(values))] for key, values in self.grid.items()]
        return self.first.describe() | {"sweep": grid, "swept_problems": self.digest or self.checked().digest}

    def work(self) -> str:
        return f"{self.count:,} points; at the first, {self.first.work()}"

    def solve_points(self, run: Run, points: Sequence[int]) -> list[Result]:
        """The results of these points, on rank 0."""

        def solve(point: int) -> Result:
            settings = self.settings(point)
            if self.merging:
                raise Stopped(f"no part has finished the point {_words(settings)}; submit the job again to go on")
            job = self.job(settings)
            try:
                result = job.solve(run)
            except ModelError as error:
                result = job.failed(error)
            except InputError as error:
                raise _at_point(error, settings) from None
            return result.replace(settings=describe(settings))

        first = self.first
        has_solver = first.problem.solvers or any(state.costly for state in first.problem.limit_states.values())
        return run.collect(
            "sweep points",
            solve,
            points,
            divisible=first.task.divisible or bool(has_solver),
            costly=bool(has_solver),
            failed=lambda result: result.status == "model-failed" and not self.merging,
        )

    def combine(self, points: Sequence[Result]) -> Result:
        places: dict[Notice, list[Result]] = {}
        for point in points:
            for notice in point.notices:
                places.setdefault(notice, []).append(point)
        notices = [_located(notice, where, len(points)) for notice, where in places.items()]
        if len(notices) > SHOWN_NOTICES:
            notices[SHOWN_NOTICES:] = [
                Notice(
                    "more-notices",
                    f"{len(notices) - SHOWN_NOTICES:,} more warnings stand with their points",
                    about="sweep",
                )
            ]
        if failed := sum(point.status != "converged" for point in points):
            notices.insert(
                0,
                Notice(
                    "points-untrusted", f"{failed:,} of {len(points):,} points have no result to trust", about="sweep"
                ),
            )
        return SweepResult(
            task=points[0].task,
            status=overall(point.status for point in points),
            notices=tuple(notices),
            model_runs=sum(point.model_runs for point in points),
            points=tuple(points),
        )

    def solve(self, run: Run) -> Result:
        points, world = self.solve_points(run, range(self.count)), run.frame.world
        whole = self.combine(points) if points else None
        if whole is not None and (runs := distinct_runs(run.tally)):
            # The points share the runs of a costly model.
            whole = whole.replace(model_runs=max(runs, *(point.model_runs for point in points)))
        shared = world.broadcast(whole if whole is None or self.everywhere else whole.replace(points=()))
        assert shared is not None
        return shared if whole is None else whole


def _words(settings: Mapping[str, Any] | None) -> str:
    return ", ".join(f"{key} = {value}" for key, value in (settings or {}).items())


def _at_point(error: InputError, settings: Mapping[str, Any]) -> InputError:
    return InputError(f"{error.cause} (in the sweep, at {_words(settings)})", error.key, error.file)


def _located(notice: Notice, where: Sequence[Result], count: int) -> Notice:
    if len(where) == count:
        return notice
    others = f" and {len(where) - 1:,} more" if len(where) > 1 else ""
    return notice.prefixed(f"at {_words(where[0].settings)}{others}: ")
