"""Learn where to sample: from design points and wide scouting, by rounds of drawing and fitting.

The points of all rounds count, weighted by all the mixtures so far (Cornuet, Marin, Mira and Robert 2012). While too
few of them fail, the fit is to those below a higher level of g, as in the cross-entropy method (Rubinstein 1997).
Every mixture has wide, defensive components (Hesterberg 1995).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import beta_of
from hpcrel.reliability.form_sorm.form import FormEstimate
from hpcrel.reliability.importance.fitting import effective_count, normalised, refit, with_new_components
from hpcrel.reliability.importance.mixture import Component, Mixture, sharing
from hpcrel.reliability.importance.modes import MANY_CENTRES, Modes
from hpcrel.reliability.search.surface import length

SEARCH_SHARE, GRADIENTS_PER_SEARCH = 0.45, 15
SCOUTING_RADII = (3.0, 5.0, 8.0)
# The shares of the fitted components, of their widened twins, of a wide one about the origin, and of the standard law.
FITTED, WIDENED, WIDE, STANDARD = 0.68, 0.2, 0.1, 0.02
MOST_ROUNDS, ENOUGH_TO_REFINE = 16, 1000
NEGLIGIBLE_SHARE = 1e-4
# The points of all rounds stay in memory, which would otherwise grow with the square of the dimension.
NUMBERS_IN_A_ROUND = 2**22


class Proposal(Record):
    """`side` is +1 if failure is the rare side that the mixture aims at, and -1 if safety is.

    `log_scale` is about the logarithm of that side's probability. `hits` counts the points seen there.
    """

    mixture: Mixture
    side: float
    log_scale: float
    hits: int
    centres: int
    first_order: FormEstimate | None
    evaluations: int

    def share_out_of_reach(self, points: Floats, samples: int) -> float:
        """Of rare points from another source: those in places that so many samples would hardly ever visit."""
        return float(np.mean(self.mixture.log_weights(points) - self.log_scale > math.log(samples + 1)))


def tolerant_values(space: Space, event: str, u: Floats) -> Floats:
    """With NaN for failed runs: wide components reach places of no probability, where a model may well break down."""
    with space.evaluator.tolerating_failures():
        return np.asarray(space.values([event], u, keep_nan=True)[0])


def learn(space: Space, event: str, side: float, budget: int, seeds: Floats | None = None) -> Proposal:
    """Within `budget` evaluations. `seeds` (dimension, n) are failing points, distributed about as failures are."""
    first = space.evaluator.evaluations
    # A small budget is better spent on one good design point than on samples too few to fit.
    one_search = min(budget, GRADIENTS_PER_SEARCH * (2 * space.dimension + 1))
    modes = Modes(space, event, side, max(int(SEARCH_SHARE * budget), one_search))
    modes.search()
    learner = _Learner(space, event, modes)

    def left() -> int:
        return budget - (space.evaluator.evaluations - first)

    wanted = min(max(1500, 30 * space.dimension), NUMBERS_IN_A_ROUND // space.dimension)
    size = min(wanted, max(left() // 6, min(left() // 2, 60)))
    if size:
        learner.scout(size + size // 2, seeds, left() - size - size // 2)
    before = math.inf
    for _ in range(MOST_ROUNDS):
        if not 0 < size <= left() or learner.is_stuck:
            break
        cost = learner.advance(size)
        if cost < 4 or 0.8 * before < cost < size / 50:
            break
        before = cost
    return Proposal(
        mixture=Mixture.of(learner.defended(evenness=0.05)),
        side=side,
        log_scale=learner.log_probability,
        hits=int((learner.margins < 0).sum()),
        centres=len(modes.centres),
        first_order=modes.first_order,
        evaluations=budget - left(),
    )


class _Learner:
    """`margins` are negative on the rare side."""

    def __init__(self, space: Space, event: str, modes: Modes) -> None:
        self.space, self.event, self.modes = space, event, modes
        self.u, self.margins = np.empty((space.dimension, 0)), np.empty(0)
        self.drawn_from: list[Component] = []
        self.levels: list[float] = []
        self.log_probability = float(special.log_ndtr(-modes.radius)) if modes.centres else 0.0
        self.components = self._at_centres()
        # One law fitted to all the points: it covers the gaps between many components, and those never found.
        self.overall = self._about_origin(3.0)
        # Enough effective points for a fit.
        self.needed = 0.0

    def _about_origin(self, radius: float) -> Component:
        """Wide enough to reach `radius` beyond the standard law's usual distance."""
        return Component(np.zeros(self.space.dimension), spread=math.sqrt(1 + radius**2 / self.space.dimension))

    def _at_centres(self) -> list[Component]:
        """One for each design point by its first-order probability, and one for what has no design point."""
        centres = self.modes.centres
        radii = np.array([length(centre) for centre in centres])
        shares = normalised(special.log_ndtr(-radii)) + 1e-6
        anchored = [Component(centre, share, anchor=centre) for centre, share in zip(centres, shares, strict=True)]
        return sharing(1.0, [*anchored, replace(self._about_origin(min(self.modes.radius, 3.0)), share=0.1)])

    def _defence(self) -> list[Component]:
        radius = max(beta_of(math.exp(self.log_probability)) or 0.0, 2.0)
        return [replace(self._about_origin(radius + 0.5), share=WIDE), replace(self._about_origin(0), share=STANDARD)]

    def defended(self, evenness: float) -> list[Component]:
        """`evenness` is the share that is spread equally, so that no component starves."""
        even = evenness / len(self.components)
        core = [replace(each, share=(1 - evenness) * each.share + even) for each in self.components]
        if self.space.dimension > 3 and len(core) > MANY_CENTRES:
            core.append(replace(self.overall, share=0.5))
        return [*sharing(FITTED, core), *sharing(WIDENED, [each.widened() for each in core]), *self._defence()]

    def _draw(self, components: list[Component], count: int) -> tuple[Floats, Floats]:
        stream = self.space.run.stream("learning", len(self.levels))
        u = Mixture.of(components).draw(stream, count)
        values = tolerant_values(self.space, self.event, u)
        values = np.where(np.isnan(values), -np.inf, values)
        margins = values if self.modes.side > 0 else np.where(values == 0, -1e-300, -values)
        self.u, self.margins = np.hstack([self.u, u]), np.concatenate([self.margins, margins])
        self.drawn_from += sharing(count, components)
        return u, margins

    def scout(self, count: int, seeds: Floats | None, search_allowance: int) -> None:
        """The first round: at the design points, and widely enough to meet regions that the search has missed."""
        scouts = [self._about_origin(radius) for radius in (0.0, *SCOUTING_RADII)]
        if self.space.dimension > 8:
            # Its points have no weight to speak of, but they fail, and so give starts for searches.
            scouts.append(replace(scouts[0], spread=2.2))
        u, margins = self._draw(
            [*sharing(0.5 * bool(self.modes.centres) + 1e-9, self.components), *sharing(1.0, scouts)], count
        )
        self.needed = min(max(20, 2 * self.space.dimension), count / 15)
        self.modes.space.left = min(self.modes.space.left, search_allowance)
        self.modes.search_from(u[:, margins < 0] if seeds is None else np.hstack([seeds, u[:, margins < 0]]))
        self.modes.search_further()
        self.components = self._at_centres()
        self._fit(seeds)

    def advance(self, count: int) -> float:
        """A further round. Returns the squared relative error of one of its points, plus 1."""
        components = self.defended(evenness=0.25)
        u, margins = self._draw(components, count)
        effective = effective_count(normalised(Mixture.of(components).log_weights(u[:, margins < 0])))
        self._fit(None)
        return count / effective if effective and self.levels[-1] == 0 else math.inf

    @property
    def is_stuck(self) -> bool:
        """Whether the level has stopped falling, as on a plateau or at the minimum of a g that never fails."""
        last = self.levels[-3:]
        return len(last) == 3 and min(last) > 0 and last[2] >= 0.99 * last[0] and not (self.margins < 0).any()

    def _fit(self, seeds: Floats | None) -> None:
        so_far = Mixture.of(self.drawn_from)
        rare = self.u[:, self.margins < 0]
        rare_logs = so_far.log_weights(rare)
        if rare_logs.size:
            self.log_probability = min(0.0, float(np.logaddexp.reduce(rare_logs)))
        level, points, weights = 0.0, rare, normalised(rare_logs)
        if effective_count(weights) >= self.needed or (0.0 in self.levels and rare_logs.size):
            pass
        elif seeds is not None and seeds.size:
            points, weights = seeds, np.full(seeds.shape[1], 1 / seeds.shape[1])
        elif (higher := self._lowest_level(so_far)) is not None:
            level, points, weights = higher
        self.levels.append(level if weights.size else math.inf)
        if weights.size:
            # Seeds and higher levels say little about each of many design points.
            hold_anchored = points is not rare and len(self.modes.centres) >= MANY_CENTRES
            for _ in range(2):
                self.components = refit(self.components, points, weights, hold_anchored)
            self.overall = refit([self.overall], points, weights, hold_anchored=False)[0]
            self._keep_what_matters(may_drop=points is rare)
        # In many dimensions a point's own noise makes it a poor centre.
        if rare_logs.size and self.space.dimension <= 12:
            # Among few points some always look poorly covered, so only those in new regions count.
            eligible = self.modes.unexplained(rare) | (len(self.margins) >= ENOUGH_TO_REFINE)
            self.components = with_new_components(self.components, self._defence(), rare, rare_logs, eligible)

    def _keep_what_matters(self, may_drop: bool) -> None:
        """A design point keeps part of its first-order share, since a small sample can pass it by."""
        logs = [
            -math.inf if each.anchor is None else float(special.log_ndtr(-length(each.anchor)))
            for each in self.components
        ]
        whole = max(float(np.logaddexp.reduce(logs)), self.log_probability)
        floored = [
            replace(each, share=max(each.share, 0.3 * math.exp(log - whole)))
            for each, log in zip(self.components, logs, strict=True)
            # As on a sphere in many dimensions, where the probability lies far from all of its design points.
            if not (len(logs) > MANY_CENTRES and -math.inf < log < whole + math.log(1e-12))
        ]
        kept = [each for each in floored if each.share > NEGLIGIBLE_SHARE or not may_drop]
        self.components = sharing(1.0, kept)

    def _lowest_level(self, so_far: Mixture) -> tuple[float, Floats, Floats] | None:
        """The lowest level with enough effective points below it, and these with their weights.

        None if it is hardly rarer than the whole space, as on a plateau: such points lead nowhere.
        """
        order = np.argsort(self.margins, kind="stable")
        margins, logs = self.margins[order], so_far.log_weights(self.u)[order]
        totals = np.logaddexp.accumulate(logs)
        enough = 2 * totals - np.logaddexp.accumulate(2 * logs) >= math.log(self.needed)
        enough &= (margins > 0) & np.append(margins[1:] > margins[:-1], True)
        last = int(enough.argmax())
        if not enough[last] or totals[last] > totals[-1] + math.log(0.7):
            return None
        return float(margins[last]), self.u[:, order[: last + 1]], normalised(logs[: last + 1])
