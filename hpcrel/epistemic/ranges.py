"""Parameters that are known only as ranges."""

from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.method import Method
from hpcrel.runtime.run import Run


def prepare(method: Method, problem: Problem, run: Run) -> tuple[Method, Space]:
    """The method to apply, and the problem at its starting design."""
    return method, Space(Evaluator(problem, run))
