"""Evidence as events of a plain problem, so that no method needs to know of it.

A condition is an event as it stands. Measurements with misfits ρ have the likelihood L = exp(-½ Σ ρ²), which is the
probability that an exponential variable exceeds ½ Σ ρ². That acceptance is one more event, in one more variable.
"""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.distributions import Exponential
from hpcrel.model.evidence import Occurrence
from hpcrel.model.limit_state import LimitState, System
from hpcrel.model.problem import Problem, ScalarProblem


def misfits(problem: Problem) -> list[Part]:
    """Of each measurement, in standard deviations of its error."""
    return [
        Part("formula", f"(({each.formula}) - ({each.measured!r}))/{each.std!r}")
        for each in problem.evidence.values()
        if each.is_measurement
    ]


def conditions(problem: Problem) -> dict[str, str]:
    return {name: each.formula for name, each in problem.evidence.items() if not each.is_measurement}


def log_likelihood(space: Space, parts: Sequence[Part], u: Floats) -> Floats:
    """Of the measurements whose misfits are `parts`. A point at which they have no value cannot have given them."""
    if not parts:
        return np.zeros(u.shape[1])
    with space.evaluator.tolerating_failures(), np.errstate(over="ignore"):
        squares = np.square(space.values(parts, u, keep_nan=True)).sum(axis=0)
    return np.where(np.isnan(squares), -np.inf, -squares / 2)


class Joint:
    """The problem of `space` with further events. `evidence` names that of all evidence; None if it is certain.

    Measurements are among them only `with_acceptance`.
    """

    def __init__(self, space: Space, with_acceptance: bool) -> None:
        problem = space.problem
        self._taken = {*problem.sections, *problem.events}
        self.misfits = [] if with_acceptance else misfits(problem)
        variables = dict(problem.variables)
        seen: dict[str, LimitState] = {
            self._unused(f"evidence {name}"): Occurrence(formula=text) for name, text in conditions(problem).items()
        }
        if with_acceptance and (parts := misfits(problem)):
            level = self._unused("acceptance")
            variables[level] = Exponential(mean=1)
            squares = " + ".join(f"({part.name})^2" for part in parts)
            seen[self._unused("measurements")] = LimitState(formula=f"sqrt({squares}) - sqrt(2*{level})")
        systems = dict(problem.systems)
        self.evidence: str | None = next(iter(seen), None)
        if len(seen) > 1:
            self.evidence = self._unused("evidence")
            systems[self.evidence] = System(parallel=tuple(seen))
        self.failure = {event: event for event in problem.events}
        for event in problem.events if seen else ():
            self.failure[event] = self._unused(f"{event} and the evidence")
            systems[self.failure[event]] = System(parallel=(event, *seen))
        fields = {name: getattr(problem, name) for name in Problem.model_fields}
        fields |= {"variables": variables, "limit_states": problem.limit_states | seen, "systems": systems}
        joint = ScalarProblem(**fields | {"evidence": {}}, original=problem.stated, layout=problem.vectors)
        self.space = Space(Evaluator(joint, space.run), space.design, space.pinned, space.replaced, space.fixed)

    def _unused(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name
