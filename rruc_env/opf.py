"""A plain AC optimal power flow: the case's own load, every unit on, no slack."""

from typing import NamedTuple

from rruc_env.case import Case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.market.dispatch import Dispatch, read_dispatch
from rruc_env.solver.solver import Backend, Solver, SolverStats


class OPFResult(NamedTuple):
    dispatch: Dispatch
    """Meaningful only if `dispatch.solved`."""
    cost_per_hour: float
    stats: SolverStats


def solve_opf(case: Case, solver: Backend = "auto") -> OPFResult:
    units, problem = case.units, Problem(case, [build_network(case)])
    problem.set_load(case.buses.load_p_mw, case.buses.load_q_mvar)
    problem.set_outputs(units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar)
    problem.set_energy_cost(units.cost_a, units.cost_b)
    stats = SolverStats()
    dispatch = read_dispatch(problem, Solver(problem, solver, stats).solve())
    return OPFResult(dispatch, float(units.hourly_cost(dispatch.p_mw).sum()), stats)
