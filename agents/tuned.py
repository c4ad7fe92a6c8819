"""RRUC's one-period method at its best."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.relaxation import Relaxation
from rruc_agents.rounding import THRESHOLD
from rruc_agents.rruc import check_gamma
from rruc_env.data.arrays import Bools, Floats, Ints, Observation
from rruc_env.data.series import PERIOD_HOURS, PERIODS_PER_DAY, Conditions
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.merit import standby_units
from rruc_env.market.security import fill_scenario
from rruc_env.market.shield import Shield, highest_safe_mwh
from rruc_env.market.storage import mode_bits, reserve_mwh
from rruc_env.solver.solver import Solver

GAMMA = 9.0
_CUTOFFS = (THRESHOLD, 0.5, 1 - THRESHOLD)
"""A rounding commits the units whose y is above one of these."""
_CHARGE_BELOW, _DISCHARGE_ABOVE = 0.15, 0.85
"""Quantiles of the coming day's net load."""


class TunedRRUCAgent:
    """RRUC with `gamma` chosen on validation weeks, a rounding that compares costs, and a rule for batteries.

    It rounds the relaxation at several cut-offs and repairs each result, which can start one unit in place of
    another. Of the secure ones it plays the cheapest by equation (1a). After each `act`, `y` is the relaxed
    commitment, `attempts` the number of roundings compared, and `succeeded` whether the chosen one is secure.
    A negative `gamma` raises `InputError`.
    """

    def __init__(self, env: gym.Env[Any, Any], *, gamma: float = GAMMA) -> None:
        self._market, self._observer = market, _ = static_parts(env)
        self._gamma, self._shield, self._standby = check_gamma(gamma), Shield(market), standby_units(market)
        self._relaxation = Relaxation(market, self._gamma)
        self._pricers = [
            _pricer(market, contingency=stress.contingency) for stress in market.scenarios.stresses
        ]
        self.solver_stats = market.stats
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._relaxation.reset()
        self._shield.reset()
        self.y: Floats = np.full(len(self._standby), np.nan)
        self.attempts, self.succeeded = 0, False

    def act(self, obs: Observation) -> Ints:
        """The action for the observed period, with the batteries' bits."""
        state, forecast = self._observer.decode(obs)
        relaxed, fleet = self._relaxation.solve(state, forecast), self._market.fleet
        self.y = relaxed.y if relaxed.solved else 1.0 * state.committed
        bits = mode_bits(battery_rule(self._market, state, forecast))
        bits &= fleet.batteries.may_move(state.stored_mwh)
        # A unit that switches for nothing is as good as its y says only while it stays on.
        wanted = [fleet.overrule(state, (self.y > cutoff) | self._standby) for cutoff in _CUTOFFS]
        wanted.insert(0, fleet.overrule(state, state.committed | self._standby))
        actions: dict[bytes, tuple[Bools, bool]] = {}
        for commitment in {units.tobytes(): units for units in wanted}.values():
            action = self._shield.repair(state, forecast, np.concatenate([commitment, bits]))
            actions[action.tobytes()] = action, self._shield.secure
        if not any(secure for _, secure in actions.values()):
            exchanged = self._without_least_flexible(state, forecast, wanted[0])
            if exchanged is not None:
                action = self._shield.repair(state, forecast, np.concatenate([exchanged, bits]))
                actions[action.tobytes()] = action, self._shield.secure
        self.attempts, (action, self.succeeded) = len(actions), next(iter(actions.values()))
        if len(actions) > 1:
            action, self.succeeded = min(
                actions.values(), key=lambda tried: (not tried[1], self._objective(state, forecast, tried[0]))
            )
        return action.astype(np.int8)

    def _without_least_flexible(self, state: FleetState, forecast: Conditions, units: Bools) -> Bools | None:
        """A secure commitment without the unit whose Pmin is nearest its Pmax, if the shield finds one.

        When the scenarios lie too far apart for the fleet that is on, no cheap start or stop serves both.
        """
        table, stoppable = self._market.case.units, units & self._market.fleet.may_be_off(state)
        if not len(free := np.flatnonzero(stoppable & (table.p_min_mw > 0))):
            return None
        unit, trial = int(free[(table.p_min_mw[free] / table.p_max_mw[free]).argmax()]), units.copy()
        trial[unit] = False
        trial = self._shield.make_secure(state, forecast, trial, settled=[unit])
        return trial if self._shield.secure else None

    def _objective(self, state: FleetState, forecast: Conditions, action: Bools) -> float:
        """$: the period's whole bill, and γ times the cost of serving each scenario."""
        market = self._market
        outcome = market.clear(state, action, forecast.at(0), forecast, self._shield.binding)
        committed, per_hour = outcome.plan.commitment, 0.0
        for solver, scenario in zip(self._pricers, outcome.contingencies, strict=True):
            fill_scenario(solver.problem, market.fleet, committed, scenario)
            per_hour += COST_UNIT * solver.solve().objective + float(
                market.case.units.costs.no_load @ committed
            )
        return float(
            np.nan_to_num(outcome.bill.total_cost + self._gamma * PERIOD_HOURS * per_hour, nan=np.inf)
        )


def _pricer(market: Market, *, contingency: bool) -> Solver:
    problem = Problem(market.case, [build_network(market.case, contingency=contingency)])
    problem.set_unit_costs()
    problem.set_slack_prices(*[max(market.prices.shortfall_per_mwh, 1.0)] * 3)
    return Solver(problem, market.solver, market.stats)


def battery_rule(market: Market, state: FleetState, forecast: Conditions) -> Ints:
    """Charge in the coming day's lowest net load and discharge in its highest, down to the reserve."""
    storage, batteries, stored = market.case.storage, market.fleet.batteries, state.stored_mwh
    if not len(storage):
        return np.zeros(0, dtype=np.int8)
    net_load = market.scenarios.load_mw(forecast.at(slice(PERIODS_PER_DAY)))[1]
    rank, lowest = (net_load < net_load[0]).mean(), reserve_mwh(storage)
    highest = highest_safe_mwh(market, state.committed, forecast)
    discharge = (rank > _DISCHARGE_ABOVE) & (batteries.advance(stored, storage.power_mw) >= lowest)
    charge = (rank < _CHARGE_BELOW) & (batteries.advance(stored, -storage.power_mw) <= highest)
    return (discharge | (stored > highest)).astype(np.int8) - (charge | (stored < lowest))
