"""The margins with the least expected cost, under limits on the expected Pf and on the probability of redesign.

The unknowns are the two design margins and the probabilities of the two kinds of redesign, from which the test's
thresholds follow. The limit on redesign is then a plain bound. SLSQP searches the exact expectations, which are
smooth, and CMA-ES (Hansen 2006) those over simulated futures, which are not.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.reliability.estimate import Status
from hpcrel.studies.redesign.exact import exact_outlook, refined_outlook
from hpcrel.studies.redesign.process import Plan, Process
from hpcrel.studies.redesign.records import Outlook, SafetyMargins, Strategy

Assessor = Callable[[Plan], Outlook]

ON_TARGET, ROUGHLY_ON_TARGET = 1e-5, 3e-4  # in beta
DIFFERENCE = 1e-3
# How far the design margins may move, in units of the test's standard deviation.
WIDEST = 8.0
GENERATIONS, POPULATION = 40, 8


class Choice(Record):
    """A plan that meets the target, unless its status says otherwise. `settled` says whether it is an optimum."""

    plan: Plan
    outlook: Outlook
    status: Status
    settled: bool = True


def excess(outlook: Outlook, target_beta: float) -> float:
    return -float(special.ndtri(np.clip(outlook.pf, 1e-300, 1 - 1e-16))) - target_beta


def plan_for(
    process: Process, initial: float, redesign: float, for_safety: float = 0.0, for_performance: float = 0.0
) -> Plan:
    """With the thresholds that give these probabilities of redesign."""
    prototype = process.prototype(initial)
    margins = SafetyMargins(
        initial=initial,
        lower=prototype.predicted + prototype.std * float(special.ndtri(for_safety)),
        upper=prototype.predicted - prototype.std * float(special.ndtri(for_performance)),
        redesign=redesign,
    )
    return Plan(margins=margins, prototype=prototype)


def onto_target(
    plan_at: Callable[[float], Plan], assess: Assessor, target_beta: float, slope: float, tolerance: float = ON_TARGET
) -> Choice:
    """Shift the design margins until the target is just met, or until the designs follow no further."""
    from scipy.optimize import brentq

    tried: dict[float, Choice] = {}

    def gap(shift: float) -> float:
        if shift not in tried:
            plan = plan_at(shift)
            tried[shift] = Choice(plan=plan, outlook=assess(plan), status="converged")
        value = excess(tried[shift].outlook, target_beta)
        return 0.0 if 0 <= value < tolerance else value - tolerance / 2

    here, standstills = 0.0, 0
    for attempt in range(12):
        if gap(here) == 0 or standstills == 2:
            break
        there = here - float(np.clip(gap(here), -3, 3)) * slope * 2**attempt
        if gap(there) * gap(here) < 0:
            brentq(gap, here, there, xtol=0.1 * tolerance * slope, disp=False)
            break
        standstills += abs(gap(there) - gap(here)) < 1e-3 * ON_TARGET
        here = there
    if meeting := [shift for shift in tried if gap(shift) >= 0]:
        return tried[min(meeting, key=lambda shift: (round(gap(shift), 7), abs(shift)))]
    return tried[max(tried, key=lambda shift: (round(gap(shift), 7), -abs(shift)))].replace(status="infeasible")


def rough_margin(process: Process, target_beta: float) -> float:
    """The margin that meets the target without redesign, by the coarsest quadrature."""
    start = process.footing_margin
    choice = onto_target(
        lambda shift: plan_for(process, start + shift, start + shift),
        lambda plan: exact_outlook(process, plan, 0),
        target_beta,
        process.footing.slope,
    )
    return choice.plan.prototype.predicted


@dataclass(frozen=True)
class MarginSearch:
    """`margin` about meets the target without redesign. `simulate` assesses a plan by futures; None is for quadrature.

    A vector of unknowns holds the design margins' distances from `margin` in `unit`s, the share of the permitted
    redesign that is used and, for the mixed strategy, the share of that which is for safety.
    """

    process: Process
    target_beta: float
    margin: float
    unit: float
    simulate: Assessor | None

    def without_redesign(self) -> Choice:
        return self._finish(np.array([0.0, 0.0, 0.0]), "safety", 0.0)

    def best(self, plain: Choice, strategy: Strategy, limit: float) -> Choice:
        """`plain` is the choice without redesign, which stands if nothing is better."""
        if not limit or plain.status != "converged":
            return plain
        start = np.array([0.0, 0.0, 1.0, 0.5] if strategy == "mixed" else [0.0, 0.0, 1.0])
        bounds = np.array([(-WIDEST, WIDEST), (-WIDEST, WIDEST), (0, 1), (0, 1)])[: len(start)]
        run, sign = self.process.model.space.run, self.process.sign
        higher = self.process.prototype(self.margin + self.unit)
        scale = abs(higher.objective - self.process.prototype(self.margin - self.unit).objective) / 2
        if not scale > 1e-12 * abs(higher.objective):
            return plain

        def score(unknowns: Floats) -> Floats:
            """The cost and the excess of beta, in units in which both grow by about 1 with the margins."""
            plan = self._plan(unknowns, strategy, limit)
            outlook = self.simulate(plan) if self.simulate else exact_outlook(self.process, plan, 0)
            cost = sign * (outlook.objective - plain.outlook.objective) / scale
            return np.array([cost, excess(outlook, self.target_beta) * self.process.footing.slope / self.unit])

        def scores(many: Floats) -> Floats:
            return np.array(run.map("margins", lambda unit: score(many[unit]), len(many), divisible=False))

        if self.simulate:
            unknowns, settled = _evolve(scores, start, bounds, run.stream("margins").generator())
        else:
            unknowns, settled = _descend(scores, start, bounds)
        choice = self._finish(unknowns, strategy, limit)
        better = choice.status == "converged" and sign * choice.outlook.objective < sign * plain.outlook.objective
        return (choice if better else plain).replace(settled=settled)

    def _plan(self, unknowns: Floats, strategy: Strategy, limit: float, shift: float = 0.0) -> Plan:
        initial, redesign = (self.margin + shift + self.unit * unknowns[:2]).tolist()
        # A hair below the limit, so that rounding cannot carry the sum beyond it.
        probability = limit * (1 - 1e-12) * float(np.clip(unknowns[2], 0, 1))
        share = float(np.clip(unknowns[3], 0, 1)) if strategy == "mixed" else float(strategy == "safety")
        return plan_for(self.process, initial, redesign, probability * share, probability * (1 - share))

    def _finish(self, unknowns: Floats, strategy: Strategy, limit: float, again: bool = True) -> Choice:
        process = self.process

        def meet(assess: Assessor, start: float = 0.0, tolerance: float = ON_TARGET) -> Choice:
            def plan_at(shift: float) -> Plan:
                return self._plan(unknowns, strategy, limit, start + shift)

            return onto_target(plan_at, assess, self.target_beta, process.footing.slope, tolerance)

        if self.simulate:
            return meet(self.simulate)
        plan = self._plan(unknowns, strategy, limit)
        refined, level = refined_outlook(process, plan)

        def fine(plan: Plan) -> Outlook:
            return exact_outlook(process, plan, level).replace(pf_error=refined.pf_error)

        # The coarse rule, corrected by its known error, leaves the slow one little more than a check.
        correction = refined.pf / max(exact_outlook(process, plan, 0).pf, 1e-300) * (1 + ROUGHLY_ON_TARGET)

        def corrected(plan: Plan) -> Outlook:
            outlook = exact_outlook(process, plan, 0)
            return outlook.replace(pf=correction * outlook.pf)

        def moved(choice: Choice) -> float:
            return choice.plan.margins.initial - plan.margins.initial

        choice = meet(fine) if level == 1 else meet(fine, moved(meet(corrected)), ROUGHLY_ON_TARGET)
        if again and choice.status == "converged" and abs(moved(choice)) > 0.1 * process.footing.slope:
            # So far away, the rule must be chosen and its error measured anew.
            shifted = np.concatenate([unknowns[:2] + moved(choice) / self.unit, unknowns[2:]])
            return self._finish(shifted, strategy, limit, again=False)
        return choice


def _descend(scores: Callable[[Floats], Floats], start: Floats, bounds: Floats) -> tuple[Floats, bool]:
    from scipy.optimize import minimize

    known: dict[bytes, tuple[Floats, Floats | None]] = {}

    def values(x: Floats) -> Floats:
        if x.tobytes() not in known:
            known[x.tobytes()] = scores(x[None])[0], None
        return known[x.tobytes()][0]

    def gradients(x: Floats) -> Floats:
        centre, found = values(x), known[x.tobytes()][1]
        if found is None:
            steps = np.where(x + DIFFERENCE > bounds[:, 1], -DIFFERENCE, DIFFERENCE)
            found = (scores(x + np.diag(steps)) - centre).T / steps
            known[x.tobytes()] = centre, found
        return found

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda x: values(x)[0],
            start,
            jac=lambda x: gradients(x)[0].copy(),
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: values(x)[1], "jac": lambda x: gradients(x)[1].copy()},
            options={"ftol": 2e-5, "maxiter": 60},
        )
    return found.x, bool(found.success)


def _evolve(
    scores: Callable[[Floats], Floats], start: Floats, bounds: Floats, generator: np.random.Generator
) -> tuple[Floats, bool]:
    """The target enters by an augmented Lagrangian. In the units of the scores its multiplier is about 1."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Could not import matplotlib")
        import cma

    options = {
        "bounds": bounds.T.tolist(),
        "popsize": POPULATION,
        "randn": lambda *shape: generator.standard_normal(shape),
        "seed": math.nan,
        "verbose": -9,
        "verb_log": 0,
        "signals_filename": "",
    }
    strategy, multiplier = cma.CMAEvolutionStrategy(start, 0.3, options), 1.0
    for _ in range(GENERATIONS):
        candidates = strategy.ask()
        costs, excesses = scores(np.array(candidates)).T
        merits = costs + np.maximum(multiplier - excesses, 0) ** 2 / 2
        strategy.tell(candidates, merits.tolist())
        multiplier = max(multiplier - 0.2 * float(excesses[np.argsort(merits)[: POPULATION // 2]].mean()), 0.0)
        if np.ptp(merits) < 0.01:
            return np.asarray(strategy.result.xfavorite), True
    return np.asarray(strategy.result.xfavorite), False
