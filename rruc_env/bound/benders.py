"""The bound of an episode, by Benders' decomposition. docs/bound.md shows why it holds."""

import copy
import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

from rruc_env.bound.cuts import Cuts
from rruc_env.bound.grid import ConvexGrid
from rruc_env.bound.master import Master
from rruc_env.bound.pricing import Pricer
from rruc_env.bound.schedule import Schedule
from rruc_env.bound.subproblems import dispatch_subproblem, security_subproblem, switches_freely
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD
from rruc_env.env.environment import UnitCommitmentEnv

MAX_BUSES = 5_000
MAX_UNIT_PERIODS = 1_000_000
_TOLERANCE = 1e-4
_QUOTES_PER_ROUND = 6
_MOST_INTEGERS = 4_000
"""With more counts than this, branching does not get past the linear program in minutes."""


class Bound(NamedTuple):
    lower_bound: float
    """$: no policy's `total_cost`, summed over the episode, is less."""
    converged: bool
    """The relaxation was solved; if not, more time may raise the bound."""
    seconds: float
    cuts: int


def lower_bound(
    env: gym.Env[Any, Any],
    *,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    time_limit_s: float = 120.0,
    progress: Callable[[float], object] | None = None,
) -> Bound:
    """A cost that no policy can beat on the episode of `env.reset(seed=seed, options=options)`.

    `env` is left as it was. `progress` is called with the bound so far.
    """
    began = time.monotonic()
    if not isinstance(time_limit_s, Real) or not 0 < time_limit_s < math.inf:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s!r}")
    schedule, subproblems = _relax(_fresh_episode(env, seed, options))
    search = _Search(schedule, subproblems, progress)
    converged = search.run(began + time_limit_s)
    return Bound(search.bound, converged, time.monotonic() - began, search.cuts)


def _fresh_episode(env: gym.Env[Any, Any], seed: int, options: dict[str, Any] | None) -> UnitCommitmentEnv:
    core = env.unwrapped
    if not isinstance(core, UnitCommitmentEnv):
        raise InputError(f"the bound needs an rruc_env environment, not {type(core).__name__}")
    buses, unit_periods = len(core.case.buses), len(core.case.units) * core.periods
    if buses > MAX_BUSES or unit_periods > MAX_UNIT_PERIODS:
        raise InputError(
            f"the bound takes up to {MAX_BUSES:,} buses and {MAX_UNIT_PERIODS:,} units × periods, "
            f"not {buses:,} and {unit_periods:,}: use a smaller grid or fewer periods"
        )
    core = copy.deepcopy(core)
    core.reset(seed=seed, options=options)
    if core.period == core.periods:
        raise InputError("the snapshot is of an episode that has ended: take an earlier one")
    return core


def _relax(env: UnitCommitmentEnv) -> tuple[Schedule, list[Cuts]]:
    case, market, episode, periods = env.case, env.market, env.episode, range(env.period or 0, env.periods)
    fleet, prices, buses = market.fleet, market.prices, len(case.buses)
    failed = np.array([env.state.failed, *(episode.failed(t) for t in periods[1:])])
    dates = pd.date_range(env.time, periods=len(periods), freq=PERIOD).tz_localize(None).normalize()
    unscheduled = switches_freely(fleet) | case.units.must_run
    scheduled, always = np.flatnonzero(~unscheduled), 1.0 * (unscheduled & ~failed)
    schedule = Schedule(fleet, env.state, failed, np.cumsum(np.r_[False, dates[1:] > dates[:-1]]), scheduled)

    intact = ConvexGrid(case, contingency=False)
    dispatch = dispatch_subproblem(
        fleet, [market.scenarios.period(episode.actual(t)) for t in periods], env.state, failed
    )
    surplus = np.repeat([prices.surplus_per_mwh, prices.reactive_per_mvarh], buses)
    shed = np.repeat([prices.shed_per_mwh, prices.reactive_per_mvarh], buses)
    states = [
        schedule.running(),
        schedule.stopping(),
        *map(schedule.starting, range(1, dispatch.fixed_mw.shape[1])),
    ]
    subproblems = [Cuts(dispatch, Pricer(case, intact, -surplus, shed, 100.0), states, scheduled, always)]
    if price := prices.shortfall_per_mwh:
        scenarios = zip(*(market.scenarios.contingencies(episode.forecast(t)) for t in periods), strict=True)
        for grid, loads in zip((intact, ConvexGrid(case, contingency=True)), scenarios, strict=True):
            pricer = Pricer(case, grid, np.full(2 * buses, -price), np.full(2 * buses, price), price)
            subproblem = security_subproblem(fleet, list(loads))
            subproblems.append(Cuts(subproblem, pricer, [schedule.committed()], scheduled, always))
    return schedule, subproblems


class _Search:
    def __init__(
        self, schedule: Schedule, subproblems: list[Cuts], progress: Callable[[float], object] | None
    ) -> None:
        self._master = Master(schedule, np.array([subproblem.floor for subproblem in subproblems]))
        self._subproblems, self._progress = subproblems, progress
        self.bound, self.cuts = float(self._master.floor.sum()), 0

    def _raise(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self._progress is not None:
            self._progress(self.bound)

    def _tighten(self, deadline: float) -> tuple[float, bool]:
        """Quote and cut at the last schedule. Returns the $ it was short, and whether all is quoted."""
        master, short, quoted = self._master, 0.0, True
        worthwhile = _TOLERANCE * max(abs(self.bound) / master.floor.shape[1], 1.0)
        for row, subproblem in enumerate(self._subproblems):
            subproblem.look(master.counts)
            quoted &= not subproblem.price(_QUOTES_PER_ROUND, 10 * worthwhile, deadline)
            found = subproblem.separate(master.costs[row], worthwhile)
            master.add_cuts(row, found.periods, found.slope, found.constant)
            master.floor[row] = subproblem.floor
            self.cuts, short = self.cuts + len(found.periods), short + found.short
        self._raise(float(master.floor.sum()))
        return short, quoted

    def run(self, deadline: float) -> bool:
        """Cut the linear program until it settles, then a small integer one. False if out of time."""
        master, calm = self._master, 0
        while calm < 3:
            short, _ = self._tighten(deadline)
            calm = (
                calm + 1 if master.objective + short - self.bound <= 10 * _TOLERANCE * abs(self.bound) else 0
            )
            if time.monotonic() >= deadline:
                return False
            self._raise(master.solve_linear(deadline - time.monotonic()))
        return master.schedule.size > _MOST_INTEGERS or self._branch(deadline)

    def _branch(self, deadline: float) -> bool:
        master = self._master
        while time.monotonic() < deadline:
            bound, optimal = master.solve_integer(deadline - time.monotonic())
            self._raise(bound)
            if not optimal:
                break
            short = 0.0
            while not short and time.monotonic() < deadline:
                short, quoted = self._tighten(deadline)
                if quoted and not short:
                    return True
        return False
