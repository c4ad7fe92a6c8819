"""One problem's solver: chooses the back end, keeps the warm start, and checks every result."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from rruc_env.data.arrays import EMPTY, Bools, Floats
from rruc_env.data.errors import InputError
from rruc_env.equations.kernels import Model
from rruc_env.equations.packed import packed
from rruc_env.equations.problem import Problem
from rruc_env.solver import interior_point, ipopt, starts, witness
from rruc_env.solver.interior_point import MAX_ITERATIONS, Scratch
from rruc_env.solver.kkt import build_kkt
from rruc_env.solver.steps import Point, System
from rruc_env.solver.witness import Losses, Search

Backend = Literal["auto", "fast", "ipopt"]
RESIDUAL_TOLERANCE_PU = 1e-5
"""No result is accepted with a larger error in any balance or limit: 0.001 MW on a 100 MVA base."""
_WARM_ITERATIONS = 50
_NO_LOSS = Losses(np.zeros((1, 0), dtype=int), np.zeros((1, 0)))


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
        self._whole, self._small = (self._work(model) for model in (problem.model, problem.without_slack))
        residuals = np.empty_like(problem.model.load), np.empty_like(problem.model.limit)
        small = System(*(getattr(self._small[0], name) for name in System._fields))
        self._search = packed(
            Search(small, problem.model, problem.lower, problem.upper, problem.numbers, *residuals)
        )

    def _work(self, model: Model) -> tuple[System, Scratch]:
        free = self.problem.free[: len(model.cost)]
        system = System(model, self._kkt, free, np.empty_like(model.limit), np.empty_like(model.cost))
        return packed(system), packed(Scratch.of(model))

    def __getstate__(self) -> tuple[Problem, Backend, SolverStats, Point | None]:
        return self.problem, self.backend, self.stats, self.warm

    def __setstate__(self, state: tuple[Problem, Backend, SolverStats, Point | None]) -> None:
        Solver.__init__(self, *state[:3])
        self.warm = state[3]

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
        points = np.array([self.problem.cold_start() if near is None else near])
        return points[0] if self.find_witnesses(points, _NO_LOSS)[0] else None

    def find_witnesses(self, points: Floats, losses: Losses) -> Bools:
        """Move each of the `points` to a witness under its loss. Returns where that succeeded."""
        problem, found = self.problem, np.zeros(len(points), dtype=bool)
        if self.backend != "ipopt":
            problem.fix_bounds()
            witness.search(self._search, losses, points, found)
            self.stats.witnesses += int(np.count_nonzero(found))
        return found

    def _fast(self, start: Point | None) -> tuple[Point, bool, int]:
        problem, slack = self.problem, self.problem.slack
        problem.fix_bounds()
        point = starts.cold(problem) if start is None else starts.warm(problem, start)
        # A solution without slack is usually followed by another, so the smaller problem is tried.
        small = (
            start is not None and problem.free[slack.start] and start.x[slack].max() < RESIDUAL_TOLERANCE_PU
        )
        system, scratch = self._small if small else self._whole
        for part, values in zip(scratch.first.point, point, strict=True):
            part[:] = values[: len(part)]
        limit = MAX_ITERATIONS if start is None else _WARM_ITERATIONS
        result = interior_point.minimise(
            system, scratch, limit, problem.model.cost[slack] if small else EMPTY
        )
        point.x[slack] = 0.0
        for part, values in zip(scratch.first.point, point, strict=True):
            values[: len(part)] = part
        return point, *result

    def _ipopt(self, start: Point | None) -> tuple[Point, bool, int]:
        self.stats.fallbacks += self.backend == "auto"
        return ipopt.solve(self.problem, start)

    def _check(self, point: Point, converged: bool) -> Solution:
        x = np.minimum(np.maximum(point.x, self.problem.lower), self.problem.upper)
        objective, balance, slack = self.problem.residuals(x)
        within = abs(balance).max() <= RESIDUAL_TOLERANCE_PU >= -slack.min()
        return Solution(x, point.price, objective, bool(converged and within))
