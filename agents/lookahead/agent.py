"""The agent: carry the schedule forward, improve it on the cuts, check it in AC, play its first period."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.lookahead.batteries import battery_modes
from rruc_agents.lookahead.horizon import block_rules, block_starts, descent_periods, periods_to_midnight
from rruc_agents.lookahead.outlook import Outlook, build_subproblems
from rruc_agents.lookahead.search import (
    OFF,
    ON,
    WORTHWHILE,
    Rules,
    improve,
    nearest_legal,
    retreat,
    schedule_cost,
)
from rruc_env.data.arrays import Bools, Ints, Observation
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.merit import standby_units
from rruc_env.market.shield import Shield, highest_safe_mwh
from rruc_env.market.storage import mode_bits, reserve_mwh

_ROUNDS, _FLIPS = 2, 8
"""In an ordinary period: schedules tried in AC, and units forced the other way in the search for each."""
_THOROUGH_ROUNDS, _THOROUGH_FLIPS = 16, 40
"""The same at the start, after an outage or a repair, and when the schedule is insecure."""
_FEWEST_MOVES = 4
_RETREATS = 6


class LookaheadAgent:
    """Plans the units and batteries of the next two days on the forecast, and plays the plan's first period.

    It carries its schedule and its AC solves from one period to the next, so give it an episode's
    observations in order and call `reset` between episodes. The same observations give the same actions.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._market, self._observer = static_parts(env)
        self._subproblems, self._standby = build_subproblems(self._market), standby_units(self._market)
        self._slow = np.flatnonzero(~self._standby & ~self._market.case.units.must_run)
        self._shield = Shield(self._market)
        self.solver_stats = self._market.stats
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._shield.reset()
        for subproblem in self._subproblems.all:
            subproblem.reset()
        self._period = self._next_flip = 0
        self._moves = len(self._standby)
        self._schedule: Ints | None = None
        self._failed, self._seen_outage = np.zeros_like(self._standby), False

    def act(self, obs: Observation) -> Ints:
        """The action for the observed period, with the batteries' bits."""
        return self.advise(obs, 1)[0]

    def advise(self, obs: Observation, elapsed: int) -> tuple[Ints, Bools]:
        """For a teacher that is asked only now and then, `elapsed` periods after the last time.

        Returns the action, and the units that the plan has committed in the last period of the coming hour.
        """
        before, self._period = self._period, 0 if self._schedule is None else self._period + elapsed
        market, starts = self._market, block_starts(self._period)
        state, forecast = self._observer.decode(obs)
        rules = block_rules(market.fleet, state, starts, periods_to_midnight(obs["clock"]))
        if self._schedule is None:
            wanted = np.outer(state.committed | self._standby, np.full(len(starts), ON))
        else:
            wanted = self._schedule[:, block_starts(before).searchsorted(starts + elapsed, "right") - 1]
        surprised = self._schedule is None or bool((state.failed != self._failed)[self._slow].any())
        self._seen_outage |= bool(state.failed.any())
        outlook = Outlook(
            market,
            self._subproblems,
            forecast,
            starts,
            outages=self._seen_outage,
            binding=self._shield.binding,
        )
        schedule = nearest_legal(rules, np.ascontiguousarray(wanted, dtype=np.int8))
        self._schedule, secure = self._plan(outlook, rules, schedule, thorough=surprised)
        self._failed = state.failed
        action = _first_action(market.fleet, state, self._schedule, starts)
        # The plan has seen neither ramps, nor new outages, nor batteries outside their band.
        doubtful = (state.committed & ~action).any() or market.security.n_minus_1
        if len(stored := state.stored_mwh):
            lowest, highest = reserve_mwh(market.case.storage), highest_safe_mwh(market, action, forecast)
            modes = battery_modes(market, stored, highest, *outlook.dispatch_cuts(self._schedule))
            action = np.concatenate([action, mode_bits(modes)])
            doubtful |= bool(((stored < lowest) | (stored > highest)).any())
        if doubtful or not secure:
            planned, action = action, self._shield.repair(state, forecast, action)
            if not self._shield.secure:  # a start that is worse for now may be the plan's way out
                action[: len(state.on)] |= planned[: len(state.on)] & ~state.committed
        return action.astype(np.int8), self._schedule[:, 3] != OFF

    def _plan(self, outlook: Outlook, rules: Rules, schedule: Ints, *, thorough: bool) -> tuple[Ints, bool]:
        """The best schedule found, and whether its first period is secure.

        Cuts flatter what has not been solved, so a trial is adopted only if it still wins after its own
        solves. When one loses, the next may make half as many moves.
        """
        outlook.study_cost(schedule)
        secure, costs = outlook.study_slack(schedule), outlook.costs()
        thorough |= not secure
        rounds, count = (_THOROUGH_ROUNDS, _THOROUGH_FLIPS) if thorough else (_ROUNDS, _FLIPS)
        flips = np.roll(self._slow, -self._next_flip)[:count]
        self._next_flip += count
        for _ in range(rounds):
            trial = improve(costs, rules, schedule, flips, self._moves)
            if np.array_equal(trial, schedule):
                break
            trial, trial_secure = _salvage(outlook, rules, trial, schedule)
            outlook.study_cost(trial)
            costs = outlook.costs()
            if schedule_cost(costs, rules, trial) < schedule_cost(costs, rules, schedule) - WORTHWHILE / 2:
                schedule, secure = trial, trial_secure
                self._moves = min(2 * self._moves, len(schedule))
            else:
                self._moves = max(self._moves // 2, _FEWEST_MOVES)
        return schedule, secure


def _first_action(fleet: Fleet, state: FleetState, schedule: Ints, starts: Ints) -> Bools:
    """The schedule's first period, with what a stop from far above Pmin needs done now."""
    action, descent = schedule[:, 0] != OFF, descent_periods(fleet, state)
    due = schedule[np.arange(len(action)), np.minimum(starts.searchsorted(descent), len(starts) - 1)] == OFF
    if fleet.rules.ramp_to_stop:
        return action & ~due
    # Only its replacements can bring such a unit down, so they must not wait for it.
    return action | (schedule[:, 1] != OFF) if (due & (descent > 0)).any() else action


def _salvage(outlook: Outlook, rules: Rules, trial: Ints, incumbent: Ints) -> tuple[Ints, bool]:
    """The trial less the changes that prove to need slack, and whether its first period is secure.

    On a large grid some part of nearly every trial fails, and the rest is worth keeping.
    """
    secure = outlook.study_slack(trial)
    for _ in range(_RETREATS):
        kept = retreat(outlook.costs(), rules, trial, incumbent)
        if np.array_equal(kept, trial):
            break
        trial, secure = kept, outlook.study_slack(kept)
    return trial, secure
