"""A task that the surrogate's code does not know runs on one by what it declares."""

import math

import pytest

import hpcrel as hr
from hpcrel.design.rbdo import reliable_design
from hpcrel.design.sora import deterministic_optimum
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run
from hpcrel.studies.job import Job

# With both means equal, the lowest g at beta = 3 lies 0.3/√2 below each.
CHEAPEST = math.sqrt(8) + 0.3 / math.sqrt(2)


class Sizing(TargetedTask):
    name = "sizing"

    def solve(self, problem, run):
        space = Space(Evaluator(problem, run))
        targets = self.targets(problem)
        design = reliable_design(space, self.method, targets, deterministic_optimum(space, targets)).optimum.design
        estimates = self.method.estimate(space.at(design), problem.events)
        return hr.Result(task=self.name, status="converged", design=design, limit_states=estimates)


class DeclaredSizing(Sizing):
    def surrogate_use(self, problem):
        return SurrogateUse(region="optimum", targets=self.targets(problem))


def on_surrogate(task, **settings):
    problem = hr.Problem(
        design={name: hr.DesignVariable(start=4, lower=1, upper=6) for name in ("p", "q")},
        variables={"x": hr.Normal(mean="p", std=0.1), "y": hr.Normal(mean="q", std=0.1)},
        limit_states={"g": "x*y - 8"},
        objective="p + q",
    )
    return Job(problem, task(method=hr.Form(), target_beta=3), surrogate=hr.Surrogate(**settings)).solve(Run())


def test_a_declared_optimum_is_refined_and_confirmed():
    result = on_surrogate(DeclaredSizing, max_runs=40)
    assert result.surrogate.confirmed
    assert sum(result.design.values()) == pytest.approx(2 * CHEAPEST, rel=1e-3)


def test_a_declared_optimum_on_too_few_runs_is_not_trusted():
    result = on_surrogate(DeclaredSizing, strategy="space-filling", max_runs=5)
    assert result.status == "not-converged"
    assert "design-not-confirmed" in [notice.code for notice in result.notices]


def test_a_task_that_declares_nothing_is_said_to_be_unchecked():
    result = on_surrogate(Sizing, max_runs=20)
    assert result.surrogate.initial_runs == 20
    assert "unchecked" in [notice.code for notice in result.notices]


@pytest.mark.parametrize(("region", "message"), [("optimun", "did you mean 'optimum'"), ("optimum", "targets")])
def test_a_declaration_checks_itself(region, message):
    with pytest.raises(hr.InputError, match=message):
        SurrogateUse(region=region)
