"""Nested optimisation: a full reliability analysis at every design that the optimiser tries."""

from collections.abc import Mapping

from hpcrel.design.programming import Optimum, least_cost
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import Method


def nested(space: Space, method: Method, targets: Mapping[str, float]) -> Optimum:
    """From the design of `space`."""
    optimum = least_cost(space, lambda trial: method.margins(trial, targets), tolerance=1e-8, restarts=4)
    return optimum.replace(optimiser="nested")
