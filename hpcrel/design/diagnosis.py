"""Why an optimisation has no answer, or one that may not be the best, in words that say what to do."""

import math
from collections.abc import Mapping, Sequence

from hpcrel.base.notices import Notice
from hpcrel.design.rbdo import AssessedDesign
from hpcrel.design.slsqp import Optimum
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel_kernels.operations import Op


def status_notices(
    final: AssessedDesign, targets: Mapping[str, float], reached: float | None, asked: float | None
) -> list[Notice]:
    """`reached` is the target that a cost limit allows, and `asked` the one that the user stated."""
    if final.optimum.status == "converged":
        if asked and reached and reached < asked - 1e-3:
            text = f"the cost limit allows beta {reached:.4g}, short of the target of {asked:.4g}"
            return [Notice("target-missed", text, about="analysis.cost_limit")]
        return []
    if final.optimum.status != "infeasible":
        return [
            Notice(
                "optimiser-not-converged",
                "the optimiser did not converge: the design shown is its last, and must not be used; "
                "tighter bounds on the design, or a start nearer the answer, may help",
                about="design",
            )
        ]
    missed = [event for event, target in targets.items() if final.estimates[event].misses(target)]
    if missed:
        unmet = "the target of " + ", ".join(
            _shortfall(event, final.estimates[event], targets[event]) for event in missed
        )
    elif reached:
        unmet = "the cost limit or the constraints"
    else:
        unmet = "the constraints"
    text = f"no design was found within the bounds that meets all requirements; the one shown misses {unmet}"
    return [Notice("infeasible", text, about=", ".join(missed) or "constraints")]


def _shortfall(event: str, estimate: Estimate, target: float) -> str:
    if not math.isfinite(estimate.index):
        return (
            f"{event} (it needs beta {target:.4g}, and {'fails for certain' if estimate.index < 0 else 'has no index'})"
        )
    return f"{event} by {target - estimate.index:.3g} (beta {estimate.index:.4g} for {target:.4g})"


def stepped_design(space: Space) -> list[str]:
    """The design variables that pass through floor or ceil."""
    problem, compiler = space.problem, space.evaluator.compiler
    assert problem.objective is not None
    parts = [Part("formula", problem.objective.formula), *(Part("constraint", name) for name in problem.constraints)]
    graph = compiler.graph
    outputs = [*map(compiler.node, parts), *map(compiler.node, problem.events)]
    steps = [node for node in graph.ancestors(outputs) if graph.operations[node] in (Op.FLOOR, Op.CEIL)]
    rows = graph.rows_read(steps)
    return [name for row, name in enumerate(problem.design, start=len(problem.variables)) if row in rows]


def step_notice(name: str) -> Notice:
    text = (
        f"{name} passes through floor or ceil, whose steps give the optimiser no slope, so a better design may "
        "exist: leave them out, and state integer = true"
    )
    return Notice("design-steps", text, about=name)


def is_stuck(space: Space, optimum: Optimum, stepped: Sequence[str]) -> bool:
    """Whether a variable that has steps is still at its start, and so was not optimised at all."""
    return optimum.status == "converged" and any(
        math.isclose(optimum.design[name], space.design[name]) for name in stepped
    )
