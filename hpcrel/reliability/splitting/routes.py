"""The ways in which an event can fail, each with a score that leads particles there.

One population follows only the way that looks nearest at first. So a series system, and a limit state with a domain,
are cut into disjoint routes with a splitting each: a member fails while all earlier ones hold, inside its domain or by
leaving it. Their probabilities add up.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.search.cut_sets import series_members
from hpcrel.reliability.splitting.mcmc import Score

# In a score, -inf is kept for points at which the model gave no value.
LOWEST = -np.finfo(np.float64).max
SCALE_SAMPLES = 32


@dataclass(frozen=True)
class Route:
    """`member` fails and none of the `earlier` does. With a domain, it fails either `inside` or `on_domain`."""

    member: str
    earlier: tuple[str, ...] = ()
    inside: bool = False
    on_domain: bool = False

    @property
    def label(self) -> str:
        return f"domain of {self.member}" if self.on_domain else self.member

    @property
    def output(self) -> Output:
        return Part("domain", self.member) if self.on_domain else self.member


def routes_of(problem: Problem, event: str) -> list[Route]:
    members, routes = series_members(problem, event), []
    for place, member in enumerate(members):
        earlier = tuple(members[:place])
        if member in problem.limit_states and problem.limit_states[member].domain:
            routes += [Route(member, earlier, inside=True), Route(member, earlier, on_domain=True)]
        else:
            routes.append(Route(member, earlier))
    # Domains last: they are seldom reached, and their splitting ends as soon as they are negligible.
    return sorted(routes, key=lambda route: route.on_domain)


def score_of(space: Space, route: Route, scales: Mapping[str, float] | None = None) -> Score:
    """Negative exactly where the route fails, and +inf where another takes over. `scales` are of `member_scales`."""
    outputs: list[Output] = [route.output, *route.earlier]
    if route.inside:
        outputs.append(Part("domain", route.member))
    if route.on_domain:
        outputs.append(Part("formula", space.problem.limit_states[route.member].domain or ""))
    outputs += scales or ()
    evaluator, earlier = space.evaluator, slice(1, 1 + len(route.earlier))

    def score(u: Floats) -> Floats:
        values = space.values(outputs, u, keep_nan=True)
        own = values[0]
        if len(outputs) == 1 and own.min() > -np.inf:
            return np.asarray(own)
        elsewhere = ~(values[earlier] >= 0).all(axis=0)
        if route.inside:
            elsewhere |= (own == -np.inf) & ~(values[earlier.stop] > 0)
        if route.on_domain:
            # On the edge itself the margin is 0, and the condition decides. Where that has no value, g has none.
            holds = values[earlier.stop]
            own = np.where(holds == 0, np.fmin(own, -1e-300), np.where(np.isnan(holds + own), np.inf, np.abs(own)))
        undefined = np.isnan(own) & ~elsewhere
        if undefined.any():
            evaluator.settle([route.output], space.physical(u[:, undefined]), own[None, undefined])
        if scales:
            with np.errstate(over="ignore"):
                scaled = {name: row / scales[name] for name, row in zip(scales, values[-len(scales) :], strict=True)}
            own = _system_value(space.problem, route.member, scaled)
        return np.where(elsewhere, np.inf, np.where(undefined, -np.inf, np.fmax(own, LOWEST)))

    return score


def member_scales(space: Space, route: Route) -> dict[str, float]:
    """For a system, its limit states' spreads in a few samples, so that their units do not steer the particles."""
    if route.member not in space.problem.systems:
        return {}
    names = list(dict.fromkeys(map(str, space.evaluator.compiler.members(route.member))))

    def measure(_: int) -> dict[str, float]:
        u = space.run.stream("splitting scales").normal(space.dimension, SCALE_SAMPLES)
        return dict(zip(names, map(_spread, space.values(names, u, keep_nan=True)), strict=True))

    return space.run.map("scales", measure, 1)[0]


def _spread(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.16, 0.84]).tolist() if finite.size else (0.0, 0.0)
    return float(high - low or abs(high) or 1.0)


def _system_value(problem: Problem, event: str, values: Mapping[str, Floats]) -> Floats:
    if event in values:
        return values[event]
    system = problem.systems[event]
    rows = np.array([_system_value(problem, member, values) for member in system.members])
    needed = system.failures_needed
    return np.asarray(rows.max(axis=0) if needed == len(rows) else np.sort(rows, axis=0)[needed - 1])
