"""The three things billed in a period, seen from the units: the dispatch and the two security scenarios."""

from typing import NamedTuple

import numpy as np

from rruc_env.bound.pricing import Offer
from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.scenarios import Scenario


class Subproblem(NamedTuple):
    """A unit is in at most one state: the first, where it is dispatched, or one with a fixed injection.

    Arrays are periods × units unless noted.
    """

    load: Floats
    """Periods × the real loads, then the reactive ones."""
    p_low_mw: Floats
    p_high_mw: Floats
    fixed_mw: Floats
    """Periods × states after the first × units."""
    q_low_mvar: Floats
    """Per unit, as are the rest."""
    q_high_mvar: Floats
    cost_a: Floats
    cost_b: Floats
    cost_c: Floats

    def net_costs(self, periods: Ints, prices: Floats) -> Floats:
        """Least cost less revenue in $, periods × states × units, at a row of unit prices for each."""
        real, reactive = np.split(prices, 2, axis=-1)
        margin, a = self.cost_b - real, self.cost_a
        p = np.clip(-margin / np.maximum(2 * a, 1e-30), self.p_low_mw[periods], self.p_high_mw[periods])
        q_revenue = np.maximum(reactive * self.q_low_mvar, reactive * self.q_high_mvar)
        dispatched, fixed = (a * p + margin) * p + self.cost_c - q_revenue, self.fixed_mw[periods]
        injecting = (a * fixed + margin[..., None, :]) * fixed + self.cost_c * (fixed != 0)
        return PERIOD_HOURS * np.concatenate([dispatched[:, None], injecting], axis=1)

    def worst_payment(self, periods: Ints, prices: Floats) -> Floats:
        """The most, in $/h, that units could have to pay for their output at these prices."""
        real, reactive = np.split(prices, 2, axis=-1)
        p_revenue = np.minimum(real * np.minimum(self.p_low_mw[periods], 0), real * self.p_high_mw[periods])
        q_revenue = np.maximum(reactive * self.q_low_mvar, reactive * self.q_high_mvar)
        return -(np.minimum(p_revenue, 0) + np.minimum(q_revenue, 0)).sum(axis=-1)

    def offer(self, period: int, states: Floats) -> Offer:
        """What the units offer when each is in its states by these fractions."""
        on, fixed = np.clip(states[0], 0, 1), (states[1:] * self.fixed_mw[period]).sum(axis=0)
        cost_a, none = self.cost_a / np.maximum(on, 1e-3), np.zeros(len(on))
        return Offer(
            low=np.r_[on * self.p_low_mw[period] + fixed, on * self.q_low_mvar],
            high=np.r_[on * self.p_high_mw[period] + fixed, on * self.q_high_mvar],
            cost_a=np.r_[cost_a, none],
            cost_b=np.r_[self.cost_b - 2 * cost_a * fixed, none],
            load=self.load[period],
        )


def switches_freely(fleet: Fleet) -> Bools:
    """Units with nothing to gain from a schedule. Each counts as always on, with 0 in its range."""
    units = fleet.units
    quick = (fleet.start_periods == 1) & (fleet.min_run_periods == 0) & (fleet.min_down_periods == 0)
    return quick & (units.switch_cost == 0) & (units.cost_c == 0) & ~units.must_run


def _subproblem(
    fleet: Fleet, scenarios: list[Scenario], low: Floats, high: Floats, fixed: Floats, *, billed: bool
) -> Subproblem:
    units, free = fleet.units, switches_freely(fleet)

    def with_zero(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.where(free, np.minimum(low, 0), low), np.where(free, np.maximum(high, 0), high)

    load = np.array([np.r_[scenario.load_p_mw, scenario.load_q_mvar] for scenario in scenarios])
    costs = billed * np.array([units.cost_a, units.cost_b, units.cost_c])
    return Subproblem(
        load, *with_zero(low, high), fixed, *with_zero(units.q_min_mvar, units.q_max_mvar), *costs
    )


def security_subproblem(fleet: Fleet, scenarios: list[Scenario]) -> Subproblem:
    """One state: committed."""
    low, high = fleet.capability(np.array([scenario.share for scenario in scenarios]))
    return _subproblem(fleet, scenarios, low, high, np.zeros((len(low), 0, low.shape[1])), billed=False)


def dispatch_subproblem(
    fleet: Fleet, scenarios: list[Scenario], state: FleetState, failed: Bools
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
    return _subproblem(
        fleet, scenarios, low, high, np.minimum(fixed, np.maximum(high, 0)[:, None]), billed=True
    )
