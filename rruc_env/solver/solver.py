"""One problem's solver: chooses the back end, keeps the warm start, and checks every result."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.data.errors import InputError
from rruc_env.equations.problem import Problem
from rruc_env.solver import interior_point, ipopt, starts, witness
from rruc_env.solver.kkt import build_kkt
from rruc_env.solver.steps import Point, System

Backend = Literal["auto", "fast", "ipopt"]
RESIDUAL_TOLERANCE_PU = 1e-5
"""No result is accepted with a larger error in any balance or limit: 0.001 MW on a 100 MVA base."""
_COLD_ITERATIONS = 1000  # surplus power makes the problem concave, and a large grid then needs hundreds
_WARM_ITERATIONS = 50


@dataclass
class SolverStats:
    """Running totals, which several solvers may share."""

    solves: int = 0
    iterations: int = 0
    fallbacks: int = 0
    failures: int = 0
    witnesses: int = 0
    """Verdicts of "secure" that needed no solve."""


class Solution(NamedTuple):
    x: Floats
    price: Floats
    objective: float
    solved: bool


class Solver:
    def __init__(self, problem: Problem, backend: Backend = "auto", stats: SolverStats | None = None) -> None:
        if backend not in get_args(Backend):
            raise InputError(f"solver must be one of {', '.join(get_args(Backend))}, not {backend!r}")
        self.problem, self.backend, self.stats = problem, backend, stats or SolverStats()
        self.warm: Point | None = None
        self._kkt = build_kkt(problem)
        self._weight = np.zeros_like(problem.model.limit)

    def solve(self, *, warm: bool = False) -> Solution:
        """Solve the problem as it now stands, from the last solution if `warm` and there is one."""
        self.stats.solves += 1
        points = [self.warm, None] if warm and self.warm is not None else [None]
        attempts = [] if self.backend == "ipopt" else [(self._fast, start) for start in points]
        if self.backend != "fast":
            attempts += [(self._ipopt, start) for start in (points if self.backend == "ipopt" else [None])]
        for method, start in attempts:
            point, converged, iterations = method(start)
            self.stats.iterations += iterations
            solution = self._check(point, converged)
            if solution.solved:
                break
        self.stats.failures += not solution.solved
        self.warm = point if solution.solved else None
        return solution

    def find_witness(self, near: Floats | None) -> Floats | None:
        """A checked point that needs no slack, sought from `near`. None if only a solve can tell."""
        if self.backend == "ipopt":
            return None
        problem = self.problem
        x, free = problem.cold_start() if near is None else near.copy(), problem.fix_bounds()
        free[problem.slack] = 0.0
        system = System(problem.model, self._kkt, free, self._weight)
        if not witness.search(system, problem.lower, problem.upper, x):
            return None
        solution = self._check(Point(x, x, x, x), True)
        self.stats.witnesses += solution.solved
        return solution.x if solution.solved else None

    def _fast(self, start: Point | None) -> tuple[Point, bool, int]:
        problem = self.problem
        system = System(problem.model, self._kkt, problem.fix_bounds(), self._weight)
        point = starts.cold(problem) if start is None else starts.warm(problem, start)
        limit = _COLD_ITERATIONS if start is None else _WARM_ITERATIONS
        return point, *interior_point.minimise(system, point, limit)

    def _ipopt(self, start: Point | None) -> tuple[Point, bool, int]:
        self.stats.fallbacks += self.backend == "auto"
        return ipopt.solve(self.problem, start)

    def _check(self, point: Point, converged: bool) -> Solution:
        x = np.minimum(np.maximum(point.x, self.problem.lower), self.problem.upper)
        objective, balance, slack = self.problem.residuals(x)
        within = abs(balance).max() <= RESIDUAL_TOLERANCE_PU >= -slack.min()
        return Solution(x, point.price, objective, bool(converged and within))
