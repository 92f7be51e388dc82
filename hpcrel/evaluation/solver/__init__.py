"""`[solvers.NAME]`: a program, or a costly Python function, of which one run gives several named outputs."""

from hpcrel.evaluation.solver.solver import Solver

__all__ = ["Solver"]
