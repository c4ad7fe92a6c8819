"""Why the numeric factorisation is the project's own: python scripts/benchmarks/factorisation.py

Times QDLDL's scalar routine on the solver's Newton system, beside whole iterations of the fast solver.
"""

import time
import timeit
from typing import Any

import numpy as np
import qdldl
from scipy.sparse import block_array, coo_array, diags_array, eye_array, triu

from rruc_env import read_case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.solver.solver import Solver
from rruc_env.tiling import tile


def compare(buses: int) -> str:
    case = tile(read_case("ornl100"), buses)
    units, problem = case.units, Problem(case, [build_network(case)])
    problem.set_load(case.buses.load_p_mw, case.buses.load_q_mvar)
    problem.set_outputs(units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar)
    problem.set_energy_cost(units.cost_a, units.cost_b)
    problem.set_slack_prices(1e4, 1e4, 1e4)
    solver, model = Solver(problem, "fast"), problem.model
    solver.solve()
    iterations = solver.stats.iterations
    ours = min(timeit.repeat(solver.solve, timer=time.process_time, number=1, repeat=20)) / iterations

    hessian, balance, limits = (
        coo_array((value, (row, col)), shape=(rows, problem.size))
        for (row, col, value), rows in (
            (model.hessian, problem.size),
            (model.balance_jacobian, len(model.load)),
            (model.limit_jacobian, len(model.limit)),
        )
    )
    top = hessian + hessian.T + limits.T @ limits + eye_array(problem.size)
    corner = diags_array(np.full(len(model.load), -1e-8))
    parts: Any = [[top, balance.T], [balance, corner]]
    matrix = triu(block_array(parts)).tocsc()
    side = np.ones(matrix.shape[0])
    library = qdldl.Solver(matrix, upper=True)

    def linear_algebra() -> None:
        library.update(matrix, upper=True)
        library.factors()  # the only way to read the inertia
        library.solve(side)
        library.solve(side)

    theirs = min(timeit.repeat(linear_algebra, timer=time.process_time, number=1, repeat=20))
    return f"{buses} buses: QDLDL's factorisation and two solves take {theirs / ours:.1f}× a whole iteration"


if __name__ == "__main__":
    print(compare(100), compare(1000), sep="\n")
