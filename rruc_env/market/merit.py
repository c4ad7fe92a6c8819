"""Merit order, and the starting state that it gives every policy."""

from collections.abc import Callable

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Units
from rruc_env.data.series import Conditions
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.scenarios import Scenario
from rruc_env.market.storage import SECURITY_HOURS


def merit_order(units: Units) -> Ints:
    """Units from the cheapest to the dearest per MWh at full output."""
    return np.argsort(units.hourly_cost(units.p_max_mw) / np.maximum(units.p_max_mw, 1e-9), kind="stable")


def standby_units(market: Market) -> Bools:
    """Units that switch for nothing and within a period."""
    fleet = market.fleet
    quick = (fleet.start_periods == 1) & (fleet.min_run_periods <= 1)
    return quick & (fleet.units.switch_cost == 0) & ~fleet.units.must_run


def first_true(low: int, high: int, test: Callable[[int], bool]) -> int:
    """Bisect for the first of low..high that passes a test that stays passed; high if none before it does."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if test(middle) else (middle + 1, high)
    return high


def merit_commitment(market: Market, forced: Bools, allowed: Bools, peak: Scenario) -> Bools:
    """The forced units, and allowed ones in merit order until the peak scenario needs no slack."""
    order = merit_order(market.case.units)
    order = order[(allowed & ~forced)[order]]

    def first(count: int) -> Bools:
        chosen = forced.copy()
        chosen[order[:count]] = True
        return chosen

    def serves(count: int) -> bool:
        chosen = first(count)
        return (
            reserve + capacity @ chosen >= peak.load_p_mw.sum()
            and market.high_test.judge(chosen, peak).secure
        )

    capacity = market.fleet.capability(peak.share)[1]
    reserve = market.fleet.batteries.limits(peak.stored_mwh, SECURITY_HOURS)[1].sum()
    return first(0 if serves(0) else first_true(0, len(order), serves))


def starting_commitment(market: Market, failed: Bools, forecast: Conditions) -> Bools:
    """Merit order until the peak is secure. If that oversupplies the trough, the dearest idlers go again."""
    units, (trough, peak, *_) = market.case.units, market.scenarios.contingencies(forecast)
    on = merit_commitment(market, units.must_run & ~failed, ~failed, peak)
    if not market.high_test.judge(on, peak).secure:
        return on
    order = merit_order(units)
    blocks = [order[(on & ~units.must_run & (units.p_min_mw > 0))[order]]]
    while blocks and market.low_test.judge(on, trough).slack_p_mw.sum() < 0:
        block, fewer = blocks.pop(), on.copy()
        fewer[block] = False
        if market.high_test.judge(fewer, peak).secure:
            on = fewer
        elif len(block) > 1:
            blocks += np.array_split(block, 2)
    return on


def settle(market: Market, on: Bools, failed: Bools, now: Conditions) -> tuple[FleetState, Dispatch]:
    """These units on and owing nothing, at their cheapest dispatch for `now`, free of ramps."""
    fleet, scenario = market.fleet, market.scenarios.period(now)
    low, high = fleet.capability(scenario.share)
    state = fleet.settled(on, low, failed)
    plan = fleet.plan(state, state.on, scenario.share)._replace(
        p_low_mw=low * state.on, p_high_mw=high * state.on
    )
    dispatch = market.dispatcher.clear(plan, scenario)
    p_mw: Floats = dispatch.p_mw
    return state._replace(p_mw=p_mw), dispatch
