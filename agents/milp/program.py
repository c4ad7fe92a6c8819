"""A mixed-integer program on HiGHS, written as sparse matrices that map its variables to quantities."""

import math
from collections.abc import Mapping

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.layout import Blocks

Linear = sp.csr_array
"""Quantities, one to a row, as linear functions of the variables. The first variable is fixed at 1."""

_DOLLARS = 1000.0  # in one unit of HiGHS's objective
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 10,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}
"""The problems are small and many, so what HiGHS does to prepare for a long search does not pay."""


def times(factors: ArrayLike, linear: Linear) -> Linear:
    """Each quantity times its factor."""
    scaled = linear.data * np.repeat(np.ravel(factors), np.diff(linear.indptr))
    return Linear((scaled, linear.indices.copy(), linear.indptr.copy()), linear.shape)


def weighted(weights: Floats, blocks: Ints, linear: Linear) -> Linear:
    """For each row of weights, the weighted sum of one block's quantities."""
    rows, width = weights.shape
    columns = (blocks[:, None] * width + np.arange(width)).ravel()
    return Linear((weights.ravel(), columns, np.arange(rows + 1) * width), (rows, linear.shape[0])) @ linear


class Program:
    """Minimises `cost`, in $, over named blocks of variables between `lower` and `upper`.

    No limit is in seconds, and the search uses one thread, so the same program gives the same answer.
    """

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes
        self.blocks = Blocks.of({"one": 1} | {name: math.prod(shape) for name, shape in shapes.items()})
        size = self.blocks.size
        self.cost, self.lower, self.upper = np.zeros(size), np.zeros(size), np.full(size, math.inf)
        self.lower[0] = self.upper[0] = 1.0
        self.solution, self._integer = self.lower.copy(), False
        self._highs, none = highspy.Highs(), np.zeros(0, dtype=np.int32)
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addCols(size, self.cost, self.lower, self.upper, 0, none, none, np.zeros(0))

    def __getitem__(self, name: str) -> Linear:
        index = self.blocks.index(name)
        return Linear((np.ones(len(index)), index, np.arange(len(index) + 1)), (len(index), len(self.cost)))

    def part(self, name: str, of: Floats) -> Floats:
        """One block of a vector, in its shape, as a view."""
        return of[self.blocks[name]].reshape(self._shapes[name])

    def constant(self, values: ArrayLike) -> Linear:
        """Quantities that depend on no choice."""
        flat = np.ravel(values).astype(float)
        return Linear((flat, np.zeros(len(flat), int), np.arange(len(flat) + 1)), (len(flat), len(self.cost)))

    def require(self, linear: Linear, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> None:
        """Keep these quantities from `low` to `high`."""
        rows = linear.shape[0]
        low, high = (np.full(rows, np.ravel(end), dtype=float) for end in (low, high))
        self._highs.addRows(rows, low, high, linear.nnz, linear.indptr[:-1], linear.indices, linear.data)

    def solve(
        self, integer: Ints | None = None, *, nodes: int = 0, gap: float = 0.0, start: Floats | None = None
    ) -> bool:
        """Solve with these variables whole, from `start` for them. False if no `solution` is found."""
        highs, size = self._highs, len(self.cost)
        every, kinds = np.arange(size, dtype=np.int32), np.zeros(size, dtype=np.uint8)
        highs.changeColsCost(size, every, self.cost / _DOLLARS)
        highs.changeColsBounds(size, every, self.lower, self.upper)
        if integer is not None:
            kinds[integer] = 1
        if kinds.any() or self._integer:
            highs.changeColsIntegrality(size, every, kinds)
            highs.clearSolver()
        self._integer = bool(kinds.any())
        if integer is not None and self._integer:
            highs.setOptionValue("mip_max_nodes", nodes)
            highs.setOptionValue("mip_rel_gap", gap)
            if start is not None:
                highs.setSolution(len(integer), integer.astype(np.int32), start.astype(np.float64))
        if highs.run() == highspy.HighsStatus.kError:  # another user of HiGHS has started more threads
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
        if found := highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            self.solution = np.array(highs.getSolution().col_value)
        return bool(found)
