"""The agent: plan every few hours and on surprises, follow the plan, and repair each action in AC."""

from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.lookahead.horizon import periods_to_midnight
from rruc_agents.milp.assets import TimeBlocks
from rruc_agents.milp.planner import Planner, Schedule
from rruc_env.data.arrays import Bools, Ints, Observation
from rruc_env.data.errors import InputError, shown
from rruc_env.data.series import Conditions
from rruc_env.market.fleet import STOP_TOLERANCE_MW, FleetState
from rruc_env.market.shield import Shield
from rruc_env.market.storage import SECURITY_HOURS, Mode, mode_bits

PLAN_PERIODS = 144
_MOST_REPLAN_PERIODS = 32
_SAVED_RUNS = 4
_PERIODS_PER_EXTRA_RUN = 8


def plan_blocks(period: int, midnight: int) -> TimeBlocks:
    """Half hours at first, then blocks of one, two and four hours. They stay put as time passes."""
    lead = np.arange(PLAN_PERIODS)
    length = np.select([lead <= 1, lead < 8, lead < 32, lead < 80], [1, 2, 4, 8], 16)
    first = lead[(period + lead) % length == 0]
    return TimeBlocks(first, np.diff(first, append=PLAN_PERIODS), midnight)


class MILPAgent:
    """Commits units and batteries for the next 36 hours with HiGHS, and repairs each action in AC.

    It plans every `replan_periods`, and when a surprise spoils the plan. Each search visits at most `nodes`
    nodes, so the same observations give the same actions. Give it an episode's observations in order, and
    call `reset` between episodes. A bad argument raises `InputError`. See docs/planners.md.

    After each `act`:
    - `schedule`: the plan being followed.
    - `runs`: how many plans the episode has had.
    """

    def __init__(self, env: gym.Env[Any, Any], *, replan_periods: int = 8, nodes: int = 30) -> None:
        for name, value, most in (
            ("replan_periods", replan_periods, _MOST_REPLAN_PERIODS),
            ("nodes", nodes, 10**9),
        ):
            if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= value <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {shown(value)}")
        self._market, self._observer = static_parts(env)
        self._planner, self._shield = Planner(self._market, int(nodes)), Shield(self._market)
        self._replan_periods, self.solver_stats = int(replan_periods), self._market.stats
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._market.forget()
        self._planner.reset()
        self._shield.reset()
        self.schedule: Schedule | None = None
        self.runs = self._period = self._age = 0
        self._spare_runs, self._stale = float(_SAVED_RUNS), True
        self._failed = np.zeros(len(self._market.case.units), dtype=bool)

    def act(self, obs: Observation) -> Ints:
        """The action for the observed period, with the batteries' bits."""
        state, forecast = self._observer.decode(obs)
        due = self.schedule is None or self._age >= self._replan_periods
        if not due:
            request = self._request(state)
            action = self._shield.repair(state, forecast, request)
            self._stale |= bool((action != request).any() or (state.failed != self._failed).any())
        if due or (self._stale and self._spare_runs >= 1):
            self._spare_runs -= not due
            self._plan(state, forecast, periods_to_midnight(obs["clock"]))
            request = self._request(state)
            action = self._shield.repair(state, forecast, request)
            self._stale = bool((action != request).any()) and self._shield.secure
        self._spare_runs = min(self._spare_runs + 1 / _PERIODS_PER_EXTRA_RUN, _SAVED_RUNS)
        self._period, self._age, self._failed = self._period + 1, self._age + 1, state.failed
        return action.astype(np.int8)

    def _plan(self, state: FleetState, forecast: Conditions, midnight: int) -> None:
        blocks, old = plan_blocks(self._period, midnight), self.schedule
        last = None if old is None else (old, old.blocks.at(self._age + blocks.first + blocks.length // 2))
        self.schedule = self._planner.plan(state, forecast, blocks, last, self._shield.binding)
        self.runs, self._age = self.runs + 1, 0

    def _request(self, state: FleetState) -> Bools:
        """What the plan asks of this period. Without a plan, nothing changes."""
        fleet, schedule = self._market.fleet, self.schedule
        if schedule is None:
            return np.r_[state.committed, np.zeros(2 * fleet.batteries.count, dtype=bool)]
        units, committed = np.arange(len(state.on)), schedule.committed > 0.5
        wanted = committed[schedule.blocks.at(self._age)].copy()
        if fleet.rules.ramp_to_stop:  # ask early enough for the unit to come down
            above_mw = state.p_mw - fleet.units.p_min_mw - STOP_TOLERANCE_MW
            descent = np.ceil(above_mw / np.maximum(fleet.ramp_down_mw, 1e-9) - 1).clip(0).astype(int)
            wanted &= committed[schedule.blocks.at(self._age + descent), units] | ~state.on
        return np.r_[wanted, mode_bits(self._modes(schedule, state))]

    def _modes(self, schedule: Schedule, state: FleetState) -> Ints:
        """A mode moves a battery at full power, so take the one that ends nearest the planned energy."""
        batteries, storage, blocks = self._market.fleet.batteries, self._market.case.storage, schedule.blocks
        block, stored = blocks.at(self._age), state.stored_mwh
        begin, end = schedule.stored_mwh[block], schedule.stored_mwh[block + 1]
        target = begin + (end - begin) * (self._age + 1 - blocks.first[block]) / blocks.length[block]
        fuller, emptier = (batteries.advance(stored, sign * storage.power_mw) for sign in (-1, 1))
        reserved = (
            schedule.reserve_mw[blocks.at(self._age + 1)] * SECURITY_HOURS / storage.discharge_efficiency
        )
        charge = (target > (stored + fuller) / 2 + 0.01) | (stored < reserved - 0.01)
        discharge = (target < (stored + emptier) / 2 - 0.01) & (emptier >= reserved - 0.01)
        return np.select([charge, discharge], [Mode.CHARGE, Mode.DISCHARGE], Mode.HOLD)
