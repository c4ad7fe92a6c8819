"""The compiled sums behind `Margins`. They treat the grid, or a part of it, as one bus."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.equations.compiled import cached

LIMIT = 4.0
"""No feature is larger in magnitude."""
HOURS, PER_HOUR = 48, 4
HORIZONS = (4, 8, 14, 24, 48)
SCOPES = ("system", "area", "near", "around")
UNIT_FEATURES = (
    *("committed", "starting", "output", "lmp"),
    *(f"{scope}_reserve_{hours}h" for scope in SCOPES for hours in HORIZONS),
    *(f"{scope}_mvar" for scope in SCOPES),
    *(f"saving_{hours}h" for hours in HORIZONS),
    *("best_saving", "worst_saving", "tight_share", "running_reserve", "footroom"),
)
BATTERY_FEATURES = (
    *("level", "spare_hours", "lmp", "price", "system_reserve_4h"),
    *(f"{what}_{hours}h" for hours in HORIZONS[:4] for what in ("below_highest", "above_lowest", "rank")),
)
_compiled = partial(cached, error_model="numpy", nogil=True)


class Grid(NamedTuple):
    """A scope is the system, an area or a neighbourhood. The first three arrays are scopes × units."""

    first: Ints
    member: Ints
    weight: Floats
    scope_of: Ints
    """Units × `SCOPES`."""
    need: Floats
    """Scopes × the forecast's columns: the peak scenario's MW, less wind and sun."""
    load_mvar: Floats
    storage_mw: Floats
    load: Floats
    """The system's MW for each load channel; next in the low scenario, and for each weather profile."""
    low_load: Floats
    weather: Floats
    p_min: Floats
    """Per unit, as are the next three; 0 for wind and sun."""
    p_max: Floats
    q_max: Floats
    switch: Floats
    prices: Floats
    profit: Floats
    """Units × `prices`, in $/h."""
    large_mw: float
    typical_price: float


class Now(NamedTuple):
    on: Bools
    committed: Bools
    p_mw: Floats
    lmp: Floats
    level: Floats
    spare_hours: Floats
    storage_lmp: Floats
    stored_price: float


@_compiled
def _squash(value: float) -> float:
    """Linear near 0, and never past the limit."""
    return LIMIT * value / (abs(value) + LIMIT / 2)


