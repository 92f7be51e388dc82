"""Turn part of a graph into instructions for the formula kernel."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats, aligned_empty
from hpcrel.evaluation.graph import Graph
from hpcrel_kernels.operations import Op
from hpcrel_kernels.program import REGISTER, run_program


class Program:
    def __init__(self, graph: Graph, results: Sequence[int]) -> None:
        self.result_count = len(results)
        self.rows_needed = max(graph.rows_read(results), default=-1) + 1
        stores = defaultdict(list)
        for row, node in enumerate(results):
            stores[node].append(row)
        # Inputs and numbers are fetched just before their first use, so that few registers are live at a time.
        computed = [node for node in graph.ancestors(results) if graph.operands[node] or node in stores]
        order = list(dict.fromkeys(needed for node in computed for needed in (*graph.operands[node], node)))
        last_use = {used: node for node in order for used in (node, *graph.operands[node])}

        code: list[list[int]] = []
        numbers: list[float] = []
        register: dict[int, int] = {}
        free: list[int] = []
        for node in order:
            target = free.pop() if free else len(register)
            register[node] = target
            if node in graph.numbers:
                sources = [len(numbers)]
                numbers.append(graph.numbers[node])
            else:
                sources = (
                    [graph.rows[node]] if node in graph.rows else [register[used] for used in graph.operands[node]]
                )
            code.append([graph.operations[node], target, *(sources * 3)[:3]])
            code += [[Op.STORE, row, target, 0, 0] for row in stores.get(node, ())]
            free += [register.pop(used) for used in {*graph.operands[node], node} if last_use[used] == node]
        self._code = np.array(code, np.int64).reshape(-1, 5)
        self._numbers = np.array(numbers, np.float64)
        self._registers = aligned_empty(len(register) + len(free), REGISTER)

    def __call__(self, points: Floats) -> tuple[Floats, int]:
        """The results (results, n) at `points` (inputs, n), and how many of them are NaN."""
        assert len(points) >= self.rows_needed  # the kernel checks no bounds
        results = aligned_empty(self.result_count, points.shape[1])
        return results, run_program(self._code, self._numbers, self._registers, points, results)
