"""The forecast window cut into blocks, and the units' rules counted in those blocks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rruc_agents.lookahead.search import Rules
from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.series import PERIODS_PER_DAY, WINDOW
from rruc_env.market.fleet import STOP_TOLERANCE_MW, Fleet, FleetState

PLAN_PERIODS = 192


def block_starts(period: int) -> Ints:
    """Periods from now at which blocks begin: singly for an hour, hourly for half a day, then two-hourly.

    The long blocks stay put as time passes. If they moved along, a start could be put off for ever.
    """
    lead = np.arange(PLAN_PERIODS)
    length = np.select([lead <= 4, lead < PERIODS_PER_DAY // 2], [1, 4], 8)
    return lead[(period + lead) % length == 0]


def worst_periods(series: Floats, starts: Ints, horizon: int) -> Ints:
    """For each block, where `series` is highest within `horizon` of any of its periods.

    Past the end of the forecast, its last day is taken to repeat.
    """
    lead = np.arange(PLAN_PERIODS + horizon - 1)
    source = np.where(lead < WINDOW, lead, WINDOW - PERIODS_PER_DAY + (lead - WINDOW) % PERIODS_PER_DAY)
    peak = source[np.arange(PLAN_PERIODS) + sliding_window_view(series[source], horizon).argmax(axis=1)]
    block = np.searchsorted(starts, np.arange(PLAN_PERIODS), side="right")
    return peak[np.lexsort((-series[peak], block))[starts]]


def periods_to_midnight(clock: Floats) -> int:
    day = np.arctan2(clock[0], clock[1]) / (2 * np.pi)
    return PERIODS_PER_DAY - round(day * PERIODS_PER_DAY) % PERIODS_PER_DAY


def descent_periods(fleet: Fleet, state: FleetState) -> Ints:
    """How long each unit must come down before it can stop. Without `ramp_to_stop` it is 1 at most."""
    above = (state.p_mw - fleet.units.p_min_mw - STOP_TOLERANCE_MW) / np.maximum(fleet.ramp_down_mw, 1e-9)
    periods = np.ceil(above - 1).clip(0, WINDOW if fleet.rules.ramp_to_stop else 1)
    return periods.astype(np.int64) * state.on


def block_rules(fleet: Fleet, state: FleetState, starts: Ints, midnight: int) -> Rules:
    """A block has the status of its first period. A failed unit is taken to stay out."""
    block = np.arange(len(starts))
    ordered = np.r_[0, starts[:-1] + 1]  # the earliest period that the block before does not see
    arrival = ordered + fleet.start_periods[:, None]
    run_left = np.where(state.on, state.run_left, state.start_left + fleet.min_run_periods)
    stop = np.where(fleet.units.must_run, WINDOW, np.maximum(run_left, descent_periods(fleet, state)))
    start = np.where(state.failed, WINDOW, np.maximum(state.down_left, midnight * (state.starts_left <= 0)))
    return Rules(
        arrives=np.maximum(starts.searchsorted(arrival), block),
        may_stop=np.maximum(starts.searchsorted(arrival + fleet.min_run_periods[:, None]), block + 1),
        may_restart=starts.searchsorted(starts + 1 + fleet.min_down_periods[:, None]),
        committed=state.committed.astype(np.int64),
        first_on=starts.searchsorted(state.start_left),
        first_free=starts.searchsorted(np.where(state.committed, stop, start)),
    )
