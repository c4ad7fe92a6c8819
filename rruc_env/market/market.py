"""One period of the market: dispatch, security test and bill."""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD_HOURS, Conditions, Layout
from rruc_env.data.settings import Prices, Security
from rruc_env.market.dispatch import Dispatch, Dispatcher
from rruc_env.market.fleet import Fleet, FleetState, Plan
from rruc_env.market.scenarios import Scenario, Scenarios
from rruc_env.market.security import SecurityTest, Verdict
from rruc_env.solver.solver import Backend, SolverStats


class Bill(NamedTuple):
    """Dollars for one period. The first three parts are the operating cost, the next three the violations."""

    energy_cost: float
    no_load_cost: float
    switch_cost: float
    imbalance_cost: float
    reactive_cost: float
    security_cost: float
    paper_cost: float
    """Not a part: equation (1a) without its last term."""

    @property
    def operating_cost(self) -> float:
        return self.energy_cost + self.no_load_cost + self.switch_cost

    @property
    def total_cost(self) -> float:
        return self.operating_cost + self.imbalance_cost + self.reactive_cost + self.security_cost


class Outcome(NamedTuple):
    plan: Plan
    scenario: Scenario
    dispatch: Dispatch
    contingencies: tuple[Scenario, Scenario]
    low: Verdict
    high: Verdict
    bill: Bill

    @property
    def secure(self) -> bool:
        return self.low.secure and self.high.secure


class Market:
    """Clears any state it is given. It keeps warm starts, but nothing that an episode depends on."""

    def __init__(
        self, case: Case, layout: Layout, prices: Prices, security: Security, solver: Backend
    ) -> None:
        self.case, self.layout, self.prices, self.security, self.solver = (
            case,
            layout,
            prices,
            security,
            solver,
        )
        self.stats = SolverStats()
        self.fleet = Fleet(case.units)
        self.scenarios = Scenarios(case, layout, security)
        self.dispatcher = Dispatcher(case, prices, solver, self.stats)
        self.low_test = SecurityTest(case, self.fleet, solver, self.stats, contingency=False)
        self.high_test = SecurityTest(case, self.fleet, solver, self.stats, contingency=True)

    def fork(self) -> "Market":
        """A market under the same rules that shares no solver state: an agent's own, to try things on."""
        return Market(self.case, self.layout, self.prices, self.security, self.solver)

    def forget(self) -> None:
        """Make the next solves cold."""
        self.dispatcher.warm_for = self.low_test.last = self.high_test.last = None

    def clear(self, state: FleetState, request: Bools, now: Conditions, forecast: Conditions) -> Outcome:
        """Overrule the request, dispatch against `now` and test security against `forecast`."""
        scenario, (low, high) = self.scenarios.period(now), self.scenarios.contingencies(forecast)
        plan = self.fleet.plan(state, self.fleet.overrule(state, request), scenario.share)
        dispatch = self.dispatcher.clear(plan, scenario)
        verdicts = self.low_test.judge(plan.commitment, low), self.high_test.judge(plan.commitment, high)
        return Outcome(plan, scenario, dispatch, (low, high), *verdicts, self._bill(plan, dispatch, verdicts))

    def _bill(self, plan: Plan, dispatch: Dispatch, verdicts: tuple[Verdict, Verdict]) -> Bill:
        units, prices, p, slack = self.case.units, self.prices, dispatch.p_mw, dispatch.slack_p_mw
        energy = (units.cost_a * p + units.cost_b) * p
        switching = float(units.switch_cost @ (plan.ordered | plan.stopping))
        imbalance = np.maximum(prices.shed_per_mwh * slack, -prices.surplus_per_mwh * slack)
        shortfall = sum(verdict.shortfall_mw + verdict.shortfall_mvar for verdict in verdicts)
        fine = 0.0 if all(verdict.secure for verdict in verdicts) else prices.insecure_per_period
        return Bill(
            energy_cost=PERIOD_HOURS * float(energy.sum()),
            no_load_cost=PERIOD_HOURS * float(units.cost_c @ (plan.running | (p != 0))),
            switch_cost=switching,
            imbalance_cost=PERIOD_HOURS * float(imbalance.sum()),
            reactive_cost=PERIOD_HOURS * prices.reactive_per_mvarh * float(abs(dispatch.slack_q_mvar).sum()),
            security_cost=PERIOD_HOURS * prices.shortfall_per_mwh * shortfall + fine,
            paper_cost=PERIOD_HOURS * float((energy + units.cost_c) @ plan.running) + switching,
        )
