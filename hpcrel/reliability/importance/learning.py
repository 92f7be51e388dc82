"""Adaptive importance sampling: learn the proposal, a normal mixture, by rounds of drawing and fitting.

It starts from the design points and from a wide exploratory sample. The points of all rounds count, weighted by all
the mixtures so far (AMIS: Cornuet, Marin, Mira and Robert 2012). While too few of them fail, the fit is to those below
a higher level of g, as in the cross-entropy method (Rubinstein 1997). Every mixture has wide, defensive components
(Hesterberg 1995).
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
from hpcrel.reliability.form_sorm.importance_factors import FailureMode, importance_factors
from hpcrel.reliability.importance.fitting import effective_count, normalised, refit, with_new_components
from hpcrel.reliability.importance.mixture import Component, Mixture, sharing
from hpcrel.reliability.importance.modes import MANY_CENTRES, Modes, beyond_none
from hpcrel.reliability.search.surface import length

# The search for design points gets this share of the budget, but at least the gradients that one search takes: a small
# budget is better spent on one good design point than on samples too few to fit.
SEARCH_SHARE = 0.45
GRADIENTS_PER_SEARCH = 15

# How far the exploratory components reach beyond the standard law's usual distance from the origin.
EXPLORATION_RADII = (0.0, 3.0, 5.0, 8.0)
# In many dimensions those are hardly wider than the standard law in any one direction, so one of this spread is added.
# Its points have no weight to speak of, but they fail, and so give starts for searches.
MANY_DIMENSIONS = 9
EXPLORATION_SPREAD = 2.2

# The shares of the fitted components, of their widened copies, of a wide one about the origin, and of the standard law.
FITTED = 0.68
WIDENED = 0.2
WIDE = 0.1
STANDARD = 0.02
# Many design points are a sign of more. One component is fitted to all failures, and covers those never found.
OVERALL_SHARE = 0.5
# In fewer dimensions the wide component does that.
OVERALL_DIMENSIONS = 4
# The share that is spread equally over the components, so that none is starved of the points that would correct it.
EVEN_WHILE_LEARNING = 0.25
EVEN_AT_THE_END = 0.05

MOST_ROUNDS = 16
# Learning ends once a sample's second moment, over Pf², is this low; or once a round leaves this part of it, if the
# round's effective failures are enough to tell.
GOOD_MOMENT = 4
SLOW_PROGRESS = 0.8
ENOUGH_TO_TELL = 50
# A cross-entropy level that holds more of the probability lies on a plateau of g, and its points lead nowhere.
LARGEST_LEVEL_PROBABILITY = 0.7
# Among fewer points some always look poorly covered, so only those far from all design points get a new component.
ENOUGH_TO_REFINE = 1000
# The points of all rounds stay in memory, which would otherwise grow with the square of the dimension.
NUMBERS_IN_A_ROUND = 2**22
# FORM's importance factors have no noise, and stand unless more of the probability lies away from its design points.
UNEXPLAINED_SHARE = 0.05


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
    importance: dict[str, float] | None = None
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
    one_search = min(budget, GRADIENTS_PER_SEARCH * (2 * space.dimension + 1))
    modes = Modes(space, event, side, max(int(SEARCH_SHARE * budget), one_search))
    modes.search()
    learner = _Learner(space, event, modes)

    def left() -> int:
        return budget - (space.evaluator.evaluations - first)

    size = _round_size(space.dimension, left())
    if size:
        first_size = size + size // 2
        learner.explore(first_size, seeds, left() - first_size)
    before = math.inf
    for _ in range(MOST_ROUNDS):
        if not 0 < size <= left() or learner.is_stuck:
            break
        moment = learner.advance(size)
        has_settled = SLOW_PROGRESS * before < moment < size / ENOUGH_TO_TELL
        if moment < GOOD_MOMENT or has_settled:
            break
        before = moment
    return Proposal(
        mixture=Mixture.of(learner.defended(EVEN_AT_THE_END)),
        side=side,
        log_scale=learner.log_probability,
        hits=int((learner.margins < 0).sum()),
        centres=len(modes.centres),
        first_order=modes.first_order,
        importance=learner.importance(),
        evaluations=budget - left(),
    )


def _round_size(dimension: int, budget: int) -> int:
    """Enough for a fit, if the budget has room for six such rounds. A very small one is cut in two."""
    wanted = min(max(1500, 30 * dimension), NUMBERS_IN_A_ROUND // dimension)
    smallest = min(budget // 2, 60)
    return min(wanted, max(budget // 6, smallest))


class _Learner:
    """`margins` are negative on the rare side. `levels` are the cross-entropy levels of the rounds so far."""

    def __init__(self, space: Space, event: str, modes: Modes) -> None:
        self.space = space
        self.event = event
        self.modes = modes
        self.u = np.empty((space.dimension, 0))
        self.margins = np.empty(0)
        self.drawn_from: list[Component] = []
        self.levels: list[float] = []
        self.log_probability = float(special.log_ndtr(-modes.radius)) if modes.centres else 0.0
        self.components = self._at_centres()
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
        free = replace(self._about_origin(min(self.modes.radius, 3.0)), share=0.1)
        return sharing(1.0, [*anchored, free])

    def _defence(self) -> list[Component]:
        radius = max(beta_of(math.exp(self.log_probability)) or 0.0, 2.0)
        return [replace(self._about_origin(radius + 0.5), share=WIDE), replace(self._about_origin(0), share=STANDARD)]

    def defended(self, evenness: float) -> list[Component]:
        """`evenness` is the share that is spread equally."""
        even = evenness / len(self.components)
        core = [replace(each, share=(1 - evenness) * each.share + even) for each in self.components]
        if self.space.dimension >= OVERALL_DIMENSIONS and len(core) > MANY_CENTRES:
            core.append(replace(self.overall, share=OVERALL_SHARE))
        widened = [each.widened() for each in core]
        return [*sharing(FITTED, core), *sharing(WIDENED, widened), *self._defence()]

    def _draw(self, components: list[Component], count: int) -> tuple[Floats, Floats]:
        stream = self.space.run.stream("learning", len(self.levels))
        u = Mixture.of(components).draw(stream, count)
        values = tolerant_values(self.space, self.event, u)
        margins = np.where(np.isnan(values), -np.inf, values)
        if self.modes.side < 0:
            # g = 0 is safe, and so on the rare side here.
            margins = np.where(margins == 0, -1e-300, -margins)
        self.u = np.hstack([self.u, u])
        self.margins = np.concatenate([self.margins, margins])
        self.drawn_from += sharing(count, components)
        return u, margins

    def explore(self, count: int, seeds: Floats | None, search_allowance: int) -> None:
        """The first round: at the design points, and widely enough to meet regions that the search has missed."""
        wide = [self._about_origin(radius) for radius in EXPLORATION_RADII]
        if self.space.dimension >= MANY_DIMENSIONS:
            wide.append(replace(wide[0], spread=EXPLORATION_SPREAD))
        known_share = 1e-9
        if self.modes.centres:
            known_share += 0.5
        u, margins = self._draw([*sharing(known_share, self.components), *sharing(1.0, wide)], count)
        self.needed = min(max(20, 2 * self.space.dimension), count / 15)

        starts = u[:, margins < 0]
        if seeds is not None:
            starts = np.hstack([seeds, starts])
        self.modes.space.left = min(self.modes.space.left, search_allowance)
        self.modes.search_from(starts)
        self.modes.search_further()
        self.components = self._at_centres()
        self._fit(seeds)

    def advance(self, count: int) -> float:
        """A further round. Returns the second moment of one of its samples, over the squared probability."""
        components = self.defended(EVEN_WHILE_LEARNING)
        u, margins = self._draw(components, count)
        log_weights = Mixture.of(components).log_weights(u[:, margins < 0])
        effective = effective_count(normalised(log_weights))
        self._fit(None)
        if not effective or self.levels[-1] != 0:
            return math.inf
        return count / effective

    @property
    def is_stuck(self) -> bool:
        """Whether the level has stopped falling, as on a plateau or at the minimum of a g that never fails."""
        last = self.levels[-3:]
        if len(last) < 3 or (self.margins < 0).any():
            return False
        return min(last) > 0 and last[2] >= 0.99 * last[0]

    def importance(self) -> dict[str, float] | None:
        """From the design points if they account for the rare points, and else from the fitted components."""
        rare = self.u[:, self.margins < 0]
        if first_order := self.modes.first_order:
            centres = np.array([list(point.u.values()) for point in first_order.design_points])
            apart = beyond_none(centres, rare)
            if not apart.any():
                return first_order.importance
            weights = normalised(Mixture.of(self.drawn_from).log_weights(rare))
            if weights[apart].sum() <= UNEXPLAINED_SHARE:
                return first_order.importance
        if not (rare.size or self.modes.centres):
            return None
        modes = [FailureMode(each.mean, each.mean, each.share) for each in self.components]
        return importance_factors(self.space, modes)

    def _fit(self, seeds: Floats | None) -> None:
        so_far = Mixture.of(self.drawn_from)
        rare = self.u[:, self.margins < 0]
        rare_logs = so_far.log_weights(rare)
        if rare_logs.size:
            self.log_probability = min(0.0, float(np.logaddexp.reduce(rare_logs)))
        level, points, weights = self._elite(so_far, rare, normalised(rare_logs), seeds)
        if not weights.size:
            self.levels.append(math.inf)
            return
        self.levels.append(level)
        self.components = refit(self.components, points, weights)
        (self.overall,) = refit([self.overall], points, weights)
        if rare_logs.size:
            eligible = self.modes.unexplained(rare) | (len(self.margins) >= ENOUGH_TO_REFINE)
            self.components = with_new_components(self.components, self._defence(), rare, rare_logs, eligible)

    def _elite(
        self, so_far: Mixture, rare: Floats, weights: Floats, seeds: Floats | None
    ) -> tuple[float, Floats, Floats]:
        """The level, points and weights to fit: the rare points if enough, else the seeds, else a higher level's."""
        # Going back to a higher level would undo a fit to the seeds, which are not kept.
        has_arrived = 0.0 in self.levels and weights.size > 0
        if has_arrived or effective_count(weights) >= self.needed:
            return 0.0, rare, weights
        if seeds is not None and seeds.size:
            return 0.0, seeds, np.full(seeds.shape[1], 1 / seeds.shape[1])
        return self._lowest_level(so_far) or (0.0, rare, weights)

    def _lowest_level(self, so_far: Mixture) -> tuple[float, Floats, Floats] | None:
        """The lowest level with enough effective points below it, and these with their weights. None on a plateau."""
        order = np.argsort(self.margins, kind="stable")
        margins = self.margins[order]
        logs = so_far.log_weights(self.u)[order]
        totals = np.logaddexp.accumulate(logs)
        log_effective = 2 * totals - np.logaddexp.accumulate(2 * logs)
        ends_a_tie = np.append(margins[1:] > margins[:-1], True)
        enough = (log_effective >= math.log(self.needed)) & (margins > 0) & ends_a_tie
        last = int(enough.argmax())
        if not enough[last] or totals[last] > totals[-1] + math.log(LARGEST_LEVEL_PROBABILITY):
            return None
        return float(margins[last]), self.u[:, order[: last + 1]], normalised(logs[: last + 1])
