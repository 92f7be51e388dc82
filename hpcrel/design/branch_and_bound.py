"""Whole numbers and catalogue sizes, by branch and bound (Land and Doig 1960; Gupta and Ravindran 1985).

A node is the continuous problem within narrower bounds, and its optimum bounds the cost of every admissible design in
them. Any optimiser of this package becomes one for discrete designs by solving its subproblems here.
"""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.notices import Notice
from hpcrel.design.slsqp import Optimum
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.model.design_variable import DesignVariable

# Nodes that are solved at a time. It is the same on any number of ranks, and so is the tree.
WAVE = 16
MOST_NODES = 4000
# So few combinations are all tried, which asks nothing of the model between the admissible values.
FEW_COMBINATIONS = 64
# A value within this share of its scale of an admissible one is taken for it, and costs within this share are equal.
NEAR, SAME_COST = 1e-6, 1e-9
# The next size lies far off, where a model of the index may err by this share of its change. So it is tried in doubt.
OPTIMISM = 0.15
CUT_SHORT = "branching-cut-short"

# The bounds of each discrete variable.
Box = Mapping[str, tuple[float, float]]


class Solve(Protocol):
    """A continuous optimiser, from the design of the space."""

    def __call__(self, space: Space, /, *, restarts: int = ..., nudge: bool = ...) -> Optimum: ...


class _Continuous(DesignVariable):
    """It keeps the stated variable's scale, on which the optimiser's tolerances and the steps of differences rest."""

    stated_scale: float

    @property
    def scale(self) -> float:
        return self.stated_scale


@dataclass(frozen=True)
class _Node:
    """`bound` is the cost of its parent's optimum, which is its `start`."""

    box: Box
    start: Mapping[str, float]
    bound: float = -math.inf
    depth: int = 0

    @property
    def is_leaf(self) -> bool:
        return all(lower == upper for lower, upper in self.box.values())


def relaxed(space: Space, box: Box | None = None) -> Space:
    """The same space with continuous design variables, by default between their least and greatest values."""
    problem = space.problem
    design = dict(space.design)
    variables = dict(problem.design)
    for name, (lower, upper) in (box or _whole_box(space)).items():
        design[name] = min(max(design[name], lower), upper)
        scale = problem.design[name].scale
        variables[name] = _Continuous.model_construct(start=design[name], lower=lower, upper=upper, stated_scale=scale)
    evaluator = copy.copy(space.evaluator)
    evaluator.problem = problem.model_copy(update={"design": variables})
    return Space(evaluator, design, space.pinned, space.replaced, space.fixed)


def is_discrete(space: Space) -> bool:
    return any(variable.is_discrete for variable in space.problem.design.values())


def least_admissible(space: Space, name: str, solve: Solve) -> Optimum:
    """What `solve` finds, with admissible values only. It is one unit of work, called `name`."""
    if is_discrete(space):
        return branch_and_bound(space, solve)
    return space.run.map(name, lambda _: solve(space), 1)[0]


def branch_and_bound(space: Space, solve: Solve) -> Optimum:
    return space.run.step("branch and bound", lambda: _Tree(space, solve).search())


def _whole_box(space: Space) -> Box:
    return {name: variable.extent for name, variable in space.problem.design.items() if variable.is_discrete}


