"""The units' rules and state machine: off → starting → on → stopping → off."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Units
from rruc_env.data.series import PERIOD_MINUTES

COUNTERS = ("start_left", "run_left", "down_left", "starts_left")
STOP_TOLERANCE_MW = 1e-3
"""A unit held at its ramp limit ends a hair above it; that must not cost it a period."""


class Status(IntEnum):
    """What a unit does during a period."""

    OFF = 0
    STARTING = 1
    ON = 2
    STOPPING = 3
    FAILED = 4


class FleetState(NamedTuple):
    """The units between two periods. Each counter is the number of periods, or starts, still to go."""

    on: Bools
    p_mw: Floats
    """Output in the period just played."""
    start_left: Ints
    run_left: Ints
    down_left: Ints
    starts_left: Ints
    failed: Bools

    @property
    def committed(self) -> Bools:
        return self.on | (self.start_left > 0)


class Plan(NamedTuple):
    """What a commitment makes each unit do in the coming period."""

    commitment: Bools
    running: Bools
    ordered: Bools
    stopping: Bools
    start_left: Ints
    """Periods of the start still to go, this one included."""
    p_low_mw: Floats
    p_high_mw: Floats
    """Equal to the low end for a unit that is not dispatched."""


def _periods(minutes: Floats) -> Ints:
    return np.ceil(minutes / PERIOD_MINUTES - 1e-9).astype(np.int64)


class Fleet:
    def __init__(self, units: Units) -> None:
        self.units = units
        span = units.p_max_mw - np.minimum(units.p_min_mw, 0)  # no ramp beyond it can bind
        self.ramp_up_mw = np.minimum(units.ramp_up_mw_per_min * PERIOD_MINUTES, span)
        self.ramp_down_mw = np.minimum(units.ramp_down_mw_per_min * PERIOD_MINUTES, span)
        self.min_run_periods = _periods(units.min_run_minutes)
        self.min_down_periods = _periods(units.min_down_minutes)
        climb_minutes = units.p_min_mw / units.ramp_up_mw_per_min
        self.start_periods = np.maximum(_periods(np.maximum(units.start_minutes, climb_minutes)), 1)

    def settled(self, on: Bools, p_mw: Floats, failed: Bools) -> FleetState:
        """Units that have been on or off for long enough to owe nothing."""
        on, zeros = (on | self.units.must_run) & ~failed, np.zeros(len(on), dtype=np.int64)
        return FleetState(
            on, np.where(on, p_mw, 0.0), zeros, zeros, zeros, self.units.max_daily_starts, failed
        )

    def may_be_off(self, state: FleetState) -> Bools:
        near_minimum = state.p_mw - self.ramp_down_mw <= self.units.p_min_mw + STOP_TOLERANCE_MW
        return ~state.committed | (state.on & (state.run_left == 0) & near_minimum & ~self.units.must_run)

    def may_be_on(self, state: FleetState) -> Bools:
        return state.committed | ((state.down_left == 0) & (state.starts_left > 0) & ~state.failed)

    def overrule(self, state: FleetState, request: Bools) -> Bools:
        """The commitment that the rules make of a request."""
        return np.where(request, self.may_be_on(state), ~self.may_be_off(state))

    def capability(self, share: Floats) -> tuple[Floats, Floats]:
        """Pmin and Pmax when only `share` of Pmax is available."""
        p_max = self.units.p_max_mw * share
        return np.minimum(self.units.p_min_mw, p_max), p_max

    def ramp_range(self, state: FleetState, share: Floats) -> tuple[Floats, Floats]:
        """Equation (1b). When the wind drops, availability overrides the ramp."""
        p_min, p_max = self.capability(share)
        high = np.minimum(p_max, state.p_mw + self.ramp_up_mw)
        return np.minimum(np.maximum(p_min, state.p_mw - self.ramp_down_mw), high), high

    def plan(self, state: FleetState, commitment: Bools, share: Floats) -> Plan:
        """For a commitment that keeps the rules."""
        running, stopping, ordered = (
            state.on & commitment,
            state.on & ~commitment,
            commitment & ~state.committed,
        )
        start_left = np.where(ordered, self.start_periods, state.start_left)
        climbing = np.maximum(
            self.units.p_min_mw - (start_left - 1) * self.ramp_up_mw, 0.0
        )  # the paper's P_R
        fixed = np.where(start_left > 0, climbing, self.units.p_min_mw * stopping)
        fixed = np.minimum(fixed, np.maximum(self.units.p_max_mw * share, 0.0))
        low, high = self.ramp_range(state, share)
        low, high = np.where(running, low, fixed), np.where(running, high, fixed)
        return Plan(commitment, running, ordered, stopping, start_left, low, high)

    def status(self, state: FleetState, plan: Plan) -> Ints:
        status = np.zeros(len(state.on), dtype=np.int8)
        status[plan.commitment], status[plan.running] = Status.STARTING, Status.ON
        status[plan.stopping], status[state.failed] = Status.STOPPING, Status.FAILED
        return status

    def advance(
        self, state: FleetState, plan: Plan, p_mw: Floats, failed: Bools, *, new_day: bool
    ) -> FleetState:
        """The state after the period. A unit that fails drops out at once and owes no runtime."""
        arrived = plan.start_left == 1
        on = (plan.running | arrived | self.units.must_run) & ~failed
        return FleetState(
            on=on,
            p_mw=np.where(failed, 0.0, p_mw),
            start_left=np.maximum(plan.start_left - 1, 0) * ~failed,
            run_left=np.where(arrived, self.min_run_periods, np.maximum(state.run_left - 1, 0)) * on,
            down_left=np.where(plan.stopping, self.min_down_periods, np.maximum(state.down_left - 1, 0)),
            starts_left=self.units.max_daily_starts if new_day else state.starts_left - plan.ordered,
            failed=failed,
        )
