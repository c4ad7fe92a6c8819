"""Reserve requirements that mirror the market's security test.

A requirement weighs each bus's MW and MVAr, and asks that the weighted capacity cover the weighted load. The
first ones weigh all buses alike. Each scenario that then fails in AC adds one, weighted by that solve's
prices: a reserve zone where the grid needs it, with its losses and its want of reactive power.
"""

from collections.abc import Collection
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.dispatch import significant_slack
from rruc_env.market.market import Market
from rruc_env.market.outages import Outage
from rruc_env.market.scenarios import Scenario
from rruc_env.market.security import fill_scenario
from rruc_env.market.storage import SECURITY_HOURS
from rruc_env.solver.solver import Solver

_SLACK_PRICE = 100.0  # the only cost, so it merely scales the problem
_MOST_KEPT = 40
_CUSHION_MW = 0.2
"""Added to a shortfall, as a tangent always asks for a little less than the AC grid does."""


class Requirement(NamedTuple):
    weights: Floats
    """(real, reactive) × buses, from -1 to 1."""
    offset_mw: float
    lost_unit: int | None = None


class Reserve:
    """The requirements of one kind of scenario. `contingency` takes the case's contingency branches out."""

    def __init__(self, market: Market, *, contingency: bool = False) -> None:
        self._market, case = market, market.case
        problem = Problem(case, [build_network(case, contingency=contingency)], priced=False)
        problem.set_slack_prices(_SLACK_PRICE, _SLACK_PRICE, _SLACK_PRICE)
        self._solver = Solver(problem, "fast", market.stats)
        self.reset()

    def reset(self) -> None:
        """Keep only that Pmax must cover the load, and that Pmin must not pass it."""
        alike = np.outer([1.0, 0.0], np.ones(len(self._market.case.buses)))
        self.requirements = [Requirement(alike, 0.0), Requirement(-alike, 0.0)]
        self._witness: Floats | None = None

    def terms(self, requirement: Requirement, scenarios: Scenario) -> tuple[Floats, Floats, Floats]:
        """For a scenario in each block: what each unit counts for, what a battery's MW do, and the need."""
        case, (real, reactive) = self._market.case, requirement.weights
        units, storage, (low, high) = case.units, case.storage, self._market.fleet.capability(scenarios.share)
        p, q, storage_q = real[case.unit_bus], reactive[case.unit_bus], reactive[case.storage_bus]
        worth = np.maximum(p * low, p * high) + np.maximum(q * units.q_min_mvar, q * units.q_max_mvar)
        if requirement.lost_unit is not None:
            worth[:, requirement.lost_unit] = 0.0
        need = scenarios.load_p_mw @ real + scenarios.load_q_mvar @ reactive + requirement.offset_mw
        need -= np.maximum(storage_q * storage.q_min_mvar, storage_q * storage.q_max_mvar).sum()
        return worth, real[case.storage_bus], need

    def check(self, units: Bools, scenario: Scenario, outages: Collection[Outage | None] = (None,)) -> bool:
        """Whether these units serve the scenario in AC under each outage. A failure adds a requirement."""
        return all([self._check(units, scenario, outage) for outage in outages])  # noqa: C419

    def _check(self, units: Bools, scenario: Scenario, outage: Outage | None) -> bool:
        market, problem = self._market, self._solver.problem
        with outage.applied(problem, units) if outage else nullcontext(units) as remaining:
            fill_scenario(problem, market.fleet, remaining, scenario)
            if (witness := self._solver.find_witness(self._witness)) is not None:
                self._witness = witness
                return True
            solution = self._solver.solve()
        if not (solution.solved and (shortfall := abs(significant_slack(problem, solution.x)).sum())):
            return True  # nothing to learn
        weights = solution.price.reshape(2, -1) * COST_UNIT / market.case.base_mva / _SLACK_PRICE
        lost = outage.row if outage and outage.kind == "unit" else None
        requirement = Requirement(np.where(abs(weights) > 1e-3, weights, 0.0), 0.0, lost)
        worth, storage, need = self.terms(requirement, Scenario(*(part[None] for part in scenario)))
        charge, discharge = market.fleet.batteries.limits(scenario.stored_mwh, SECURITY_HOURS)
        held = worth[0] @ units + np.maximum(storage * discharge, -storage * charge).sum()
        self.requirements.append(
            requirement._replace(offset_mw=float(held - need[0] + shortfall + _CUSHION_MW))
        )
        del self.requirements[2:-_MOST_KEPT]
        return False