@_compiled
def _hourly(load: Floats, availability: Floats) -> Floats:
    """The forecast's columns × hours."""
    channels = load.shape[1]
    hourly = np.zeros((channels + availability.shape[1], HOURS))
    for period in range(HOURS * PER_HOUR):
        for k in range(len(hourly)):
            value = load[period, k] if k < channels else availability[period, k - channels]
            hourly[k, period // PER_HOUR] += value / PER_HOUR
    return hourly


@_compiled
def _weighted(weights: Floats, rows: Floats, out: Floats) -> None:
    out[:] = 0.0
    for k in range(len(weights)):
        if weights[k]:
            for hour in range(HOURS):
                out[hour] += weights[k] * rows[k, hour]


@_compiled
def _reserves(grid: Grid, now: Now, hourly: Floats) -> Floats:
    """Scopes × (the least spare MW within each horizon, then the committed MVAr)."""
    reserves, need = np.empty((len(grid.need), len(HORIZONS) + 1)), np.empty(HOURS)
    for scope in range(len(reserves)):
        mw, mvar, highest, hour = grid.storage_mw[scope], 0.0, -np.inf, 0
        for e in range(grid.first[scope], grid.first[scope + 1]):
            counted = grid.weight[e] * now.committed[grid.member[e]]
            mw, mvar = mw + counted * grid.p_max[grid.member[e]], mvar + counted * grid.q_max[grid.member[e]]
        _weighted(grid.need[scope], hourly, need)
        for k, end in enumerate(HORIZONS):
            while hour < end:
                highest, hour = max(highest, need[hour]), hour + 1
            reserves[scope, k] = mw - highest
        reserves[scope, -1] = mvar
    return reserves


@_compiled
def _savings(grid: Grid, unit: int, committed: bool, dual: Floats, cost: Floats, out: Floats) -> None:
    """What running saves, added up to each horizon and at its best and worst, over the switch cost.

    `dual` is prices × hours. Its highest value in an hour is the committed units' `cost`.
    """
    sign, switched = 1.0 if committed else -1.0, np.full(HOURS, -np.inf)
    for k in range(len(dual)):
        change = sign * grid.profit[unit, k]
        for hour in range(HOURS):
            switched[hour] = max(switched[hour], dual[k, hour] + change)
    total, best, worst, hour = 0.0, 0.0, 0.0, 0
    for k, end in enumerate(HORIZONS):
        while hour < end:
            total, hour = total + sign * (switched[hour] - cost[hour]) / grid.switch[unit] / 2, hour + 1
            best, worst = max(best, total), min(worst, total)
        out[k] = _squash(total)
    out[len(HORIZONS)], out[len(HORIZONS) + 1] = _squash(best), _squash(worst)


@_compiled
def _fill_batteries(grid: Grid, now: Now, net: Floats, price: float, reserve: float, rows: Floats) -> None:
    for row in range(len(rows)):
        out = rows[row]
        out[0], out[1], out[4] = (
            now.level[row],
            _squash(now.spare_hours[row]),
            _squash(reserve / grid.large_mw),
        )
        out[2] = _squash(5 * (now.storage_lmp[row] - now.stored_price) / grid.typical_price)
        out[3] = _squash(5 * (price - now.stored_price) / grid.typical_price)
        highest, lowest, below, hour, size = -np.inf, np.inf, 0, 0, 0.1 * np.abs(grid.load).sum()
        for k in range(4):
            while hour < HORIZONS[k]:
                highest, lowest = max(highest, net[hour]), min(lowest, net[hour])
                below, hour = below + (net[hour] < net[0]), hour + 1
            out[5 + 3 * k], out[6 + 3 * k] = (
                _squash((highest - net[0]) / size),
                _squash((net[0] - lowest) / size),
            )
            out[7 + 3 * k] = 2 * below / hour - 1


@_compiled
def fill(grid: Grid, now: Now, load: Floats, availability: Floats, units: Floats, batteries: Floats) -> None:
    """Write `UNIT_FEATURES` into the first columns of `units`, and `BATTERY_FEATURES` into `batteries`."""
    hourly, large = _hourly(load, availability), grid.large_mw
    net, weather, low, need = np.empty(HOURS), np.empty(HOURS), np.empty(HOURS), np.empty(HOURS)
    _weighted(grid.load, hourly, net)
    _weighted(grid.weather, hourly[len(grid.load) :], weather)
    _weighted(grid.low_load, hourly, low)
    _weighted(grid.need[0], hourly, need)
    reserves, dual, cost = (
        _reserves(grid, now, hourly),
        np.empty((len(grid.prices), HOURS)),
        np.full(HOURS, -np.inf),
    )
    running, floor, capacity, price = grid.storage_mw[0], 0.0, grid.storage_mw[0], 0.0
    for hour in range(HOURS):
        net[hour] -= weather[hour]
    for unit in range(len(units)):
        running += now.on[unit] * grid.p_max[unit]
        floor += now.committed[unit] * grid.p_min[unit]
        capacity += now.committed[unit] * grid.p_max[unit]
    for k in range(len(dual)):
        profit = 0.0
        for unit in range(len(units)):
            profit += now.committed[unit] * grid.profit[unit, k]
        price = grid.prices[k] if grid.prices[k] * net[0] - profit > cost[0] else price
        for hour in range(HOURS):
            dual[k, hour] = grid.prices[k] * net[hour] - profit
            cost[hour] = max(cost[hour], dual[k, hour])
    lowest = min(low[0], low[1], low[2], low[3])
    for unit in range(len(units)):
        out, own, at = units[unit], 1.0 * now.committed[unit], 4
        out[0], out[1] = own, own - now.on[unit]
        out[2] = min(max((now.p_mw[unit] - grid.p_min[unit]) / max(grid.p_max[unit], 1.0), 0.0), 1.0)
        out[3] = _squash(2 * (now.lmp[unit] / grid.typical_price - 1))
        for scope in grid.scope_of[unit]:
            for k in range(len(HORIZONS)):
                out[at], at = _squash((reserves[scope, k] - own * grid.p_max[unit]) / large), at + 1
        for scope in grid.scope_of[unit]:
            mvar = max(reserves[scope, -1] - own * grid.q_max[unit], 0.0)
            out[at], at = _squash(math.log(mvar / grid.load_mvar[scope] + 0.1)), at + 1
        _savings(grid, unit, now.committed[unit], dual, cost, out[at:])
        at, tight = at + len(HORIZONS) + 2, 0
        for hour in range(24):
            tight += capacity - own * grid.p_max[unit] - need[hour] < large
        out[at] = tight / 12
        out[at + 1] = _squash((running - now.on[unit] * grid.p_max[unit] - max(net[0], net[1])) / large - 2)
        out[at + 2] = _squash((lowest - floor - (1 - own) * grid.p_min[unit]) / large)
    _fill_batteries(grid, now, net, price, reserves[0, 0], batteries)
