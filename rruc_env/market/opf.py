"""A plain AC optimal power flow: the case's own load, every unit on, no slack."""

from typing import NamedTuple

from rruc_env.data.case import Case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.dispatch import Dispatch, read_dispatch
from rruc_env.solver.interior_point import FINAL_BARRIER
from rruc_env.solver.solver import Backend, Solver, SolverStats

_RELATIVE_GAP = 1e-4


class OPFResult(NamedTuple):
    dispatch: Dispatch
    """Meaningful only if `dispatch.solved`."""
    cost_per_hour: float
    stats: SolverStats


def solve_opf(case: Case, solver: Backend = "auto") -> OPFResult:
    """The cheapest dispatch on the case's own cost curves. Batteries stand idle."""
    units, problem = case.units, Problem(case, [build_network(case)])
    problem.set_load(case.buses.load_p_mw, case.buses.load_q_mvar)
    problem.set_outputs(units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar)
    engine = Solver(problem, solver)

    def solve(magnification: float) -> OPFResult:
        problem.set_unit_costs(magnification)
        dispatch = read_dispatch(problem, engine.solve())
        cost = float(units.hourly_cost(dispatch.p_mw).sum())
        return OPFResult(dispatch._replace(lmp=dispatch.lmp / magnification), cost, engine.stats)

    result = solve(1.0)
    # The solver's gap is absolute, so a case that costs next to nothing is solved again in smaller money.
    gap = FINAL_BARRIER * COST_UNIT * len(problem.model.limit) / max(abs(result.cost_per_hour), 1e-3)
    if result.dispatch.solved and gap > _RELATIVE_GAP:
        finer = solve(gap / _RELATIVE_GAP)
        return finer if finer.dispatch.solved else result
    return result
