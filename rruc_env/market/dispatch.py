"""The period's AC optimal power flow, with priced slack at every bus."""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import EMPTY, Floats
from rruc_env.data.case import Case
from rruc_env.data.settings import Prices
from rruc_env.equations.kernels import branch_flows
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.fleet import Plan
from rruc_env.market.scenarios import Scenario
from rruc_env.market.storage import Batteries, Mode, storage_output
from rruc_env.solver.solver import Backend, Solution, Solver, SolverStats
from rruc_env.solver.steps import Point

SLACK_TOLERANCE_MW = 1e-3
"""Slack below this at a bus is the solver's residue: it is neither billed nor a violation."""
_NEAR_PU = 2e-3
"""Where prices are 0, the barrier holds a voltage this far from a limit that all but binds."""
_NEGATIVE_SHARE, _NEGLIGIBLE_PER_MWH = 0.2, 0.05
"""A price is clearly negative below minus the sum of this share of the mean price, and this much."""


class Dispatch(NamedTuple):
    solved: bool
    p_mw: Floats
    q_mvar: Floats
    vm_pu: Floats
    va_deg: Floats
    lmp: Floats
    slack_p_mw: Floats
    """Per bus: positive is shed, negative is surplus."""
    slack_q_mvar: Floats
    flow_p_mw: Floats
    """Into each branch at its from end."""
    flow_mva: Floats
    """At the more loaded end of each branch."""
    storage_p_mw: Floats = EMPTY
    """Per battery: positive when discharging."""
    storage_q_mvar: Floats = EMPTY

    @property
    def feasible(self) -> bool:
        return self.solved and not (np.count_nonzero(self.slack_p_mw) or np.count_nonzero(self.slack_q_mvar))


def significant_slack(problem: Problem, x: Floats) -> Floats:
    if not np.count_nonzero(x[problem.slack]):
        return np.zeros((2, problem.buses))
    slack = problem.net_slack(x)
    return np.where(abs(slack) > SLACK_TOLERANCE_MW, slack, 0.0)


def read_dispatch(problem: Problem, solution: Solution) -> Dispatch:
    """A one-scenario solution in the case's units."""
    base, network, x = problem.case.base_mva, problem.model.network, solution.x
    va, vm = x[problem.va], x[problem.vm]
    flows = np.empty((len(network.fr), 4))
    branch_flows(problem.packed_network, va, vm, flows)
    flows *= base
    slack, mva = significant_slack(problem, x), abs(flows.view(complex))
    storage_p, storage_q = storage_output(problem, x) if len(problem.case.storage) else (EMPTY, EMPTY)
    return Dispatch(
        solved=solution.solved,
        p_mw=problem.output_mw(x),
        q_mvar=x[problem.q] * base,
        vm_pu=vm,
        va_deg=np.degrees(va - va.take(network.reference)),
        lmp=solution.price[: len(va)] * (COST_UNIT / base),
        slack_p_mw=slack[0],
        slack_q_mvar=slack[1],
        flow_p_mw=flows[:, 0].copy(),
        flow_mva=np.maximum(mva[:, 0], mva[:, 1]),
        storage_p_mw=storage_p,
        storage_q_mvar=storage_q,
    )


def _rewards_no_waste(problem: Problem, solution: Solution) -> bool:
    """Whether no price, real or reactive, is clearly negative.

    Where one is, it pays to raise losses. That is concave, and the problem then has several local optima.
    """
    real = solution.price[: problem.buses]
    margin = (
        _NEGATIVE_SHARE * real.sum() / len(real) + _NEGLIGIBLE_PER_MWH * problem.case.base_mva / COST_UNIT
    )
    return bool(solution.price.min() > -margin)


def _at_lowest_voltage(problem: Problem, solution: Solution) -> bool:
    """A grid with reactive power to spare lowers voltages to absorb it, and may have a choice of which."""
    return bool((solution.x[problem.vm] - problem.lower[problem.vm]).min() < _NEAR_PU)


