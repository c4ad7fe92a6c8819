"""Equation (1) with each u relaxed to y in [0, 1], on the compiled equations.

The paper's products P·y are variables here: p = P·y lies between y·Pmin and y·Pmax, and the cost
y·(a·P² + b·P + c) becomes a·p²/y + b·p + c·y. The problem is the same, and far easier to solve.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.data.series import PERIOD_HOURS, Conditions
from rruc_env.equations.kernels import EPSILON
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.solver.solver import Solver

SLACK_PRICE = 1e5
"""$/MWh and $/MVArh. The paper has no slack, so it is priced to be used only where (1) has no solution."""


class Relaxed(NamedTuple):
    solved: bool
    y: Floats
    """Per unit; 0 or 1 where the rules leave no choice."""
    cost: float
    """$ for the period: (1a) without its last term."""
    objective: float
    """$ for the period: all of (1a), and any slack."""


class Relaxation:
    def __init__(self, market: Market, gamma: float) -> None:
        self._market, self._gamma, case = market, gamma, market.case
        weakened = [False, *(stress.contingency for stress in market.scenarios.stresses)]
        networks = {out: build_network(case, contingency=out) for out in set(weakened)}
        problem = Problem(case, [networks[out] for out in weakened], relaxed=True)
        problem.set_slack_prices(SLACK_PRICE, SLACK_PRICE, SLACK_PRICE)
        self.solver = Solver(problem, market.solver, market.stats)

    def reset(self) -> None:
        self.solver.warm = None

    def fill(self, state: FleetState, forecast: Conditions) -> float:
        """Write this period's numbers into the problem. Returns the objective's constant, in $/h."""
        market, problem = self._market, self.solver.problem
        fleet, units, on = market.fleet, market.case.units, state.on
        now, stressed = market.scenarios.period(forecast.at(0)), market.scenarios.contingencies(forecast)
        # An on unit gives p + Pmin·(1 - y), as in (1e); a starting one gives P_R.
        starting, stopping = state.start_left > 0, fleet.capability(now.share)[0] * on
        given = stopping + fleet.plan(state, state.committed, now.share).p_low_mw * starting
        load_now = now.load_p_mw - np.bincount(market.case.unit_bus, given, len(now.load_p_mw))
        problem.set_load(
            np.array([load_now, *(scenario.load_p_mw for scenario in stressed)]),
            np.array([scenario.load_q_mvar for scenario in (now, *stressed)]),
        )
        problem.stopping_output[:] = stopping / market.case.base_mva
        ranges = [fleet.ramp_range(state, now.share), *(fleet.capability(part.share) for part in stressed)]
        present = np.array([on, *[np.ones_like(on)] * len(stressed)])
        # Batteries are held in the period, and count in the scenarios as they do in the market's test.
        fleet.batteries.stand_by(problem, state.stored_mwh, np.r_[0.0, np.ones(len(stressed))])
        p_low, p_high = np.stack(ranges, axis=1) * present
        problem.set_outputs(p_low, p_high, units.q_min_mvar * present, units.q_max_mvar * present)
        problem.relax(1.0 * ~fleet.may_be_off(state), 1.0 * fleet.may_be_on(state))
        # Starting units are outside the paper's set G, so (1a) does not price them.
        weight = np.array([on, *[self._gamma * ~starting] * len(stressed)])
        problem.set_unit_costs(weight)
        switch = units.switch_cost * ~starting / PERIOD_HOURS
        problem.model.cost[problem.y] = (
            units.costs.no_load * weight.sum(axis=0) + switch * (1 - 2 * on)
        ) / COST_UNIT
        return float(switch @ on)

    def solve(self, state: FleetState, forecast: Conditions) -> Relaxed:
        constant = self.fill(state, forecast)
        problem, units = self.solver.problem, self._market.case.units
        solution = self.solver.solve(warm=True)
        y, p = solution.x[problem.y], problem.output_mw(solution.x)
        running = (units.costs.energy(p / (y + EPSILON)) * (y + EPSILON) + units.costs.no_load * y) @ state.on
        cost = PERIOD_HOURS * running + units.switch_cost @ abs(y - state.committed)
        return Relaxed(
            solution.solved, y, float(cost), PERIOD_HOURS * (solution.objective * COST_UNIT + constant)
        )
