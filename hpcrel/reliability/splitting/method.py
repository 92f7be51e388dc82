"""`method = "splitting"`: its settings, and the forward and the inverse analysis that they choose."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar, Unpack

import numpy as np
from pydantic import Field

from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.settings import Count, Probability
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, beta_of, pf_of
from hpcrel.reliability.keywords import SplittingKeys
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.reliability.splitting.cross_check import cross_checked
from hpcrel.reliability.splitting.probability import NAME, Descent, SplittingEstimate, SplittingOutcome, uses_model
from hpcrel.reliability.splitting.quantile import Contour, event_quantile, find_contour, shared_contours
from hpcrel.reliability.splitting.routes import SCALE_SAMPLES, Route, member_scales, routes_of, score_of
from hpcrel.reliability.splitting.sizing import BEST_LEVEL_PROBABILITY, level_count, level_size
from hpcrel.reliability.splitting.target_points import ProbablePoint, log_parts, probable_points, values_at
from hpcrel.runtime.population import in_a_loop

T = TypeVar("T")

PARTICLES, FEWEST_PARTICLES, LEVEL_PROBABILITY = 100_000, 100, 0.1
PILOT_PARTICLES, MOST_BY_RULE = 2000, 10**7
SMALL_POPULATION = 2**20  # numbers
# The least share of an event's target at which one of its routes is sampled.
LEAST_SHARE = 1e-3
# The share of the target below which particles can miss a piece of the contour.
FADED = 0.01
# Only constraints within this much beta of their target share a population: the source leaves the others out.
NEARLY_ACTIVE = 1.0

ASTRAY_NOTICE = Notice(
    "missed-mode", "the quantile is too high: Pf shows that its particles missed a way to fail; use more of them"
)
SHIFT_NOTICE = Notice(
    "biased-option",
    'shift = "published" is biased: the centroid of a curved contour lies off it, so the cycles settle where Pf is not '
    'the target, often on the unsafe side; use shift = "corrected"',
    about="analysis.shift",
)
SHARED_NOTICE = Notice(
    "biased-option",
    'population = "shared" is biased: it takes the constraints as independent, and where they share variables Pf can '
    'be many times the target; use population = "separate"',
    about="analysis.population",
)


class Splitting(Method):
    """Particle splitting, or subset simulation: for a small Pf, in any dimension and with no need of gradients.

    Each factor of 10 in Pf costs one level of particles.

    Parameters
    ----------
    particles : int, default 100,000
        In each level. With `target_cov` it is only an upper limit, by default 1e7.
    level_probability : float, default 0.1
        The share of particles that survive a level. With `target_cov` the default is 0.2032.
    target_cov : float, optional
        Size the levels for this relative standard error, by Zhuang's rule.
    min_pf : float, default 1e-20
        Stop with an upper bound if the levels pass this probability without a failure.
    quantile : float, optional
        Also find the value that g falls below with this probability.
    shift : {"corrected", "published"}, default "corrected"
        For an optimisation. "published" is biased, and warns.
    population : {"separate", "shared"}, default "separate"
        For an optimisation: one splitting for each constraint, or one for all. "shared" is biased, and warns.
    keep_levels : bool, default False
        Leave every level's survivors in the output folder. Otherwise only those that a resume needs are written.

    References
    ----------
    S.-K. Au and J. L. Beck (2001), "Estimation of small failure probabilities in high dimensions by subset
    simulation", Probabilistic Engineering Mechanics 16(4).

    Examples
    --------
    >>> method = hr.Splitting(particles=1e4, quantile=1e-4)
    """

    name = NAME
    divisible = True
    optimiser = "sora"
    particles: Annotated[Count, Field(ge=FEWEST_PARTICLES, le=10**12)] | None = None
    level_probability: Annotated[Probability, Field(ge=0.01, le=0.5)] | None = None
    target_cov: Annotated[Probability, Field(ge=1e-4)] | None = None
    min_pf: Annotated[Probability, Field(ge=1e-200, le=1e-2)] = 1e-20
    quantile: Annotated[Probability, Field(ge=1e-200, le=0.5)] | None = None
    shift: Literal["corrected", "published"] = "corrected"
    population: Literal["separate", "shared"] = "separate"
    keep_levels: bool = False

    if TYPE_CHECKING:

        def __init__(self, **keys: Unpack[SplittingKeys]) -> None: ...

    def check_targets(self, problem: Problem, targets: Mapping[str, float]) -> None:
        for event, beta in targets.items():
            if pf_of(beta) < self.min_pf:
                raise InputError(f"must be below the target of {event}, Pf = {pf_of(beta):.3g}", "analysis.min_pf")

    def work(self, problem: Problem) -> str:
        size = f"{self.particles or PARTICLES:,} particles"
        if self.target_cov:
            size = f"as many particles as an error of {self.target_cov:.2%} takes"
        return f"for each limit state, one level of {size} for each factor of {1 / self._share:.3g} in Pf"

    @property
    def _share(self) -> float:
        return self.level_probability or (BEST_LEVEL_PROBABILITY if self.target_cov else LEVEL_PROBABILITY)

    def _particles_for(self, pf: float, at_least: float = 0) -> int:
        if self.target_cov is None:
            return self.particles or PARTICLES
        by_rule = level_size(pf, level_count(pf, self._share), self.target_cov)
        return min(math.ceil(max(by_rule, at_least, FEWEST_PARTICLES)), self.particles or MOST_BY_RULE)

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        keep = self.keep_levels and not in_a_loop(space.run)
        found = self._for_each(space, lambda unit: self._estimate(space, events[unit], keep), len(events))
        return dict(zip(events, found, strict=True))

    def explore(self, space: Space, event: str, budget: int, points: int = 0) -> SplittingOutcome:
        """An estimate from at most `budget` evaluations, with at most `points` failing particles in u.

        The `particles` are shared among the event's routes, and are fewer if the budget does not reach to one level.
        """
        routes = [route for route in routes_of(space.problem, event) if uses_model(space, route)]
        spare = budget // len(routes) - SCALE_SAMPLES * any(route.member in space.problem.systems for route in routes)
        if spare < 2:
            raise InputError(f"{budget} evaluations are too few for a splitting of {event}", "analysis.max_evaluations")
        particles = min(max((self.particles or PARTICLES) // len(routes), FEWEST_PARTICLES), spare)
        descent = Descent(particles, self._share, self.min_pf, budget, points)
        return space.run.step("splitting", partial(descent.of_event, space, event))

    def _for_each(self, space: Space, work: Callable[[int], T], count: int) -> list[T]:
        """Large populations take all ranks one after the other, since no single rank may have room for one."""
        if (self.particles or PARTICLES) * (space.dimension + 1) > SMALL_POPULATION or self.target_cov:
            return [space.run.step("splitting", partial(work, unit)) for unit in range(count)]
        return space.run.map("splitting", work, count, divisible=True)

    def _estimate(self, space: Space, event: str, keep: bool) -> SplittingEstimate:
        descent = Descent(self.particles or PARTICLES, self._share, self.min_pf, keep=keep)
        if self.target_cov:
            descent = replace(descent, particles=self._size_by_pilot(space, event, self.target_cov))
        estimate = cross_checked(space, event, descent.of_event(space, event).estimate)
        if self.target_cov and estimate.cov and estimate.cov > 1.25 * self.target_cov:
            missed = f"the error is {estimate.cov:.2%}, above target_cov, with {descent.particles:,} particles a level"
            estimate = estimate.noting(Notice("target-cov-missed", missed))
        if self.quantile:
            found = event_quantile(space, event, self.quantile, self._particles_for(self.quantile), self._share)
            estimate = estimate.replace(quantile=found)
            if found.ci95[0] >= 0 and estimate.misses(beta_of(self.quantile) or 0.0):
                estimate = estimate.noting(ASTRAY_NOTICE)
        return estimate.replace(evaluations=space.evaluator.evaluations)

    def _size_by_pilot(self, space: Space, event: str, target_cov: float) -> int:
        """The rule needs Pf, and takes no account of correlation. A small splitting measures both."""
        size = min(PILOT_PARTICLES, self.particles or PILOT_PARTICLES)
        with space.run.independent("pilot"):
            pilot = Descent(size, self._share, self.min_pf).of_event(space, event).estimate
        if not pilot.pf or pilot.cov is None:
            return self.particles or PARTICLES
        return self._particles_for(pilot.pf, max(size, size * (pilot.cov / target_cov) ** 2))

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint] = ()
    ) -> list[TargetPoint]:
        events = list(targets)

        def of_event(unit: int) -> list[ProbablePoint]:
            earlier = [each for each in previous if isinstance(each, ProbablePoint) and each.owner == events[unit]]
            return self._event_points(space, events[unit], targets[events[unit]], earlier)

        found = dict(zip(events, self._for_each(space, of_event, len(events)), strict=True))
        active = {event: targets[event] for event in events if any(p.slack < NEARLY_ACTIVE for p in found[event])}
        if self.population == "shared" and len(active) > 1:
            found |= space.run.step("shared", partial(self._shared_points, space, active))
        return [point.replace(notices=self._biases) for points in found.values() for point in points]

    @property
    def _biases(self) -> tuple[Notice, ...]:
        notices = []
        if self.shift == "published":
            notices.append(SHIFT_NOTICE)
        if self.population == "shared":
            notices.append(SHARED_NOTICE)
        return tuple(notices)

    def _event_points(
        self, space: Space, event: str, beta: float, earlier: Sequence[ProbablePoint]
    ) -> list[ProbablePoint]:
        """Each route is sampled at the share of the target that the last cycle's points predict for it here."""
        routes, points, target = routes_of(space.problem, event), [], pf_of(beta)
        values = values_at(space, earlier) if earlier else np.empty(0)
        logs = log_parts(earlier, values) if earlier else np.empty(0)
        parts = np.exp(logs - logs.max()) if earlier and np.isfinite(logs.max()) else np.ones(len(earlier))
        for place, route in enumerate(routes):
            own = np.array([point.route == route.label for point in earlier], bool)
            part = target * (max(LEAST_SHARE, float(parts[own].sum() / parts.sum())) if earlier else 1.0)
            settings = self._particles_for(target), self._share, self.shift == "published"
            with space.run.independent("target point", event, place):
                score = score_of(space, route, scales := member_scales(space, route))
                contour = space.run.step("route", partial(find_contour, space, score, part, *settings))
            points += self._points(space, event, beta, route, scales, contour)
        # A piece that the particles have left is remembered, or the design would swing back into it.
        return points + [
            old.replace(value=value + old.offset, slack=old.rate * (value + old.offset), noise=0.0)
            for old, value, log in zip(earlier, values.tolist(), logs, strict=True)
            if -math.inf < log < math.log(FADED * target) and _is_apart(old, points)
        ]

    def _shared_points(self, space: Space, targets: Mapping[str, float]) -> dict[str, list[ProbablePoint]]:
        wanted = {event: pf_of(beta) for event, beta in targets.items()}
        settings = self._particles_for(min(wanted.values())), self._share, self.shift == "published"
        with space.run.independent("shared"):
            contours = shared_contours(space, wanted, *settings)
        return {
            event: self._points(space, event, targets[event], Route(event), {}, found)
            for event, found in contours.items()
        }

    def _points(
        self, space: Space, event: str, beta: float, route: Route, scales: Mapping[str, float], contour: Contour
    ) -> list[ProbablePoint]:
        find = partial(probable_points, space, event, beta, route, scales, contour, self.shift == "corrected")
        return space.run.map("centroids", lambda _: find(), 1)[0]


def _is_apart(old: ProbablePoint, points: Sequence[ProbablePoint]) -> bool:
    """Whether it lies more than 60 degrees from every new point of its route."""
    rivals = [point.u for point in points if point.output == old.output]
    return all(u @ old.u < 0.5 * np.linalg.norm(u) * np.linalg.norm(old.u) for u in rivals)
