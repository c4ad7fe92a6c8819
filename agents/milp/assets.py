"""The units' and the batteries' part of the program, over blocks of one or more periods.

Orders and stops fall on a block's first period. Powers are a block's averages.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rruc_agents.milp.program import Linear, Program, times
from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Units
from rruc_env.data.series import PERIOD_HOURS, PERIODS_PER_DAY
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.market import Market
from rruc_env.market.merit import standby_units
from rruc_env.market.storage import SECURITY_HOURS

_CHORDS = 4
"""Segments that stand for a quadratic cost."""


class TimeBlocks(NamedTuple):
    """Stretches of time, in periods from now."""

    first: Ints
    length: Ints
    midnight: int
    """When the next market day begins."""

    @property
    def hours(self) -> Floats:
        """As a column."""
        return PERIOD_HOURS * self.length[:, None]

    def at(self, periods: Ints | int) -> Ints:
        """The block that each period is in; the last for any later one."""
        return self.first.searchsorted(periods, "right") - 1

    def mean(self, series: Floats) -> Floats:
        """Over each block, of a series that has a row for each period."""
        return np.add.reduceat(series[: self.length.sum()], self.first) / self.length[:, None]


def breakpoints(units: Units) -> Floats:
    """Points × units: the MW from Pmin to Pmax between which a cost is taken as linear."""
    costs, low, high = units.costs, units.p_min_mw, units.p_max_mw
    chords = np.where(costs.quadratic > 0, np.linspace(low, high, _CHORDS + 1)[1:-1], high)
    inner = np.sort(np.vstack([chords, np.where(costs.step > 0, costs.knee_mw, np.inf).T]), axis=0)
    return np.vstack([low, inner[(inner < high).any(axis=1)].clip(low, high), high])


def _over_blocks(weights: Floats, linear: Linear) -> Linear:
    """For each block and unit, the sum over blocks of weights[block, other block, unit] times a quantity."""
    block, other, unit = np.nonzero(weights)
    units, size = weights.shape[2], linear.shape[0]
    places = block * units + unit, other * units + unit
    return Linear((weights[block, other, unit], places), (size, size)) @ linear


def _before(program: Program, linear: Linear, initial: Floats) -> Linear:
    """Each block's quantities a block earlier."""
    return Linear(sp.vstack([program.constant(initial), linear[: linear.shape[0] - len(initial)]]))


def add_commitment(program: Program, market: Market, state: FleetState, blocks: TimeBlocks) -> None:
    """Start times, runtimes, downtimes and daily starts. A failed unit is taken to stay out."""
    fleet = market.fleet
    committed, order, stop, first = program["committed"], program["order"], program["stop"], blocks.first
    program.require(committed - _before(program, committed, 1.0 * state.committed) - order + stop, 0, 0)
    lag = (first[:, None] - first)[:, :, None]
    recent = 1.0 * ((lag >= 0) & (lag < fleet.start_periods + fleet.min_run_periods))
    program.require(committed - _over_blocks(recent, order), 0)
    recent = 1.0 * ((lag >= 0) & (lag <= fleet.min_down_periods))
    program.require(committed + _over_blocks(recent, stop), high=1)

    day = (first - blocks.midnight) // PERIODS_PER_DAY + 1
    today = 1.0 * (day == np.arange(day[-1] + 1)[:, None])
    allowed = np.vstack([state.starts_left, *[fleet.units.max_daily_starts] * day[-1]])
    binds = np.flatnonzero(allowed < today.sum(axis=1)[:, None] / 2)
    starts = Linear(sp.kron(today, sp.eye_array(len(state.on)), format="csr"))[binds] @ order
    program.require(starts, high=allowed.ravel()[binds])

    owed = np.where(state.on, state.run_left, state.start_left + fleet.min_run_periods) * state.committed
    may = ~state.failed & (state.committed | (first[:, None] >= state.down_left))
    must = (first[:, None] < np.maximum(owed, ~fleet.may_be_off(state))) | fleet.units.must_run
    must |= standby_units(market) & (state.committed | fleet.may_be_on(state))
    program.part("committed", program.upper)[:] = may
    program.part("committed", program.lower)[:] = may & must
    for name in ("order", "stop"):
        program.part(name, program.cost)[:] = fleet.units.switch_cost


class Output(NamedTuple):
    """Of each block and unit."""

    p_mw: Linear
    running: Linear
    """Whether it is dispatched from the block's first period on."""