class Dispatcher:
    """Clears the units that are on, and the batteries in their modes, at least cost."""

    def __init__(self, case: Case, prices: Prices, backend: Backend, stats: SolverStats) -> None:
        self._case, self._prices, self._batteries = case, prices, Batteries(case.storage)
        problem = Problem(case, [build_network(case)])
        problem.set_unit_costs()
        problem.set_slack_prices(prices.shed_per_mwh, prices.surplus_per_mwh, prices.reactive_per_mvarh)
        self.solver = Solver(problem, backend, stats)
        self.warm: Point | None = None
        """The last dispatch, if the next may start from it."""
        self.warm_for = b""
        """The units that ran in it."""

    def clear(self, plan: Plan, scenario: Scenario) -> Dispatch:
        problem, units, running = self.solver.problem, self._case.units, plan.running
        problem.set_load(scenario.load_p_mw, scenario.load_q_mvar)
        problem.set_outputs(
            plan.p_low_mw, plan.p_high_mw, units.q_min_mvar * running, units.q_max_mvar * running
        )
        if self._batteries.count:
            self._batteries.offer(problem, plan.stored_mwh, plan.storage_mode, self._prices, eager=True)
        # Where there can be several local optima, history must not choose among them: that solve is cold.
        solution = self.warm and self.solver.solve_without_slack(self.warm)
        changed, self.warm_for = running.tobytes() != self.warm_for, running.tobytes()
        if solution and changed and _at_lowest_voltage(problem, solution):
            solution = None
        if solution is None or not (single := self._is_unique(plan, solution)):
            solution = self.solver.solve()
            single = self._is_unique(plan, solution)
        dispatch = read_dispatch(problem, solution)
        feasible = dispatch.feasible
        self.warm = self.solver.warm if feasible and single else None
        if not feasible and (plan.storage_mode == Mode.CHARGE.value).any():
            dispatch = self._give_way(plan, dispatch)
        return dispatch if dispatch.solved else self._blackout(plan, scenario)

    def _is_unique(self, plan: Plan, solution: Solution) -> bool:
        """Whether any start leads to this bill.

        A battery at the margin may tie with wind, and the bill charges only the energy from store.
        """
        problem, case = self.solver.problem, self._case
        if np.count_nonzero(plan.storage_mode):
            lmp = solution.price[case.storage_bus] * (COST_UNIT / case.base_mva)
            marginal = abs(lmp - case.storage.wear_cost_per_mwh) < _NEGLIGIBLE_PER_MWH
            if np.count_nonzero(marginal & (plan.storage_mode == Mode.DISCHARGE.value)):
                return False
        return _rewards_no_waste(problem, solution)

    def _give_way(self, plan: Plan, eager: Dispatch) -> Dispatch:
        """Behind a full line, a battery's price can stay below its cap although its charging sheds load."""
        problem, shed = self.solver.problem, np.maximum(eager.slack_p_mw, 0).sum()
        if not (shed and (eager.storage_p_mw < 0).any()):
            return eager
        self._batteries.offer(problem, plan.stored_mwh, plan.storage_mode, self._prices, eager=False)
        modest = read_dispatch(problem, self.solver.solve())
        helps = modest.solved and np.maximum(modest.slack_p_mw, 0).sum() < shed - SLACK_TOLERANCE_MW
        return modest if helps else eager

    def _blackout(self, plan: Plan, scenario: Scenario) -> Dispatch:
        """When no solver finds a power flow: all load is shed and every unit is at its lowest output."""
        buses, branches = len(self._case.buses), len(self._case.branches)
        return Dispatch(
            solved=False,
            p_mw=plan.p_low_mw.copy(),
            q_mvar=np.zeros_like(plan.p_low_mw),
            vm_pu=np.zeros(buses),
            va_deg=np.zeros(buses),
            lmp=np.full(buses, float(self._prices.shed_per_mwh)),
            slack_p_mw=scenario.load_p_mw.copy(),
            slack_q_mvar=scenario.load_q_mvar.copy(),
            flow_p_mw=np.zeros(branches),
            flow_mva=np.zeros(branches),
            storage_p_mw=np.zeros(self._batteries.count),
            storage_q_mvar=np.zeros(self._batteries.count),
        )