class _Tree:
    def __init__(self, space: Space, solve: Solve) -> None:
        assert space.problem.objective is not None
        self.space = space
        self.solve = solve
        self.sign = space.problem.objective.sign
        self.variables = {name: space.problem.design[name] for name in _whole_box(space)}
        self.best: Optimum | None = None
        self.is_complete = True

    def search(self) -> Optimum:
        waiting = self._roots()
        prices = self.space.run.step("prices", self._prices)
        nearest = self.space.design
        solved = 0
        while waiting and solved < MOST_NODES:
            wave = _next_wave(waiting)
            found = self.space.run.map("nodes", partial(self._solve_node, wave), len(wave))
            solved += len(wave)
            for node, optimum in zip(wave, found, strict=True):
                if optimum and not node.depth and not node.is_leaf:
                    nearest = optimum.design
                waiting += self._children(node, optimum, prices)
            waiting = [node for node in waiting if self._may_improve(node.bound)]
        if self.best is None:
            return self._without_design(nearest, is_settled=self.is_complete and not waiting)
        return self.best.noting(*self._cut_short(self.best, waiting))

    def _roots(self) -> list[_Node]:
        start = self.space.design
        is_cheap = not self.space.evaluator.costly
        if is_cheap and math.prod(variable.count for variable in self.variables.values()) <= FEW_COMBINATIONS:
            combinations = itertools.product(*(variable.admissible() for variable in self.variables.values()))
            return [_Node(_fixed(dict(zip(self.variables, values, strict=True))), start) for values in combinations]
        # The start is often the last cycle's answer, and then prunes most of the tree.
        return [_Node(_whole_box(self.space), start), _Node(_fixed(self._rounded(start)), start)]

    def _prices(self) -> dict[str, float]:
        """What a unit of each variable does to the cost; where that is nothing, a little for each of its scales."""
        assert self.space.problem.objective is not None
        slopes = self.space.design_gradients([Part("formula", self.space.problem.objective.formula)], None)[1]
        stated = dict(zip(self.space.design, abs(slopes[0, :, 0]).tolist(), strict=True))
        known = {name: stated[name] if math.isfinite(stated[name]) else 0.0 for name in self.variables}
        least = max(known[name] * variable.scale for name, variable in self.variables.items()) / 100 or 1.0
        return {name: max(known[name], least / variable.scale) for name, variable in self.variables.items()}

    def _solve_node(self, wave: list[_Node], unit: int) -> Optimum | None:
        node = wave[unit]
        space = relaxed(self.space.at(node.start), node.box)
        is_fixed = node.is_leaf and len(node.box) == len(space.design)
        try:
            if not node.depth and not node.is_leaf:
                return self.solve(space)
            return self.solve(space, restarts=0 if is_fixed else 1, nudge=False)
        except (InputError, ModelError):
            # A law or the model may be undefined at the smallest sizes, which says nothing against the others.
            if not node.is_leaf and not node.depth:
                raise
            return None

    def _may_improve(self, bound: float) -> bool:
        return self.best is None or bound < self.sign * self.best.objective - SAME_COST * abs(self.best.objective)

    def _children(self, node: _Node, optimum: Optimum | None, prices: Mapping[str, float]) -> list[_Node]:
        if optimum is None or optimum.status == "infeasible":
            return []
        is_solved = optimum.status == "converged"
        bound = self.sign * optimum.objective if is_solved else node.bound
        if not self._may_improve(bound):
            return []
        if node.is_leaf:
            self.is_complete &= is_solved
            if is_solved:
                self.best = optimum
            return []
        design = optimum.design
        child = partial(_Node, start=design, bound=bound, depth=node.depth + 1)
        rounded = self._rounded(design)
        gaps = {name: abs(design[name] - rounded[name]) for name in self.variables}
        if between := [name for name, gap in gaps.items() if gap > NEAR * self.variables[name].scale]:
            name = max(between, key=lambda name: gaps[name] * prices[name])
            below, above = self.variables[name].around(design[name])
            lower, upper = node.box[name]
            return [child({**node.box, name: ends}) for ends in ((above, upper), (lower, below))]
        # An admissible optimum that was not solved cleanly bounds nothing, so the rest of its box is left unproven.
        self.is_complete &= is_solved
        return [child(_fixed(rounded))]

    def _rounded(self, design: Mapping[str, float]) -> dict[str, float]:
        return {name: variable.nearest(design[name]) for name, variable in self.variables.items()}

    def _without_design(self, near: Mapping[str, float], is_settled: bool) -> Optimum:
        """An admissible design to show, beside the continuous optimum."""
        space = relaxed(self.space.at(near), _fixed(self._rounded(near)))
        shown = self.space.run.map("nearest", lambda _: self.solve(space, restarts=0, nudge=False), 1)[0]
        if shown.status == "converged":
            return shown
        return shown.replace(status="infeasible" if is_settled else "not-converged")

    def _cut_short(self, best: Optimum, waiting: list[_Node]) -> list[Notice]:
        if not waiting:
            return []
        saving = self.sign * best.objective - min(node.bound for node in waiting)
        text = f"branch and bound ended after {MOST_NODES:,} nodes; a design may be better by up to {saving:.3g}"
        return [Notice(CUT_SHORT, text, about=", ".join(self.variables))]


def _fixed(values: Mapping[str, float]) -> Box:
    return {name: (value, value) for name, value in values.items()}


def _next_wave(waiting: list[_Node]) -> list[_Node]:
    """Takes the lowest bounds, which prove the optimum, and the deepest nodes, which soon give a design to beat."""
    waiting.sort(key=lambda node: (-node.depth, node.bound))
    wave = waiting[:2]
    waiting[:] = sorted(waiting[2:], key=lambda node: node.bound)
    wave += waiting[: WAVE - 2]
    del waiting[: WAVE - 2]
    return wave
