"""The redesign task: the problems that it can take, and the size of its work."""

from hpcrel.base.errors import InputError, located
from hpcrel.evaluation.compiler import Compiler, Part
from hpcrel.model.problem import Problem
from hpcrel.reliability.result import Result
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.evidence import check_ranges, test_count
from hpcrel.studies.redesign.settings import check_test_point
from hpcrel.studies.redesign.study import Study
from hpcrel.studies.redesign.task_settings import RedesignSettings


class Redesign(RedesignSettings):
    """Evaluate `margins`, or find the best. The target is on the expected Pf, over the model error."""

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
        parts = [f"an error model of {test_count(self.error_model, problem):,} results"]
        if searches:
            parts.append(f"{searches} {'search' if searches == 1 else 'searches'} for the best margins")
        at_least = "" if self.target_cov is None else "at least "
        parts.append(f"{at_least}{self.realisations:,} futures")
        return "; ".join(parts)

    def solve(self, problem: Problem, run: Run) -> Result:
        return Study(self, problem, run).result()
