"""The agent: carry the schedule forward, improve it on the cuts, check it in AC, and play its first period."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.lookahead.guard import repair
from rruc_agents.lookahead.horizon import block_rules, block_starts, periods_to_midnight
from rruc_agents.lookahead.outlook import PLAN_PERIODS, Outlook, build_duties, standby_units
from rruc_agents.lookahead.search import OFF, ON, WORTHWHILE, Rules, improve, nearest_legal, schedule_cost
from rruc_env.arrays import Ints, Observation

_ROUNDS, _FLIPS = 2, 8
"""In an ordinary period: schedules tried in AC, and units forced the other way in the search for each."""
_THOROUGH_ROUNDS, _THOROUGH_FLIPS = 16, 40
"""The same at the start, after an outage or a repair, and when the plan is insecure."""
_FEWEST_MOVES = 4


class LookaheadAgent:
    """Plans the commitment of the next two days over the forecast, and plays the first period of the plan."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._market, self._observer = static_parts(env)
        self._duties = build_duties(self._market)
        self._slow = np.flatnonzero(~standby_units(self._market) & ~self._market.case.units.must_run)
        self.solver_stats = self._market.stats
        self.reset()

    def reset(self) -> None:
        self._market.forget()
        for duty in self._duties:
            duty.reset()
        self._period = self._next_flip = 0
        self._moves = len(self._market.case.units)
        self._starts = np.zeros(1, dtype=np.int64)
        self._schedule: Ints | None = None
        self._failed = np.zeros(len(self._market.case.units), dtype=bool)

    def act(self, obs: Observation) -> Ints:
        state, forecast = self._observer.decode(obs)
        starts = block_starts(self._period, PLAN_PERIODS)
        rules = block_rules(self._market.fleet, state, starts, periods_to_midnight(obs["clock"]))
        if self._schedule is None:
            wanted = np.outer(state.committed | standby_units(self._market), np.full(len(starts), ON))
            surprised = True
        else:
            wanted = self._schedule[:, self._starts.searchsorted(starts + 1, side="right") - 1]
            surprised = bool((state.failed != self._failed)[self._slow].any())
        schedule = nearest_legal(rules, np.ascontiguousarray(wanted, dtype=np.int8))
        outlook = Outlook(self._market, self._duties, forecast, starts)
        self._schedule, secure = self._plan(outlook, rules, schedule, thorough=surprised)
        self._period, self._starts, self._failed = self._period + 1, starts, state.failed
        action = self._schedule[:, 0] != OFF
        if not secure or np.any(state.committed & ~action):
            action = repair(self._market, state, forecast, action)
        return action.astype(np.int8)

    def _plan(self, outlook: Outlook, rules: Rules, schedule: Ints, *, thorough: bool) -> tuple[Ints, bool]:
        """Cuts flatter what has not been tried, so a schedule is adopted only if it still wins after its AC solves."""
        secure, costs = outlook.study(schedule), outlook.costs()
        for attempt in range(_THOROUGH_ROUNDS):
            thorough |= not secure
            if attempt >= _ROUNDS and not thorough:
                break
            count = min(_THOROUGH_FLIPS if thorough else _FLIPS, len(self._slow))
            flips = self._slow.take(self._next_flip + np.arange(count), mode="wrap")
            trial = improve(costs, rules, schedule, flips, self._moves)
            if np.array_equal(trial, schedule):
                self._next_flip += count
                break
            trial_secure, costs = outlook.study(trial), outlook.costs()
            if schedule_cost(costs, rules, trial) < schedule_cost(costs, rules, schedule) - WORTHWHILE / 2:
                schedule, secure = trial, trial_secure
                self._moves = min(2 * self._moves, len(schedule))
            else:
                self._moves = max(self._moves // 2, _FEWEST_MOVES)
        else:
            return schedule, secure
        self._next_flip += _FLIPS * (attempt >= _ROUNDS)
        return schedule, secure
