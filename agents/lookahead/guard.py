"""The last word on an action: the market itself, ramps included, on the coming period."""

import numpy as np

from rruc_env.data.arrays import Bools
from rruc_env.data.series import Conditions
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market, Outcome
from rruc_env.market.merit import merit_commitment

_CAUTION = 1.02
"""A stop must leave room for the load to come out this much above its forecast."""


def _rank(outcome: Outcome) -> tuple[int, float]:
    return (not outcome.dispatch.feasible) + (not outcome.secure), outcome.bill.total_cost


def repair(market: Market, state: FleetState, forecast: Conditions, wanted: Bools) -> Bools:
    """`wanted` if it needs no slack. Else the best of it, it without its stops, and that with more units."""
    now = forecast.at(0)._replace(load=forecast.load[0] * _CAUTION)
    tried = [market.clear(state, wanted, now, forecast)]
    if _rank(tried[-1])[0] and np.any(state.committed & ~wanted):
        tried.append(market.clear(state, wanted | state.committed, now, forecast))
    if not tried[-1].high.secure:
        forced, peak = tried[-1].plan.commitment, tried[-1].contingencies[1]
        more = merit_commitment(market, forced, market.fleet.may_be_on(state), peak)
        if (outcome := market.clear(state, more, now, forecast)).secure:
            tried.append(outcome)
    return min(tried, key=_rank).plan.commitment
