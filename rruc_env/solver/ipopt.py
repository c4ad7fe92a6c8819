"""Ipopt, through cyipopt, on the same compiled equations."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.threads import threads
from rruc_env.equations.kernels import FAR, differentiate, evaluate
from rruc_env.equations.problem import Problem
from rruc_env.solver.steps import Point

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "bound_relax_factor": 0.0,  # y must not pass below 0
    "max_iter": 1000,
}
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "mu_init": 1e-5,
}


class _Callbacks:
    """The problem in cyipopt's terms: balances, then the limit rows that are neither bounds nor absent."""

    def __init__(self, problem: Problem) -> None:
        self.model = model = problem.packed
        self.rows = np.union1d(np.flatnonzero(model.limit[: problem.cap_rows.start] < FAR), problem.gate_rows)
        self.entries = np.isin(model.limit_jacobian.row, self.rows)
        self.balance, self.limits = np.zeros_like(model.load), np.zeros_like(model.limit)
        self.iterations = 0

    def objective(self, x: Floats) -> float:
        return evaluate(self.model, x, self.balance, self.limits)

    def constraints(self, x: Floats) -> Floats:
        self.objective(x)
        return np.r_[self.balance, self.limits[self.rows]]

    def split(self, multipliers: Floats) -> tuple[Floats, Floats]:
        multiplier = np.zeros_like(self.limits)
        multiplier[self.rows] = multipliers[len(self.balance) :]
        return multipliers[: len(self.balance)].copy(), multiplier

    def gradient(self, x: Floats) -> Floats:
        gradient = np.empty_like(x)
        differentiate(self.model, x, 1.0, self.balance, self.limits, gradient)  # the Hessian goes unused
        return gradient

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        balance, limits = self.model.balance_jacobian, self.model.limit_jacobian
        rows = len(self.balance) + np.searchsorted(self.rows, limits.row[self.entries])
        return np.r_[balance.row, rows], np.r_[balance.col, limits.col[self.entries]]

    def jacobian(self, x: Floats) -> Floats:
        self.gradient(x)
        return np.r_[self.model.balance_jacobian.value, self.model.limit_jacobian.value[self.entries]]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        row, col, _ = self.model.hessian
        return np.maximum(row, col), np.minimum(row, col)

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        differentiate(self.model, x, weight, *self.split(multipliers), np.empty_like(x))
        return self.model.hessian.value.copy()

    def intermediate(self, _mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration


@cache
def _thread_pools() -> ThreadpoolController:
    import cyipopt  # noqa: F401  (loads the BLAS that is to be found)

    return ThreadpoolController()


def solve(problem: Problem, warm: Point | None) -> tuple[Point, bool, int]:
    """Returns the last iterate, whether Ipopt converged, and its iterations.

    Its BLAS gets one thread unless RRUC_THREADS is set: more only contend, above all among parallel copies.
    """
    with _thread_pools().limit(limits=threads(1)):
        return _solve(problem, warm)


def _solve(problem: Problem, warm: Point | None) -> tuple[Point, bool, int]:
    import cyipopt

    calls = _Callbacks(problem)
    zeros, limit = np.zeros_like(calls.balance), problem.model.limit[calls.rows]
    floored, capped = problem.floored, problem.capped
    nlp = cyipopt.Problem(
        n=problem.size,
        m=len(zeros) + len(limit),
        problem_obj=calls,
        lb=problem.lower,
        ub=np.where(problem.fix_bounds(), problem.upper, problem.lower),
        cl=np.r_[zeros, np.full_like(limit, -np.inf)],
        cu=np.r_[zeros, limit],
    )
    for name, value in (_OPTIONS if warm is None else _OPTIONS | _WARM_OPTIONS).items():
        nlp.add_option(name, value)
    if warm is None:
        x, result = nlp.solve(problem.cold_start())
    else:
        below, above = np.zeros((2, problem.size))
        below[floored], above[capped] = warm.multiplier[problem.floor_rows], warm.multiplier[problem.cap_rows]
        multipliers = np.r_[warm.price, warm.multiplier[calls.rows]]
        duals = map(list, (multipliers, below, above))  # cyipopt 1.5 compares them with []
        x, result = nlp.solve(problem.within_bounds(warm.x, 1e-3), *duals)
    price, multiplier = calls.split(result["mult_g"])
    multiplier[problem.floor_rows] += result["mult_x_L"][floored]
    multiplier[problem.cap_rows] += result["mult_x_U"][capped]
    calls.objective(x)
    point = Point(x, price, problem.model.limit - calls.limits, multiplier)
    return point, result["status"] in (0, 1), calls.iterations
