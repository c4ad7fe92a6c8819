"""The units' rules and state machine: off → starting → on → stopping → off."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import EMPTY, Bools, Floats, Ints
from rruc_env.data.case import NO_STORAGE, Storage, Units
from rruc_env.data.series import PERIOD_MINUTES
from rruc_env.data.settings import Rules
from rruc_env.market.storage import Batteries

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
    stored_mwh: Floats = EMPTY
    """Per battery."""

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
    winding_down: Bools
    """Asked to stop, and coming down at its ramp rate until it can."""
    storage_mode: Ints
    stored_mwh: Floats
    """Per battery, before the period."""


def _periods(minutes: Floats) -> Ints:
    return np.ceil(minutes / PERIOD_MINUTES - 1e-9).astype(np.int64)


class Fleet:
    """The rules of a case's units and batteries. It holds nothing that changes in an episode."""

    def __init__(self, units: Units, storage: Storage = NO_STORAGE, rules: Rules | None = None) -> None:
        self.units, self.batteries, self.rules = units, Batteries(storage), rules or Rules()
        self.bits = len(units) + 2 * len(storage)
        """In an action."""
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
        counters = zeros, zeros, zeros, self.units.max_daily_starts
        return FleetState(on, np.where(on, p_mw, 0.0), *counters, failed, self.batteries.initial_mwh)

    def may_be_off(self, state: FleetState) -> Bools:
        """The units whose commitment may be 0 in the coming period."""
        near_minimum = state.p_mw - self.ramp_down_mw <= self.units.p_min_mw + STOP_TOLERANCE_MW
        return ~state.committed | (state.on & (state.run_left == 0) & near_minimum & ~self.units.must_run)

    def may_ask_off(self, state: FleetState) -> Bools:
        """Those, and with `ramp_to_stop` the units that a request to stop would bring down."""
        if not self.rules.ramp_to_stop:
            return self.may_be_off(state)
        return ~state.committed | (state.on & (state.run_left == 0) & ~self.units.must_run)

    def allowed(self, state: FleetState) -> tuple[Bools, Bools]:
        """For each bit of an action, whether 0 is heeded, and whether 1 is."""
        off, on = self.may_ask_off(state), self.may_be_on(state)
        if not self.batteries.count:
            return off, on
        moves = self.batteries.may_move(state.stored_mwh)
        return np.concatenate([off, np.ones(len(moves), dtype=bool)]), np.concatenate([on, moves])

    def may_be_on(self, state: FleetState) -> Bools:
        """The units whose commitment may be 1 in the coming period."""
        return state.committed | ((state.down_left == 0) & (state.starts_left > 0) & ~state.failed)

    def overrule(self, state: FleetState, request: Bools) -> Bools:
        """The commitment that the rules make of a request."""
        if not np.count_nonzero(request != (committed := state.committed)):
            return committed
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

    def grant(self, state: FleetState, request: Bools, share: Floats) -> Plan:
        """The plan that the rules make of an action. One with only the units' bits holds the batteries."""
        wanted, bits = request[: len(state.on)], request[len(state.on) :]
        plan = self.plan(state, self.overrule(state, wanted), share)
        if self.rules.ramp_to_stop and np.count_nonzero(plan.running > wanted):
            down = plan.running & ~wanted & self.may_ask_off(state)
            plan = plan._replace(winding_down=down, p_high_mw=np.where(down, plan.p_low_mw, plan.p_high_mw))
        if np.count_nonzero(bits):
            plan = plan._replace(storage_mode=self.batteries.modes(state.stored_mwh, bits))
        return plan

    def plan(self, state: FleetState, commitment: Bools, share: Floats) -> Plan:
        """For a commitment that keeps the rules, with every battery held."""
        running, stopping, ordered = (
            state.on & commitment,
            state.on & ~commitment,
            commitment & ~state.committed,
        )
        start_left, fixed = state.start_left, np.zeros(len(running))
        if np.count_nonzero(running != (commitment | state.on)) or np.count_nonzero(start_left):
            start_left = np.where(ordered, self.start_periods, start_left)
            climbing = np.maximum(self.units.p_min_mw - (start_left - 1) * self.ramp_up_mw, 0.0)  # P_R
            fixed = np.where(start_left > 0, climbing, self.units.p_min_mw * stopping)
            fixed = np.minimum(fixed, np.maximum(self.units.p_max_mw * share, 0.0))
        low, high = self.ramp_range(state, share)
        low, high = np.where(running, low, fixed), np.where(running, high, fixed)
        nobody, held = np.zeros(len(running), dtype=bool), np.zeros(self.batteries.count, dtype=np.int8)
        return Plan(
            commitment, running, ordered, stopping, start_left, low, high, nobody, held, state.stored_mwh
        )

    def status(self, state: FleetState, plan: Plan) -> Ints:
        status = np.zeros(len(state.on), dtype=np.int8)
        status[plan.commitment], status[plan.running] = Status.STARTING.value, Status.ON.value
        status[plan.stopping], status[state.failed] = Status.STOPPING.value, Status.FAILED.value
        return status

    def advance(
        self,
        state: FleetState,
        plan: Plan,
        p_mw: Floats,
        failed: Bools,
        *,
        new_day: bool,
        storage_p_mw: Floats = EMPTY,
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
            stored_mwh=self.batteries.advance(state.stored_mwh, storage_p_mw)
            if len(storage_p_mw)
            else state.stored_mwh,
        )
