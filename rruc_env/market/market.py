"""One period of the market: dispatch, security test and bill."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD_HOURS, Conditions, Layout
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.market.dispatch import Dispatch, Dispatcher
from rruc_env.market.fleet import Fleet, FleetState, Plan
from rruc_env.market.outages import Outage, OutageTest, OutageVerdict
from rruc_env.market.scenarios import Scenario, Scenarios
from rruc_env.market.security import SecurityTest, Verdict
from rruc_env.solver.solver import Backend, Solver, SolverStats


class Bill(NamedTuple):
    """Dollars for one period, in parts. Imbalance, reactive slack and security are the violations."""

    energy_cost: float
    no_load_cost: float
    switch_cost: float
    imbalance_cost: float
    reactive_cost: float
    security_cost: float
    paper_cost: float
    """Not a part: equation (1a) without its last term."""
    storage_cost: float = 0.0
    """Energy drawn from store less that put in, and wear."""

    @property
    def operating_cost(self) -> float:
        return self.energy_cost + self.no_load_cost + self.switch_cost + self.storage_cost

    @property
    def total_cost(self) -> float:
        return self.operating_cost + self.imbalance_cost + self.reactive_cost + self.security_cost


class Outcome(NamedTuple):
    """All that came of one period."""

    plan: Plan
    scenario: Scenario
    dispatch: Dispatch
    contingencies: tuple[Scenario, ...]
    """One for each of `Scenarios.stresses`."""
    verdicts: dict[str, Verdict]
    """By the name of the stress. If an outage fails N-1, the worst one's is there too."""
    outages: OutageVerdict | None
    """None without N-1."""
    bill: Bill

    @property
    def low(self) -> Verdict:
        return self.verdicts["low"]

    @property
    def high(self) -> Verdict:
        return self.verdicts["high"]

    @property
    def secure(self) -> bool:
        return all(verdict.secure for verdict in self.verdicts.values())


class Market:
    """Clears any state it is given. It keeps warm starts, but nothing that an episode depends on."""

    def __init__(
        self,
        case: Case,
        layout: Layout,
        prices: Prices,
        security: Security,
        solver: Backend,
        rules: Rules | None = None,
    ) -> None:
        self.case, self.layout, self.solver = case, layout, solver
        self.prices, self.security, self.rules = prices, security, rules or Rules()
        self.stats = SolverStats()
        self.fleet = Fleet(case.units, case.storage, self.rules)
        self.scenarios = Scenarios(case, layout, security)
        self.dispatcher = Dispatcher(case, prices, solver, self.stats)
        self.tests = {
            stress.name: SecurityTest(case, self.fleet, solver, self.stats, contingency=stress.contingency)
            for stress in self.scenarios.stresses
        }
        self.low_test, self.high_test = self.tests["low"], self.tests["high"]
        self.outage_test = OutageTest(case, self.fleet, solver, self.stats) if security.n_minus_1 else None

    def fork(self) -> "Market":
        """A market under the same rules that shares no solver state: an agent's own, to try things on."""
        return Market(self.case, self.layout, self.prices, self.security, self.solver, self.rules)

    def work_in(self, other: "Market") -> None:
        """Solve in the arrays of a fork, which must then not clear at the same time."""
        for ours, theirs in zip(self._solvers(), other._solvers(), strict=True):
            ours.work_in(theirs)

    def _solvers(self) -> list[Solver]:
        return [part.solver for part in (self.dispatcher, *self.tests.values(), self.outage_test) if part]

    def forget(self) -> None:
        """Make the next solves cold."""
        self.dispatcher.warm = None
        for test in self.tests.values():
            test.last = test.witness = None

    def clear(
        self,
        state: FleetState,
        request: Bools,
        now: Conditions,
        forecast: Conditions,
        outages: Collection[Outage] | None = None,
    ) -> Outcome:
        """Overrule the request, dispatch against `now` and test security against `forecast`.

        `outages` limits the N-1 test, for an agent that tries many requests.
        """
        scenario = self.scenarios.period(now, stored_mwh=state.stored_mwh)
        contingencies = self.scenarios.contingencies(forecast, state.stored_mwh)
        plan = self.fleet.grant(state, request, scenario.share)
        dispatch = self.dispatcher.clear(plan, scenario)
        verdicts = {
            name: test.judge(plan.commitment, contingency)
            for (name, test), contingency in zip(self.tests.items(), contingencies, strict=True)
        }
        lost = self.judge_outages(state, plan.commitment, forecast, outages)
        if lost and (worst := lost.worst):
            verdicts[self.scenarios.outage_stress.name] = lost.failures[worst]
        bill = self._bill(plan, dispatch, verdicts.values())
        return Outcome(plan, scenario, dispatch, contingencies, verdicts, lost, bill)

    def judge_outages(
        self,
        state: FleetState,
        commitment: Bools,
        forecast: Conditions,
        only: Collection[Outage] | None = None,
    ) -> OutageVerdict | None:
        """The N-1 test alone; None if the market has none."""
        if self.outage_test is None:
            return None
        (peak,) = self.scenarios.contingencies(forecast, state.stored_mwh, [self.scenarios.outage_stress])
        return self.outage_test.judge(commitment, peak, only)

    def _bill(self, plan: Plan, dispatch: Dispatch, verdicts: Collection[Verdict]) -> Bill:
        units, prices, p, slack = self.case.units, self.prices, dispatch.p_mw, dispatch.slack_p_mw
        batteries = self.fleet.batteries
        energy = units.costs.energy(p)
        switching = float(units.switch_cost @ (plan.ordered | plan.stopping))
        imbalance = reactive = 0.0
        if not dispatch.feasible:
            imbalance = float(np.maximum(prices.shed_per_mwh * slack, -prices.surplus_per_mwh * slack).sum())
            reactive = prices.reactive_per_mvarh * float(abs(dispatch.slack_q_mvar).sum())
        shortfall = sum(verdict.shortfall_mw + verdict.shortfall_mvar for verdict in verdicts)
        fine = 0.0 if all(verdict.secure for verdict in verdicts) else prices.insecure_per_period
        return Bill(
            energy_cost=PERIOD_HOURS * float(energy.sum()),
            no_load_cost=PERIOD_HOURS * float(units.costs.no_load @ (plan.running | (p != 0))),
            switch_cost=switching,
            imbalance_cost=PERIOD_HOURS * imbalance,
            reactive_cost=PERIOD_HOURS * reactive,
            security_cost=PERIOD_HOURS * prices.shortfall_per_mwh * shortfall + fine,
            paper_cost=PERIOD_HOURS * float((energy + units.costs.no_load) @ plan.running) + switching,
            storage_cost=batteries.cost(dispatch.storage_p_mw, prices) if batteries.count else 0.0,
        )
