"""Eigenvector dimension reduction (Youn and Wang 2008): g ≈ g(mean) + Σ h_j, its four moments, and a Pearson law.

Each cut h_j rests on two or four runs beside the one at the mean, and all limit states share those runs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, Unpack

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.evaluation.derivatives import gradient
from hpcrel.evaluation.space import Space
from hpcrel.model.features import Refusals
from hpcrel.model.problem import Problem
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.edr.design_point import with_influence
from hpcrel.reliability.edr.eigenvector_sampling import Star
from hpcrel.reliability.edr.pearson import pearson, pearson_type
from hpcrel.reliability.estimate import Estimate, Status, beta_of, pf_of
from hpcrel.reliability.keywords import EdrKeys
from hpcrel.reliability.method import Method
from hpcrel.reliability.responses import CERTAIN, Responses
from hpcrel_kernels.operations import Op

# The share of the variance that products of variables may hold before it is worth a warning, and before the
# result is refused.
NOTABLE_SHARE, RUINOUS_SHARE = 0.02, 0.5
FAR_TAIL = 1e-4
KINKS = {Op.MIN, Op.MAX, Op.ABS, Op.WHERE, Op.FLOOR, Op.CEIL}


class EdrEstimate(Estimate):
    """What `Edr` adds to an `Estimate`.

    Attributes
    ----------
    moments : dict or None
        The mean, std, skewness and kurtosis of g.
    pearson_type : str or None
        The type of the fitted law.
    density : ndarray or None
        Two rows: values of g, and the fitted density there.
    """

    moments: dict[str, float] | None = None
    pearson_type: str | None = None
    density: Floats | None = None


class Reduction(Record):
    """`moments` is (4, events, columns), and NaN where g had no finite value at some point.

    `omitted` (events, columns) is the share of the variance that the cuts miss, as far as that is known. `values`
    (events, columns, points) are those at the star's points.
    """

    values: Floats
    moments: Floats
    omitted: Floats
    responses: Responses


class Edr(Method):
    """Eigenvector dimension reduction (EDR): four moments of g from few runs, and a Pearson law fitted to them.

    It omits products of variables, and is unsure in far tails.

    Parameters
    ----------
    axis_points : {3, 5}, default 3
        Points on each axis: 2n + 1 or 4n + 1 runs serve all limit states.

    References
    ----------
    B. D. Youn and P. Wang (2008), "Bayesian reliability-based design optimization using eigenvector dimension
    reduction (EDR) method", Structural and Multidisciplinary Optimization 36(2).

    Examples
    --------
    >>> method = hr.Edr(axis_points=5)
    """

    name = "edr"
    approximate = True
    optimiser = "nested"
    refuses: ClassVar[Refusals] = {
        "discrete": 'it fits a smooth law to four moments; use method = "auto"',
        "conditional": 'its axes follow linear correlations alone; use method = "form" or "auto"',
        "copula": 'four moments do not show how tails come together; use method = "form" or "auto"',
        "perfect-correlation": 'it leaves an axis without a length; use method = "form" or "auto"',
    }
    axis_points: Literal[3, 5] = 3

    if TYPE_CHECKING:

        def __init__(self, **keys: Unpack[EdrKeys]) -> None: ...

    def check(self, problem: Problem) -> None:
        super().check(problem)
        for name in problem.systems:
            raise InputError(
                "EDR sees g only along axes through the mean, where it would miss most members of a system; "
                "use a sampling method",
                f"systems.{name}",
            )

    def work(self, problem: Problem) -> str:
        return f"{(self.axis_points - 1) * len(problem.names_of('random')) + 1:,} model runs for all limit states"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        def analyse() -> dict[str, Estimate]:
            found = self.reduce(Columns(space), events)
            estimates: dict[str, Estimate] = {}
            star = Star(space, self.axis_points) if space.run.explaining else None
            for row, event in enumerate(events):
                estimates[event] = _estimate(space, event, found, row)
                if star:
                    estimates[event] = with_influence(space, event, estimates[event], star, found.values[row, 0])
            return estimates

        return space.run.step("edr", analyse)

    def margins(self, space: Space, targets: Mapping[str, float]) -> tuple[Floats, Floats]:
        columns = Columns(space)
        allowed = {event: pf_of(target) for event, target in targets.items()}
        return mean_margins(columns, allowed, lambda events: self.reduce(columns, events, True, True).responses)

    def reduce(self, columns: Columns, events: Sequence[str], slopes: bool = False, trial: bool = False) -> Reduction:
        """One batch of runs for all columns. In a `trial` of an optimiser, a failed run raises no error."""
        space, evaluator = columns.space, columns.space.evaluator
        star = Star(space, self.axis_points)
        points, size = columns.spread(star.points), star.points.shape[1]
        sides = [
            (Star(below, self.axis_points), Star(above, self.axis_points), width) if width else (star, star, 0.0)
            for below, above, width in (space.neighbours if slopes else ())
        ]
        motions = [(above.points - below.points) / (width or 1.0) for below, above, width in sides]
        for row, motion in enumerate(motions, start=len(space.problem.variables)):
            motion[row] = 1.0
        if trial:
            with evaluator.tolerating_failures():
                values, partials = _run(space, events, points, size, motions)
        else:
            values, partials = _run(space, events, points, size, motions)
            evaluator.settle(events, points, values)
        values = values.reshape(-1, size)
        defined = np.asarray(np.isfinite(values).all(axis=1))
        values = np.where(defined[:, None], values, 0.0)
        moments = star.moments(values)
        shapes = _shapes(moments)
        # Without variation along the axes nothing is known, and that is not taken for safety.
        shapes[0, ~(defined & (moments[1] > 0))] = -CERTAIN

        derivatives = np.zeros((*shapes.shape, len(sides)))
        for index, ((below, above, width), motion) in enumerate(zip(sides, motions, strict=True)):
            changes = np.einsum("rip,ip->rp", np.where(motion != 0, partials, 0.0), motion)
            if evaluator.costly:
                changes += star.changes(values, motion)
            changes = np.where(np.isfinite(changes), changes, 0.0)
            # Where no law moves the step is free, and is taken to change g by a small share of its spread.
            fastest = np.abs(changes).max(axis=1)
            step = np.full_like(fastest, width / 2 or 1.0)
            np.divide(1e-5 * moments[1], fastest, out=step, where=(fastest * moments[1] > 0) & (not width))
            changes *= step[:, None]
            difference = _shapes(above.moments(values + changes)) - _shapes(below.moments(values - changes))
            derivatives[:, :, index] = np.where(np.abs(shapes[0]) < CERTAIN, difference / (2 * step), 0.0)

        exact = np.repeat([evaluator.is_formula(event) for event in events], columns.count)
        with np.errstate(all="ignore"):
            omitted = star.omitted_variance(partials * exact[:, None, None]) if not evaluator.costly else 0 * moments[1]
            omitted = np.nan_to_num(omitted / (omitted + moments[1] ** 2))
        shape = (len(events), columns.count)
        return Reduction(
            values=values.reshape(*shape, size),
            moments=np.where(defined, moments, np.nan).reshape(4, *shape),
            omitted=omitted.reshape(shape),
            responses=Responses(
                shapes=shapes.reshape(3, *shape), slopes=derivatives.reshape(3, *shape, len(sides)) if slopes else None
            ),
        )


def mean_margins(
    columns: Columns, allowed: Mapping[str, float], respond: Callable[[list[str]], Responses]
) -> tuple[Floats, Floats]:
    """Margins that are at least 0 where each event's Pf, averaged over the columns, is at most `allowed`."""
    blurred = [event for event in allowed if columns.is_blurred(event)]
    sharp = {event: share for event, share in allowed.items() if event not in blurred}
    parts = [columns.sharp_margins(sharp)] if sharp else []
    if blurred:
        shifts, gradients = respond(blurred).margins(np.array([allowed[event] for event in blurred]))
        parts.append((np.where(shifts > -CERTAIN / 2, shifts, np.nan), gradients))
    return np.concatenate([values for values, _ in parts]), np.concatenate([gradients for _, gradients in parts])


