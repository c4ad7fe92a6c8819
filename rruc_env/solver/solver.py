"""One problem's solver: chooses the back end, keeps the warm start, and checks every result."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from rruc_env.data.arrays import EMPTY, Bools, Floats
from rruc_env.data.errors import InputError
from rruc_env.equations.kernels import Model
from rruc_env.equations.packed import packed
from rruc_env.equations.problem import Problem
from rruc_env.solver import entry, ipopt, parallel, starts
from rruc_env.solver.interior_point import MAX_ITERATIONS, Scratch
from rruc_env.solver.kkt import build_kkt
from rruc_env.solver.steps import Point, System
from rruc_env.solver.witness import Losses, Search

Backend = Literal["auto", "fast", "ipopt"]
RESIDUAL_TOLERANCE_PU = 1e-5
"""No result is accepted with a larger error in any balance or limit: 0.001 MW on a 100 MVA base."""
_WARM_ITERATIONS = 50
_HOPEFUL_ITERATIONS = 150
"""For a cold start without slack, which may have no solution."""
_NO_LOSS = packed(Losses.of([{}], [-1]))
_NO_SEARCH = _NO_LOSS, np.zeros((0, 0)), np.zeros(0, dtype=bool)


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
        # Zeros, as recycled memory could show an agent the scored days. They take no room until written.
        like = problem.model.load, problem.model.limit, self._kkt.factor.values, problem.without_slack.limit
        scratch = (np.zeros(len(array)) for array in like)
        small = System(*(getattr(self._small[0], name) for name in System._fields))
        self._search = packed(
            Search(small, problem.model, problem.lower, problem.upper, problem.numbers, *scratch)
        )

    def _work(self, model: Model) -> tuple[System, Scratch]:
        free = self.problem.free[: len(model.cost)]
        system = System(model, self._kkt, free, np.zeros_like(model.limit), np.zeros_like(model.cost))
        sparing = model is self.problem.without_slack or len(self.problem.gates) > 0
        return packed(system), packed(Scratch.of(model, sparing=sparing))

    def work_in(self, other: "Solver") -> None:
        """Use the arrays of a solver of the same problem. Each solve refills them, so no result changes."""
        self.problem, self._kkt, self._search = other.problem, other._kkt, other._search
        self._whole, self._small = other._whole, other._small

    def __getstate__(self) -> tuple[Problem, Backend, SolverStats, Point | None]:
        return self.problem, self.backend, self.stats, self.warm

    def __setstate__(self, state: tuple[Problem, Backend, SolverStats, Point | None]) -> None:
        Solver.__init__(self, *state[:3])
        self.warm = state[3]

    def solve(self, *, warm: bool = False) -> Solution:
        """Solve the problem as it now stands, from the last solution if `warm` and there is one."""
        if warm and (last := self.warm) is not None:
            needed_slack = last.x[self.problem.slack].max() > RESIDUAL_TOLERANCE_PU
            if quick := self._attempt(last, needed_slack):
                return quick
        if len(self.problem.gates) and self.backend != "ipopt" and (quick := self._attempt(None, False)):
            return quick  # a relaxation has all units to choose from, so it seldom needs slack
        self.stats.solves += 1
        methods = {"auto": (self._fast, self._ipopt), "fast": (self._fast,), "ipopt": (self._ipopt,)}
        for method in methods[self.backend]:
            if (solution := self._check(*method(None))).solved:
                break
        self.stats.failures += not solution.solved
        return solution

    def solve_without_slack(self, start: Point) -> Solution | None:
        """The solution, from an earlier one, if it is soon found and needs no slack."""
        solution = self._attempt(start, with_slack=False)
        slack = solution.x[self.problem.slack] if solution else EMPTY
        return None if np.count_nonzero(slack > RESIDUAL_TOLERANCE_PU) else solution

    def _attempt(self, start: Point | None, with_slack: bool) -> Solution | None:
        self.stats.solves += 1
        solution = self._check(
            *(self._ipopt(start) if self.backend == "ipopt" else self._fast(start, with_slack))
        )
        return solution if solution.solved else None

    def find_witness(self, near: Floats | None) -> Floats | None:
        """A checked point that needs no slack, sought from `near`. None if only a solve can tell."""
        points = np.array([self.problem.cold_start() if near is None else near])
        return points[0] if self.find_witnesses(points, _NO_LOSS)[0] else None

    def find_witnesses(self, points: Floats, losses: Losses) -> Bools:
        """Move each of the equal `points` to a witness under its loss. Returns where that succeeded."""
        problem, found = self.problem, np.zeros(len(points), dtype=bool)
        if self.backend != "ipopt":
            problem.fix_bounds()
            entry.run(*self._small, 0, EMPTY, self._search, packed(losses), points, found)
            self.stats.witnesses += int(np.count_nonzero(found))
        return found

    def _fast(self, start: Point | None, with_slack: bool = True) -> tuple[Point, bool, int]:
        problem, slack = self.problem, self.problem.slack
        problem.fix_bounds()
        point = starts.cold(problem, with_slack=with_slack) if start is None else starts.warm(problem, start)
        small = not with_slack and problem.free[slack.start]
        system, scratch = self._small if small else self._whole
        for part, values in zip(scratch.first.point, point, strict=True):
            part[:] = values[: len(part)]
        limit = _WARM_ITERATIONS if start else MAX_ITERATIONS if with_slack else _HOPEFUL_ITERATIONS
        cost = problem.model.cost[slack] if small else EMPTY
        factor = self._kkt.factor
        with parallel.second_thread(factor) if parallel.wanted(factor) else nullcontext():
            result = entry.run(system, scratch, limit, cost, self._search, *_NO_SEARCH)
        point.x[slack] = 0.0
        for part, values in zip(scratch.first.point, point, strict=True):
            values[: len(part)] = part
        return point, *result

    def _ipopt(self, start: Point | None) -> tuple[Point, bool, int]:
        self.stats.fallbacks += self.backend == "auto"
        return ipopt.solve(self.problem, start)

    def _check(self, point: Point, converged: bool, iterations: int) -> Solution:
        x = np.minimum(np.maximum(point.x, self.problem.lower), self.problem.upper)
        objective, balance, slack = self.problem.residuals(x)
        errors = np.concatenate([abs(balance), -slack])
        within = np.count_nonzero(errors <= RESIDUAL_TOLERANCE_PU) == len(errors)  # NaN is not
        solved = bool(converged and within)
        self.stats.iterations += iterations
        self.warm = point if solved else None
        return Solution(x, point.price, objective, solved)