def add_output(
    program: Program, fleet: Fleet, state: FleetState, blocks: TimeBlocks, share: Floats
) -> Output:
    """Ranges, ramps and costs, with the fixed output of a start's climb and of a stop's period."""
    units, costs, hours, start = fleet.units, fleet.units.costs, blocks.hours, fleet.start_periods
    order, stop, (p_min, p_max) = program["order"], program["stop"], fleet.capability(share)
    age = np.arange(start.max())[:, None]
    climb = np.maximum(units.p_min_mw - (start - 1 - age) * fleet.ramp_up_mw, 0)

    def during_starts(by_age: Floats, length: Ints = blocks.length) -> Linear:
        """The mean, over `length` periods of each block, of something that depends on a start's age."""
        total = np.vstack([np.zeros(len(start)), (by_age * (age < start)).cumsum(axis=0)])

        def mean(lag: Ints) -> Floats:
            span, unit = length[:, None, None], np.arange(len(start))
            return (total[(lag + span).clip(0, start), unit] - total[lag.clip(0, start), unit]) / span

        first = blocks.first[:, None, None]
        under_way = program.constant(mean(first + start - state.start_left))
        return _over_blocks(mean(first - blocks.first[:, None]), order) + under_way

    running = program["committed"] - during_starts(np.ones(climb.shape))
    at_p_min = running + times(np.repeat(1 / blocks.length, len(start)), stop)
    program.cost += (hours * costs.hourly(p_min)).ravel() @ at_p_min
    program.cost += np.repeat(hours, len(start)) @ during_starts(costs.hourly(climb) * (climb > 0))

    points = breakpoints(units)
    widths = np.diff(points, axis=0)
    program.part("segment", program.upper)[:] = widths[:, None]
    slopes = np.diff(costs.hourly(points), axis=0) / np.maximum(widths, 1e-9)
    program.part("segment", program.cost)[:] = slopes[:, None] * hours
    above = Linear(sp.hstack([sp.eye_array(p_min.size)] * len(widths))) @ program["segment"]
    program.require(times(p_max - p_min, running) - above, 0)

    # Output above Pmin is 0 before an arrival and in a stop, so its ramp also covers those two.
    apart = (blocks.length + np.r_[1, blocks.length[:-1]])[:, None] / 2
    rise = above - _before(program, above, np.maximum(state.p_mw - p_min[0], 0) * state.on)
    up, down = fleet.ramp_up_mw * apart, fleet.ramp_down_mw * apart
    binds = (np.minimum(up, down) < units.p_max_mw - units.p_min_mw) & (units.profile == "")
    binds = np.flatnonzero(binds)
    program.require(rise[binds], -down.ravel()[binds] - 0.01, up.ravel()[binds])
    ready = program["committed"] - during_starts(np.ones(climb.shape), np.ones_like(blocks.length))
    return Output(times(p_min, at_p_min) + above + during_starts(climb), ready)


def add_storage(program: Program, market: Market, state: FleetState, blocks: TimeBlocks) -> Linear:
    """The energy balance, the bill, and the reserves that the store can keep up. Returns the MW given."""
    storage, hours, each = market.case.storage, blocks.hours, np.ones_like(blocks.hours)
    charge, discharge, stored = program["charge"], program["discharge"], program["stored"]
    for name in ("charge", "discharge", "reserve up", "reserve down"):
        program.part(name, program.upper)[:] = storage.power_mw
    program.part("stored", program.upper)[:] = storage.energy_mwh
    drawn = times(hours / storage.discharge_efficiency, discharge) - times(
        hours * storage.charge_efficiency, charge
    )
    before = _before(program, stored, state.stored_mwh.clip(0, storage.energy_mwh))
    program.require(before - drawn - stored, 0, 0)
    program.require(charge + discharge, high=each * storage.power_mw)
    program.cost += market.prices.stored_per_mwh * drawn.sum(axis=0)
    program.part("discharge", program.cost)[:] += hours * storage.wear_cost_per_mwh
    up = times(each * SECURITY_HOURS / storage.discharge_efficiency, program["reserve up"])
    down = times(each * SECURITY_HOURS * storage.charge_efficiency, program["reserve down"])
    before_last = stored + times(np.repeat(1 / blocks.length, len(storage)), drawn)
    for level in (before, before_last):
        program.require(level - up, 0)
        program.require(level + down, high=each * storage.energy_mwh)
    return discharge - charge
