"""How a sampled index changes with the design, from weighted points on the surface g = 0.

When the design moves, a piece of the surface at u moves outwards by δ = Δg / |∇g|, and

    dPf = -∫ δ φ(u) dS.

Samples of an importance mixture that lie in a thin band about the surface stand for that integral. They cover every
mode and both sides of every kink in proportion. Each point is then taken as the edge of a half-space, so that a mode
gains weight as the design comes nearer to it.

No point lies where g jumps across 0. Where the points cannot account for Pf, differences of counts show how such an
edge moves, and it becomes one more half-space.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.records import Record
from hpcrel.design.counted_gradient import counted_gradient, counted_index
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.evidence.cloud import clouds
from hpcrel.reliability.form_sorm.form import Form, FormEstimate
from hpcrel.reliability.importance.learning import learn
from hpcrel.reliability.importance.method import ImportanceEstimate, affordable
from hpcrel.reliability.importance.mixture import Mixture

# Samples, and the points that are kept of them: for formulas, for functions of one point, and for costly models.
SAMPLES, POINTS, LEARNING = (8192, 256, 48), (768, 32, 6), (20_000, 2000, 200)
# For a limit state that does not bind, and need only keep the design from running into it.
IDLE_SAMPLES, IDLE_POINTS = 256, 16
# The band's half-width times beta. Across it the density changes by a factor of e.
BAND = 0.5
# The band widens, up to one standard deviation, until it holds this many points.
FEWEST_POINTS, WIDEST_BAND = 16, 1.0
# The gain of beta for a unit of δ is 1 for a plane. Held within these, its error cannot make the steps wild.
LEAST_RATE, GREATEST_RATE = 0.2, 4.0
# Below this rate much of the surface may be a jump. A slope by counting must be this many times the points' to show it.
JUMP_RATE, JUMP_FACTOR = 0.85, 1.3
# The rate is too rough to tell a smaller share of Pf.
LEAST_JUMP_SHARE = 0.1


class SampledSurface(Record):
    """Points `u` on the surface of an event whose index was `index` at `design`, with shares that add up to 1.

    Point k lies on `parts[owners[k]]`, a limit state or its domain, whose value there was `values[k]`, and which
    changes by `slopes[k]` for a unit of beta. The last share is that of jumps, whose index has the `jump_gradient`.
    `parameters` are those of the worst case. `drift` is the gradient that comes from evidence which the design changes.
    """

    design: Floats
    index: float
    parameters: dict[tuple[str, str], float]
    parts: tuple[tuple[str, bool], ...]
    owners: Integers
    u: Floats
    log_shares: Floats
    values: Floats
    slopes: Floats
    jump_gradient: Floats
    drift: Floats | None = None

    def index_at(self, space: Space) -> tuple[float, Floats]:
        """The index at the design of `space`, and its design gradient."""
        shifts, gradients = self._shifts(space.at(parameters=self.parameters) if self.parameters else space)
        moved = np.array(list(space.design.values())) - self.design
        edges = self.index + np.append(shifts, self.jump_gradient @ moved)
        failing = _log_sum(self.log_shares + special.log_ndtr(-edges))
        safe = _log_sum(self.log_shares + special.log_ndtr(edges))
        index = float(-special.ndtri_exp(failing) if failing < safe else special.ndtri_exp(safe))
        pulls = np.exp(self.log_shares + (index**2 - edges**2) / 2)
        gradient = np.column_stack([gradients, self.jump_gradient]) @ pulls
        if self.drift is None:
            return index, gradient
        return index + float(self.drift @ moved), gradient + self.drift

    def _shifts(self, space: Space) -> tuple[Floats, Floats]:
        """δ of each point, and its design gradient. A point at which g has lost its value stays where it was."""
        values = np.empty(self.values.size)
        gradients = np.empty((len(space.design), self.values.size))
        for place in np.unique(self.owners).tolist():
            own = self.owners == place
            with space.evaluator.tolerating_failures():
                found = space.design_gradients([_output(*self.parts[place])], self.u[:, own])
            values[own] = found[0][0]
            gradients[:, own] = found[1][0]
        usable = np.isfinite(values) & np.isfinite(gradients).all(axis=0)
        shifts = np.where(usable, values - self.values, 0.0) / self.slopes
        return shifts, np.where(usable, gradients, 0.0) / self.slopes

    def with_jumps(self, gradient: Floats, share: float) -> "SampledSurface":
        """Jumps hold this `share` of Pf, and add this `gradient` to the index."""
        if not self.values.size:
            return self.replace(log_shares=np.zeros(1), jump_gradient=gradient)
        return self.replace(
            log_shares=np.append(self.log_shares[:-1] + math.log(1 - share), math.log(share)),
            slopes=self.slopes * (1 - share),
            jump_gradient=gradient / share,
        )


def sampled_surface(
    space: Space, event: str, measured: Estimate, binding: bool, with_floor: bool = False
) -> SampledSurface | None:
    """About the design of `space`, at which a sampler has `measured` the event. None if it shows no slope.

    `with_floor`, the part of Pf that the points do not explain stays as it is. That gives a cost its true curvature,
    but could make a target seem out of reach.
    """
    if not math.isfinite(measured.index):
        return None
    count = affordable(space, event, *SAMPLES)
    most = affordable(space, event, *POINTS)
    if not binding:
        count = min(count, IDLE_SAMPLES)
        most = min(most, IDLE_POINTS)
    u, log_weights, drift = _samples(space, event, measured, count)
    surface, rate = _smooth_surface(space, event, measured.index, u, log_weights, most)
    has_points = bool(surface.values.size)
    smooth = surface.index_at(space)[1] if has_points else np.zeros(len(space.design))
    surface = surface.replace(drift=drift)
    acting = _acting_design(space, event)
    suspects = [
        name
        for name, slope in zip(space.design, smooth, strict=True)
        if name in acting and (rate < JUMP_RATE or not slope)
    ]
    if suspects and (binding or not has_points):
        index_at = partial(counted_index, event, u, log_weights, math.copysign(1.0, measured.index))
        counted = counted_gradient(space, index_at, suspects)
        if (jumps := np.abs(counted) > JUMP_FACTOR * np.abs(smooth)).any():
            return surface.with_jumps(np.where(jumps, counted - smooth, 0.0), max(1 - rate, LEAST_JUMP_SHARE))
    if with_floor and has_points and rate < JUMP_RATE:
        return surface.with_jumps(np.zeros(len(space.design)), 1 - rate)
    return surface if has_points else None


def first_order_surface(space: Space, event: str, measured: Estimate) -> SampledSurface | None:
    """FORM's design point alone, for an index that was found without samples. None unless there is just one."""
    if not isinstance(measured, FormEstimate):
        points = Form().estimate(space, [event])[event].fields().get("design_points", ())
    else:
        points = measured.design_points
    if len(points) != 1 or not math.isfinite(measured.index):
        return None
    part = event, bool(points[0].on_domain)
    u = np.array(list(points[0].u.values()))[:, None]
    values, gradients = space.gradients([_output(*part)], u)
    return SampledSurface(
        design=np.array(list(space.design.values())),
        index=measured.index,
        parameters=space.pinned,
        parts=(part,),
        owners=np.zeros(1, np.int64),
        u=u,
        log_shares=np.array([0.0, -math.inf]),
        values=values[0],
        slopes=np.linalg.norm(gradients[0], axis=0),
        jump_gradient=np.zeros(len(space.design)),
    )


