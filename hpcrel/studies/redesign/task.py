"""The keys of `[analysis]`, and the problems that the task can take."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from hpcrel.base.errors import InputError, located
from hpcrel.base.settings import Count, Number, Probability, require_number
from hpcrel.evaluation.compiler import Compiler, Part
from hpcrel.model.problem import Problem
from hpcrel.reliability.result import Result
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.evidence import check_ranges, test_count
from hpcrel.studies.redesign.records import Route, Strategy
from hpcrel.studies.redesign.settings import ErrorModel, Margins, NumberOrFormula, check_test_point
from hpcrel.studies.redesign.study import Study


def _test_result(value: Any) -> float | Literal["high-fidelity"]:
    if isinstance(value, str) and value == "high-fidelity":
        return "high-fidelity"
    if isinstance(value, str) or not math.isfinite(require_number(value)):
        raise InputError(f'must be the measured margin, or "high-fidelity" to run that model, got {value!r}')
    return float(value)


RedesignLimit = Annotated[Number, Field(ge=0, lt=1)]


class Redesign(TargetedTask):
    """Evaluate `margins`, or find the best. The target is on the expected Pf, over the model error."""

    name = "redesign"
    default_method = "sorm"
    error_model: ErrorModel
    test_point: dict[str, NumberOrFormula] = Field(default_factory=dict)
    margins: Margins | None = None
    strategy: Strategy = "mixed"
    max_redesign_probability: RedesignLimit | None = None
    trade_off: tuple[RedesignLimit, ...] = ()
    route: Route = "exact"
    realisations: Annotated[Count, Field(ge=2)] = 5000
    target_cov: Probability | None = None
    test_result: Annotated[float | Literal["high-fidelity"], PlainValidator(_test_result)] | None = None

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.method.name not in ("form", "sorm"):
            raise InputError('each future is analysed by "form" or by "sorm"', "method")
        if self.margins is None and self.max_redesign_probability is None:
            raise InputError("give max_redesign_probability to find the best margins, or margins to evaluate them")
        if self.test_result == "high-fidelity" and self.error_model.high_fidelity is None:
            raise InputError("needs error_model.high_fidelity", "test_result")
        return self

    @property
    def divisible(self) -> bool:
        return True

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if problem.objective is None:
            raise InputError('a redesign study needs one, such as minimize = "w*t"', "objective")
        if not any(variable.lower < variable.upper for variable in problem.design.values()):
            raise InputError("a redesign study needs at least one design variable that can vary", "design")
        if problem.sample_sizes:
            name = next(iter(problem.sample_sizes))
            raise InputError("this task takes a law as known; give its parameters only", f"variables.{name}")
        for name, key in problem.ranges:
            raise InputError("this task cannot take a range; give a number", f"variables.{name}.{key}")
        compiler = Compiler(problem)
        plain = {f"constraints.{name}": Part("constraint", name) for name in problem.constraints}
        for key, part in (plain | {"objective": Part("formula", problem.objective.formula)}).items():
            if compiler.boxes_used(part):
                raise InputError("is evaluated for every future, so it cannot use a solver's output", key)
        for name, state in problem.limit_states.items():
            costly = state.costly or any(label.startswith("solver ") for label in compiler.boxes_used(name))
            if costly and state.domain and name != self.error_model.high_fidelity:
                raise InputError("is not available with a costly low-fidelity model", f"limit_states.{name}.domain")
        with located("analysis"):
            check_test_point(self.test_point, problem)
            with located("error_model"):
                self.error_model.check(problem)
                test_count(self.error_model, problem)
                if self.error_model.tests is None:
                    check_ranges(self.error_model, problem)
        if self.target(problem) is None and (self.margins is None or self.trade_off):
            raise InputError("give target_beta, target_pf or target_reliability for the expected Pf", "analysis")

    def work(self, problem: Problem) -> str:
        searches = (self.margins is None) + 3 * sum(limit > 0 for limit in self.trade_off)
        search = f"{searches} search{'es' * (searches > 1)} for the best margins; " if searches else ""
        count = f"{'at least ' * (self.target_cov is not None)}{self.realisations:,}"
        return f"an error model of {test_count(self.error_model, problem):,} results; {search}{count} futures"

    def target(self, problem: Problem) -> float | None:
        return self.targets(problem).get(self.error_model.cheap_name(problem))

    def solve(self, problem: Problem, run: Run) -> Result:
        return Study(self, problem, run).result()
