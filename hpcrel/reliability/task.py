"""A task: a question about a problem, answered with a reliability method."""

from collections.abc import Set
from typing import ClassVar

from pydantic import InstanceOf

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Settings
from hpcrel.model.features import Refusals, refuse
from hpcrel.model.limit_state import Target
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import Proposal, SurrogateUse
from hpcrel.runtime.run import Run


class Task(Settings):
    """Its fields and its method's are the keys of a job's `[analysis]` table."""

    name: ClassVar[str]
    default_method: ClassVar[str] = "form"
    refuses: ClassVar[Refusals] = {}
    # Whether all that it computes goes through a method that `prepare` has made conditional on the evidence.
    takes_evidence: ClassVar[bool] = False
    # Whether its estimates come with each variable's influence.
    gives_influence: ClassVar[bool] = False
    method: InstanceOf[Method]

    @property
    def divisible(self) -> bool:
        """Whether the task has long parallel loops of its own."""
        return self.method.divisible

    def check(self, problem: Problem) -> None:
        """Refuse, before any work, a problem that the task cannot treat."""
        refuse(problem, self.refuses, f'task "{self.name}"')
        if problem.evidence:
            self._check_evidence(problem)
        self.method.check(problem)

    def _check_evidence(self, problem: Problem) -> None:
        if not self.takes_evidence:
            raise InputError(f'task "{self.name}" cannot take it; "reliability" and "optimize" can', "evidence")
        if problem.names_of("random") != tuple(problem.variables):
            raise InputError("it updates laws of probability, so every variable needs one", "evidence")
        if self.method.approximate and not self.method.corrected:
            raise InputError(
                f'method "{self.method.name}" cannot take it; leave the method out, or use "auto"', "evidence"
            )

    def work(self, problem: Problem) -> str:
        """The size of the work, in words."""
        return self.method.work(problem)

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        """Where the task will look at a surrogate. Undeclared, that is anywhere, and its result is unconfirmed."""
        return SurrogateUse()

    def proposals(self, result: Result) -> list[Proposal]:
        """The designs of an optimum to confirm on the true model, the result's own first."""
        return [Proposal("optimum", result.design, result.limit_states)]

    def with_unconfirmed(self, result: Result, labels: Set[str]) -> Result:
        """The result with these proposals marked. Its own status is set afterwards."""
        return result

    def solve(self, problem: Problem, run: Run) -> Result:
        """The limit states' notices and the count of model runs are added to the result afterwards."""
        raise NotImplementedError


class TargetedTask(Task, Target):
    def targets(self, problem: Problem) -> dict[str, float]:
        """The required index of each event that has one. A member of a system has only the target that it states."""
        members = {member for system in problem.systems.values() for member in system.members}
        found = {
            event: problem.required_beta(event) or (None if event in members else self.required_beta)
            for event in problem.events
        }
        return {event: beta for event, beta in found.items() if beta is not None}

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(targets=self.targets(problem))

    def exempt_from_targets(self, problem: Problem) -> tuple[str, ...]:
        return ()

    def require_targets(self, problem: Problem) -> dict[str, float]:
        targets = self.targets(problem)
        exempt = {member for system in problem.systems.values() for member in system.members}
        exempt.update(self.exempt_from_targets(problem))
        for event in problem.events:
            if event not in targets and event not in exempt:
                raise InputError(
                    f"{event} has no target; give target_beta, target_pf or target_reliability", "analysis"
                )
        return targets