def _smooth_surface(
    space: Space, event: str, index: float, u: Floats, log_weights: Floats, most: int
) -> tuple[SampledSurface, float]:
    """Of at `most` so many of the samples `u`. Also the rate: their density over that at a plane with this index."""
    parts = _parts(space, event)
    with space.evaluator.tolerating_failures(), np.errstate(all="ignore"):
        values, gradients = space.gradients([_output(*part) for part in parts], u)
        slopes = np.linalg.norm(gradients, axis=1)
        out_of_reach = np.where(values >= 0, np.inf, -np.inf)
        distances = np.where(np.isfinite(values) & (slopes > 0), values / slopes, out_of_reach)
    distance, owners = _deciding(space, event, parts, distances)
    # Points that the evidence rules out are no part of the surface.
    distance[log_weights == -math.inf] = math.inf
    holding_enough = np.sort(np.abs(distance))[FEWEST_POINTS]
    width = min(max(BAND / max(abs(index), 1.0), holding_enough), WIDEST_BAND)
    inside = np.flatnonzero(np.abs(distance) < width)
    # The edge of a domain is seen from its inner side only.
    one_sided = np.array([on_domain for _, on_domain in parts])[owners[inside]]
    log_weights = log_weights[inside] + math.log(2) * one_sided
    log_density = _log_sum(log_weights) - math.log(2 * width * u.shape[1])
    log_rate = log_density + (index**2 + math.log(2 * math.pi)) / 2
    rate = math.exp(min(max(log_rate, math.log(LEAST_RATE)), math.log(GREATEST_RATE)))
    kept = inside[:most]
    surface = SampledSurface(
        design=np.array(list(space.design.values())),
        index=index,
        parameters=space.pinned,
        parts=parts,
        owners=owners[kept],
        u=u[:, kept],
        log_shares=np.append(log_weights[:most] - _log_sum(log_weights[:most]), -math.inf),
        values=values[owners[kept], kept],
        slopes=slopes[owners[kept], kept] / rate,
        jump_gradient=np.zeros(len(space.design)),
    )
    return surface, rate


