"""The state in which an operator hands over: a day's schedule under way, checked in AC.

The forecast's first day stands in for the day before. On it the operator follows a priority list, and keeps a
unit on through any gap that is too short to be worth a stop. The state is where that routine stands now.
"""

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import PERIOD_HOURS, PERIODS_PER_DAY, Conditions
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.merit import merit_order, settle, standby_units, starting_commitment
from rruc_env.market.storage import SECURITY_HOURS

_LOSSES = 0.03
_IDLING_LOSS = 0.3
"""Of its cost at Pmin: what a unit that is not needed loses, as its output displaces cheaper power."""
_LONG_RUN_HOURS = 6.0
"""A unit with a longer minimum runtime is not started to cover a shorter peak, if quicker ones can."""


def operator_start(market: Market, failed: Bools, forecast: Conditions) -> tuple[FleetState, Dispatch]:
    """The first state, with runtimes and downtimes under way, and the dispatch that gives its prices."""
    fleet, schedule = market.fleet, _daily_routine(market, failed, forecast)
    on = starting_commitment(market, failed, forecast, schedule[:, 0])
    state, dispatch = settle(market, on, failed, forecast.at(0))
    # Periods since each unit last switched; one that never does, or that the AC check moved, owes nothing.
    switched = schedule[:, ::-1] != on[:, None]
    since = np.where(
        switched.any(axis=1) & (on == schedule[:, 0]), switched.argmax(axis=1), np.iinfo(np.int32).max
    )
    run_left = np.maximum(fleet.min_run_periods - since, 0) * state.on
    down_left = np.maximum(fleet.min_down_periods - since, 0) * ~(state.on | failed)
    return state._replace(run_left=run_left, down_left=down_left), dispatch


def _daily_routine(market: Market, failed: Bools, forecast: Conditions) -> Bools:
    """Units × the periods of a day that repeats: which are on."""
    units, fleet = market.case.units, market.fleet
    order = merit_order(units)
    order = order[(~failed & ~units.must_run)[order]]
    missing = _capacity_needed(market, forecast)
    schedule = np.zeros((len(units), PERIODS_PER_DAY), dtype=bool)
    schedule[(units.must_run | standby_units(market)) & ~failed] = True
    firm = np.where(market.layout.unit_profile < 0, units.p_max_mw, 0.0)
    missing -= firm @ schedule
    quick = fleet.min_run_periods * PERIOD_HOURS < _LONG_RUN_HOURS
    quick_mw = firm[order] @ (quick & ~schedule[:, 0])[order]
    for unit in order[~schedule[order, 0]]:
        needed = missing > 0
        if not needed.any():
            break
        brief = (missing > firm[unit] / 2).sum() * PERIOD_HOURS < _LONG_RUN_HOURS
        if not quick[unit] and brief and missing.max() < quick_mw / 2:
            continue
        schedule[unit] = _without_short_gaps(needed, _shortest_stop(market, unit))
        missing -= firm[unit] * schedule[unit]
    return schedule


def _capacity_needed(market: Market, forecast: Conditions) -> Floats:
    """For each period of the day, the firm MW that the peak scenario asks for, were the grid one bus."""
    scenarios, case = market.scenarios, market.case
    load, net_load = (series[:PERIODS_PER_DAY] for series in scenarios.load_mw(forecast))
    weight = np.bincount(case.bus_area, abs(case.buses.load_p_mw)) + 1e-9
    needed = net_load + load * (np.average(scenarios.high_factor, weights=weight) * (1 + _LOSSES) - 1)
    ahead = np.arange(PERIODS_PER_DAY)[:, None] + np.arange(
        min(market.security.horizon_periods, PERIODS_PER_DAY)
    )
    batteries = market.fleet.batteries
    return (
        needed[ahead % PERIODS_PER_DAY].max(axis=1)
        - batteries.limits(batteries.initial_mwh, SECURITY_HOURS)[1].sum()
    )


def _shortest_stop(market: Market, unit: int) -> float:
    """Periods for which a unit must be spared before its no-load cost outweighs a stop and a start."""
    fleet, units = market.fleet, market.case.units
    idling_per_hour = _IDLING_LOSS * units.hourly_cost(units.p_min_mw)[unit]
    pays = 2 * units.switch_cost[unit] / max(idling_per_hour * PERIOD_HOURS, 1e-9)
    return float(max(fleet.min_down_periods[unit] + fleet.start_periods[unit], pays))


def _without_short_gaps(needed: Bools, shortest: float) -> Bools:
    """Fill the gaps of a circular day that are shorter than this."""
    times = np.flatnonzero(needed)
    times = np.r_[times[-1] - len(needed), times, times[0] + len(needed)]
    gap = np.diff(times)[times.searchsorted(np.arange(len(needed)), "right") - 1] - 1
    return needed | (gap < shortest)
