"""What is billed in a period, seen from the assets: the dispatch and each security scenario."""

from typing import NamedTuple

import numpy as np

from rruc_env.bound.pricing import Offer
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.data.costs import Costs
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.scenarios import Scenario


class AssetPrices(NamedTuple):
    """$/MWh and $/MVArh at each asset's bus, with a leading axis of periods."""

    unit_p: Floats
    unit_q: Floats
    storage_p: Floats
    storage_q: Floats


class Usage(NamedTuple):
    """A schedule as one subproblem sees it."""

    states: Floats
    """Periods × states × units: the share of each unit that is in each state."""
    storage_mw: Floats
    """Periods × (giving, taking) × batteries."""


class Subproblem(NamedTuple):
    """A unit is in at most one state: the first, where it is dispatched, or one with a fixed injection.

    Arrays are periods × units unless noted, and money is in $/h.
    """

    case: Case
    billed: bool
    """If not, as in a security scenario, output is free and a battery's MW are the ends of a range."""
    load: Floats
    """Periods × the real loads, then the reactive ones."""
    p_low_mw: Floats
    p_high_mw: Floats
    fixed_mw: Floats
    """Periods × states after the first × units."""
    q_low_mvar: Floats
    """Per unit, as is the next."""
    q_high_mvar: Floats
    costs: Costs

    def asset_prices(self, bus_prices: Floats) -> AssetPrices:
        """From real, then reactive prices at the buses."""
        real, reactive = np.split(bus_prices, 2, axis=-1)
        units, batteries = self.case.unit_bus, self.case.storage_bus
        return AssetPrices(real[:, units], reactive[:, units], real[:, batteries], reactive[:, batteries])

    def net_costs(self, prices: AssetPrices) -> Floats:
        """Least cost less revenue, periods × states × units."""
        dispatched = -self.costs.profit(prices.unit_p, self.p_low_mw, self.p_high_mw) - self.q_revenue(prices)
        injecting = self.fixed_costs() - prices.unit_p[:, None] * self.fixed_mw
        return np.concatenate([dispatched[:, None], injecting], axis=1)

    def fixed_costs(self) -> Floats:
        return self.costs.hourly(self.fixed_mw) * (self.fixed_mw != 0)

    def q_revenue(self, prices: AssetPrices) -> Floats:
        """The most that each dispatched unit can earn with reactive power."""
        return np.maximum(prices.unit_q * self.q_low_mvar, prices.unit_q * self.q_high_mvar)

    def storage_net_costs(self, prices: AssetPrices) -> Floats:
        """Less the revenue of a MW, periods × (giving, taking) × batteries."""
        net = np.stack([-prices.storage_p, prices.storage_p], axis=1)
        return net if self.billed else np.minimum(net, 0)

    def storage_q_revenue(self, prices: AssetPrices) -> Floats:
        """For each period, the most that the batteries can earn with reactive power."""
        storage = self.case.storage
        return np.maximum(prices.storage_q * storage.q_min_mvar, prices.storage_q * storage.q_max_mvar).sum(
            -1
        )

    def worst_payment(self, prices: AssetPrices) -> Floats:
        """For each period, the most that units could have to pay for their output."""
        low, high = np.minimum(self.p_low_mw, 0), self.p_high_mw
        p_revenue = np.minimum(prices.unit_p * low, prices.unit_p * high)
        return -(np.minimum(p_revenue, 0) + np.minimum(self.q_revenue(prices), 0)).sum(axis=-1)

    def offer(self, period: int, usage: Usage) -> Offer:
        """What the assets offer in one period of a schedule."""
        case, costs, storage = self.case, self.case.units.costs, self.case.storage
        states, (giving, taking) = usage.states[period], usage.storage_mw[period]
        on = np.clip(states[0], 0, 1) * (states[0] > 1e-4)
        share, fixed = on[costs.segment_unit], (states[1:] * self.fixed_mw[period]).sum(axis=0)
        low, high = share * costs.split(np.array([self.p_low_mw[period], self.p_high_mw[period]]))
        stored = (giving - taking, giving - taking) if self.billed else (-taking, giving)
        (quadratic, linear), free = costs.segment_terms, np.zeros(len(on) + 2 * len(storage))
        return Offer(
            low=np.concatenate([low, on * self.q_low_mvar, stored[0], storage.q_min_mvar]),
            high=np.concatenate([high, on * self.q_high_mvar, stored[1], storage.q_max_mvar]),
            cost_a=np.concatenate([self.billed * quadratic / np.maximum(share, 1e-4), free]),
            cost_b=np.concatenate([self.billed * linear, free]),
            load=self.load[period] - np.bincount(case.unit_bus, fixed, self.load.shape[1]),
        )

    def unoffered_costs(self, usage: Usage) -> Floats:
        """For each period, what a schedule costs beside the clearing of its offer."""
        fixed = np.einsum("tsg,tsg->t", usage.states[:, 1:], self.fixed_costs())
        return usage.states[:, 0] @ self.costs.no_load + fixed


def switches_freely(fleet: Fleet) -> Bools:
    """Units with nothing to gain from a schedule. Each counts as always on, with 0 in its range."""
    units = fleet.units
    quick = (fleet.start_periods == 1) & (fleet.min_run_periods == 0) & (fleet.min_down_periods == 0)
    return quick & (units.switch_cost == 0) & (units.costs.no_load == 0) & ~units.must_run


def _subproblem(
    case: Case,
    fleet: Fleet,
    scenarios: list[Scenario],
    low: Floats,
    high: Floats,
    fixed: Floats,
    *,
    billed: bool,
) -> Subproblem:
    units, free = fleet.units, switches_freely(fleet)

    def with_zero(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.where(free, np.minimum(low, 0), low), np.where(free, np.maximum(high, 0), high)

    load = np.array([np.r_[scenario.load_p_mw, scenario.load_q_mvar] for scenario in scenarios])
    none = np.zeros(len(units))
    costs = units.costs if billed else Costs(none, none, none, np.full(len(units), ""))
    reactive = with_zero(units.q_min_mvar, units.q_max_mvar)
    return Subproblem(case, billed, load, *with_zero(low, high), fixed, *reactive, costs)


def security_subproblem(case: Case, fleet: Fleet, scenarios: list[Scenario]) -> Subproblem:
    """One state: committed."""
    low, high = fleet.capability(np.array([scenario.share for scenario in scenarios]))
    return _subproblem(case, fleet, scenarios, low, high, np.zeros((len(low), 0, low.shape[1])), billed=False)


def dispatch_subproblem(
    case: Case, fleet: Fleet, scenarios: list[Scenario], state: FleetState, failed: Bools
) -> Subproblem:
    """The states are running, stopping, and starting with 1, 2, … periods to go."""
    units, ramp = fleet.units, fleet.ramp_up_mw
    low, high = fleet.capability(np.array([scenario.share for scenario in scenarios]))
    # Ramps are dropped, except where they excuse a unit from Pmin: after an outage or a lull in the wind.
    lowest = np.where(state.on, np.minimum(state.p_mw, low[0]), low[0])
    for period in range(len(low)):
        low[period] = np.minimum(low[period], lowest + ramp)
        lowest = np.where(failed[period] & units.must_run, np.minimum(low[period], 0), low[period])
    climbs = [np.maximum(units.p_min_mw - k * ramp, 0) for k in range(fleet.start_periods.max())]
    fixed = np.array([units.p_min_mw, *(climb for climb in climbs if climb.any())])
    fixed = np.minimum(fixed, np.maximum(high, 0)[:, None])
    return _subproblem(case, fleet, scenarios, low, high, fixed, billed=True)