def _acting_design(space: Space, event: Output) -> set[str]:
    """The names that the event reads, itself or through the laws of its variables."""
    problem = space.problem
    read = set(space.evaluator.compiler.inputs_used(event))
    parameters = [
        value for name in read & problem.variables.keys() for value in problem.variables[name].parameters.values()
    ]
    return read.union(*(problem.underlying_names(value) for value in parameters if isinstance(value, str)))


def _log_sum(logarithms: Floats) -> float:
    return float(np.logaddexp.reduce(logarithms, initial=-math.inf))


def _samples(space: Space, event: str, measured: Estimate, count: int) -> tuple[Floats, Floats, Floats | None]:
    """Points about the surface, the logarithms of their weights, and the drift of any evidence."""
    if not space.problem.evidence:
        mixture = _mixture(space, event, measured)
        u = mixture.draw(space.run.stream("surface"), count)
        return u, mixture.log_weights(u), None
    failing, seen = clouds(space, event, count, affordable(space, event, *LEARNING))

    def log_weights(trial: Space) -> Floats:
        return failing.log_weights(trial) - _log_sum(seen.log_weights(trial)) + math.log(count)

    def index_at(trial: Space) -> float:
        """With the failures held as they are."""
        return counted_index(event, failing.u, log_weights(trial), 1.0, space)

    parts = [Part("formula", each.formula) for each in space.problem.evidence.values()]
    read = set().union(*(_acting_design(space, part) for part in parts))
    return failing.u, log_weights(space), counted_gradient(space, index_at, read)


def _mixture(space: Space, event: str, measured: Estimate) -> Mixture:
    if isinstance(measured, ImportanceEstimate):
        return measured.mixture
    return learn(space, event, math.copysign(1.0, measured.index), affordable(space, event, *LEARNING)).mixture


def _output(name: str, on_domain: bool) -> Output:
    return Part("domain", name) if on_domain else name


def _parts(space: Space, event: str) -> tuple[tuple[str, bool], ...]:
    names = dict.fromkeys(map(str, space.evaluator.compiler.members(event)))
    domains = [(name, True) for name in names if space.problem.limit_states[name].domain]
    return *((name, False) for name in names), *domains


def _deciding(
    space: Space, event: str, parts: Sequence[tuple[str, bool]], distances: Floats
) -> tuple[Floats, Integers]:
    """Each sample's signed distance from the event's surface, and the part that it is measured to.

    Members are compared by distance, because their values of g may be in any units.
    """
    samples = np.arange(distances.shape[1])
    if system := space.problem.systems.get(event):
        found = [_deciding(space, member, parts, distances) for member in system.members]
        rivals = np.array([distance for distance, _ in found])
        chosen = np.argsort(rivals, axis=0, kind="stable")[system.failures_needed - 1]
        return rivals[chosen, samples], np.array([owners for _, owners in found])[chosen, samples]
    places = np.array([place for place, (name, _) in enumerate(parts) if name == event])
    owners = places[distances[places].argmin(axis=0)]
    return distances[owners, samples], owners
