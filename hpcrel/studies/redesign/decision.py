"""Pass or redesign, after the real test."""

import numpy as np

from hpcrel.evaluation.moving_laws import named
from hpcrel.reliability.estimate import pf_of
from hpcrel.studies.redesign.exact import expected_pf
from hpcrel.studies.redesign.process import Plan, Process
from hpcrel.studies.redesign.records import Decision
from hpcrel.studies.redesign.verdict import Doubt

# In standard deviations of the predicted result: worth a warning, and beyond what the error model could explain.
SURPRISING, INCREDIBLE = 3.0, 6.0
# The target binds only the average over all results, so one result's Pf is often a little above it.
NOTABLE_EXCESS = 2.0


def decide(process: Process, plan: Plan, result: float, target_beta: float | None) -> tuple[Decision, list[Doubt]]:
    prototype, kind = plan.prototype, plan.decisions(np.array([result]))
    surprise = np.array([(result - prototype.predicted) / prototype.std])
    designs, short = process.final_designs(plan, surprise, kind != 0)
    decision = Decision(
        test_result=result,
        action="redesign" if kind[0] else "pass",
        reason=None if not kind[0] else "safety" if kind[0] < 0 else "performance",
        design=named(process.model.space, designs[:, 0]),
        objective=float(process.objectives(designs)[0]),
        margin=float(process.calibrated(prototype, process.test_points(designs), surprise)[0]),
        pf=expected_pf(process, prototype, designs, surprise, np.ones(1), level=2),
    )
    doubts = []
    if (distance := abs(float(surprise[0]))) > SURPRISING:
        text = (
            f"the test result is {distance:.3g} standard deviations from the predicted {prototype.predicted:.4g}: "
            "check that it is the margin at the test point, and then add it to the tests and fit the error model anew"
        )
        doubts.append(Doubt("test-surprising", text, "not-converged" if distance > INCREDIBLE else "converged"))
    if target_beta is not None and (excess := decision.pf / pf_of(target_beta)) > NOTABLE_EXCESS:
        text = (
            f"given this test result, the expected Pf of the final design is {decision.pf:.3g}, {excess:.3g} times "
            "the target, which the margins meet only on average over all results"
        )
        doubts.append(Doubt("target-missed", text))
    if short[0]:
        text = f"after this test no design was found that has the redesign margin; the best has {decision.margin:.4g}"
        doubts.append(Doubt("infeasible", text, "infeasible"))
    return decision, doubts
