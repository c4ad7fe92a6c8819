"""The state in which an operator hands over: base load running, the next hours secured, and nothing to spare.

A myopic agent keeps whatever it is given, so each needless unit here would be a gift to any agent that plans.
"""

import numpy as np

from rruc_env.data.arrays import Bools, Ints
from rruc_env.data.series import PERIODS_PER_DAY, Conditions
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.merit import merit_order, settle, standby_units
from rruc_env.market.shield import Shield

_HOURS_NEEDED = 24.0
"""The units are chosen for a day's running, so that a low start cost does not decide."""
_MOST_TRIED = 8
_LONG_AGO = 10**6


def operator_start(market: Market, failed: Bools, forecast: Conditions) -> tuple[FleetState, Dispatch]:
    """The first state, with runtimes and downtimes under way, and the dispatch that gives its prices."""
    fleet, units = market.fleet, market.case.units
    base = _base_load(market, failed, forecast)
    state, shield = fleet.settled(base, units.p_min_mw, failed), Shield(market, hours_needed=_HOURS_NEEDED)
    on = shield.make_secure(state, forecast, base)
    dearest_first = merit_order(units)[::-1]
    spare = dearest_first[(on & ~base)[dearest_first]]
    for unit in spare[:_MOST_TRIED] if shield.secure and len(spare) > 1 else ():
        fewer = on & (np.arange(len(on)) != unit)
        on = on if shield.failures(state, forecast, fewer) else fewer
    state, dispatch = settle(market, on, failed, forecast.at(0))
    since = _periods_since_switch(market, on, forecast)
    run_left = np.maximum(fleet.min_run_periods - since, 0) * (on & ~units.must_run)
    down_left = np.maximum(fleet.min_down_periods - since, 0) * ~(on | failed)
    return state._replace(run_left=run_left, down_left=down_left), dispatch


def _base_load(market: Market, failed: Bools, forecast: Conditions) -> Bools:
    """The units that never stop, and in merit order those that the coming day's mean net load keeps busy."""
    units = market.case.units
    on = (units.must_run | standby_units(market)) & ~failed
    firm_mw = units.p_max_mw * (market.layout.unit_profile < 0) * ~failed
    order = merit_order(units)
    order = order[(~on & ~failed)[order]]
    needed = market.scenarios.load_mw(forecast)[1][:PERIODS_PER_DAY].mean() - firm_mw @ (on & units.must_run)
    on[
        order[np.cumsum(firm_mw[order]) - firm_mw[order] / 2 < needed - firm_mw @ standby_units(market) / 2]
    ] = True
    return on


def _periods_since_switch(market: Market, on: Bools, forecast: Conditions) -> Ints:
    """The forecast's first day stands in for the day before, whose net load units met in merit order."""
    units, order = market.case.units, merit_order(market.case.units)
    net_load = market.scenarios.load_mw(forecast)[1][:PERIODS_PER_DAY]
    rise = net_load[::-1] - net_load[-1]
    size = (units.p_max_mw * ~(units.must_run | standby_units(market)))[order]
    # How far the net load must move for each unit to switch: up for those that are off, down for the others.
    above, below = np.cumsum(size * ~on[order]), np.cumsum((size * on[order])[::-1])[::-1]
    margin = np.empty(len(on))
    margin[order] = np.where(on[order], below, above) - size / 2
    switched = np.where(on, -1, 1)[:, None] * rise > margin[:, None]
    return np.where(switched.any(axis=1), switched.argmax(axis=1), _LONG_AGO)