def _run(
    space: Space, events: Sequence[str], points: Floats, size: int, motions: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """The values (events, points) and the derivatives (events × columns, inputs, size) that `motions` call for.

    A costly model is differentiated only in the design variables that it reads itself; the cuts give the rest.
    """
    evaluator = space.evaluator
    scales = space.spreads * np.any([motion.any(axis=1) for motion in motions], axis=0)
    # A constant has no cut, so it is differentiated as a design variable is.
    by_cuts = [row for row, name in enumerate(space.problem.variables) if name not in space.constants]
    if evaluator.costly:
        scales[by_cuts] = 0.0
    values, partials = evaluator.gradients(events, points, scales[:, None])
    by_column = partials.reshape(len(events), len(points), -1, size).swapaxes(1, 2).reshape(-1, len(points), size)
    if evaluator.costly:
        by_column[:, by_cuts] = 0.0
    return values.copy(), by_column


def _shapes(moments: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.array([np.clip(np.nan_to_num(moments[0] / moments[1]), -CERTAIN, CERTAIN), *moments[2:]])


def doubts(space: Space, event: str, omitted: float) -> tuple[Status, list[Notice]]:
    """What the formula itself tells of the error of the sum of cuts."""
    compiler = space.evaluator.compiler
    notices = []
    if any(compiler.graph.operations[node] in KINKS for node in compiler.graph.ancestors([compiler.node(event)])):
        notices.append(
            Notice(
                "not-smooth", "g has a kink, a step or a domain, which EDR's smooth cuts can miss; check it by sampling"
            )
        )
    if omitted > NOTABLE_SHARE:
        notices.append(
            Notice(
                "edr-interactions",
                f"EDR omits products of variables, which hold about {omitted:.0%} of the variance of g; "
                "it may err to either side, so check it by sampling",
            )
        )
    return "not-converged" if omitted > RUINOUS_SHARE else "converged", notices


def _is_linear(space: Space, event: str) -> bool:
    """By its formula. Three points on each axis make any odd function look so."""
    compiler, rows = space.evaluator.compiler, set(space.transform.rows.tolist())
    if compiler.reads_field([compiler.node(event)]):
        return False
    slopes = [node for row, node in gradient(compiler.graph, compiler.node(event)).items() if row in rows]
    return space.evaluator.is_formula(event) and rows.isdisjoint(compiler.graph.rows_read(slopes))


def _estimate(space: Space, event: str, found: Reduction, row: int) -> EdrEstimate:
    mean, std, skewness, kurtosis = found.moments[:, row, 0].tolist()
    status, notices = doubts(space, event, float(found.omitted[row, 0]))
    blank = EdrEstimate(method=Edr.name, pf=None, beta=None, evaluations=space.evaluator.evaluations)
    if np.isnan(mean):
        cause = Notice(
            "edr-undefined",
            "g has no finite value at some of EDR's points, so it has no moments; use a sampling method",
        )
        return blank.replace(status="not-converged", notices=(cause,))
    if not Columns(space).is_blurred(event):
        return blank.replace(pf=float(mean < 0))
    if std == 0 or status != "converged":
        flat = Notice(
            "edr-undefined",
            "g does not vary along any axis through the mean, so EDR can tell nothing; use a sampling method",
        )
        return blank.replace(status="not-converged", notices=tuple(notices) if std else (flat,))
    pf, reliability, _ = found.responses.tails()[:, row, 0].tolist()
    kind, z = pearson_type(skewness, kurtosis), np.linspace(-5, 5, 201)
    if pf < FAR_TAIL and not (kind == "normal" and _is_linear(space, event)):
        notices.append(
            Notice(
                "edr-far-tail",
                f"four moments say little about a Pf below {FAR_TAIL:g}: take it only as a sign of a small one",
            )
        )
    index = beta_of(min(pf, reliability))
    return blank.replace(
        pf=pf,
        beta=-index if index and pf > reliability else index,
        notices=tuple(notices),
        moments={"mean": mean, "std": std, "skewness": skewness, "kurtosis": kurtosis},
        pearson_type=kind,
        density=np.array([mean + std * z, pearson(z, skewness, kurtosis)[2] / std]),
    )
