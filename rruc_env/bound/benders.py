"""The bound of an episode, by Benders' decomposition. docs/bound.md shows why it holds."""

import copy
import functools
import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
import scipy.sparse as sp

from rruc_env.bound.cuts import Cuts
from rruc_env.bound.flow_pricing import MOST_BUSES, FlowPricer
from rruc_env.bound.grid import ConvexGrid
from rruc_env.bound.master import Master
from rruc_env.bound.pricing import Pricer
from rruc_env.bound.schedule import Schedule
from rruc_env.bound.storage import POWERS, RESERVES, Stores
from rruc_env.bound.subproblems import Subproblem, dispatch_subproblem, security_subproblem, switches_freely
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD
from rruc_env.env.environment import UnitCommitmentEnv

MAX_BUSES = 5_000
MAX_UNIT_PERIODS = 1_000_000
_TOLERANCE = 1e-4
_QUOTES_PER_ROUND = 18
_MOST_INTEGERS = 4_000
"""With more counts than this, branching does not get past the linear program in minutes."""


class Bound(NamedTuple):
    """What `lower_bound` found, with the `seconds` and the number of `cuts` that it took."""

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

    `env` is left as it was. `progress` is called with the bound so far. Raises `InputError` for a bad
    time limit, an episode that has ended, or one past `MAX_BUSES` or `MAX_UNIT_PERIODS`.
    """
    began = time.monotonic()
    if not isinstance(time_limit_s, Real) or not 0 < time_limit_s < math.inf:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s!r}")
    search = _Search(*_relax(_fresh_episode(env, seed, options)), progress)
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


def _relax(env: UnitCommitmentEnv) -> tuple[Master, list[Cuts]]:
    case, market, episode, periods = env.case, env.market, env.episode, range(env.period or 0, env.periods)
    fleet, prices = market.fleet, market.prices
    failed = np.array([env.state.failed, *(episode.failed(t) for t in periods[1:])])
    dates = pd.date_range(env.time, periods=len(periods), freq=PERIOD).tz_localize(None).normalize()
    unscheduled = switches_freely(fleet) | case.units.must_run
    scheduled, always = np.flatnonzero(~unscheduled), 1.0 * (unscheduled & ~failed)
    schedule = Schedule(fleet, env.state, failed, np.cumsum(np.r_[False, dates[1:] > dates[:-1]]), scheduled)
    stores = Stores(fleet.batteries, env.state.stored_mwh, len(periods), prices)
    variables = sp.eye_array(schedule.size + len(stores.upper), format="csr")
    grid = functools.cache(lambda contingency: ConvexGrid(case, contingency=contingency))

    def cuts(part: Subproblem, contingency: bool, states: list[sp.csr_array], slack: list[float]) -> Cuts:
        """`slack` is the price of shedding, of surplus, and of reactive slack."""
        dearest, cheapest = (np.repeat([real, slack[2]], len(case.buses)) for real in slack[:2])
        pricer = Pricer(case, grid(contingency), -cheapest, dearest, 100.0 if part.billed else slack[0])
        quick = FlowPricer(case, grid(contingency), pricer) if len(case.buses) <= MOST_BUSES else None
        states = [state @ variables[: schedule.size] for state in states]
        blocks = POWERS if part.billed else RESERVES
        storage = [stores.select(block) @ variables[schedule.size :] for block in blocks]
        return Cuts(part, pricer, states, scheduled, always, storage, quick)

    actual = [market.scenarios.period(episode.actual(t)) for t in periods]
    dispatch = dispatch_subproblem(case, fleet, actual, env.state, failed)
    states = [
        schedule.running(),
        schedule.stopping(),
        *map(schedule.starting, range(1, dispatch.fixed_mw.shape[1])),
    ]
    slack = [prices.shed_per_mwh, prices.surplus_per_mwh, prices.reactive_per_mvarh]
    subproblems = [cuts(dispatch, False, states, slack)]
    if price := prices.shortfall_per_mwh:
        scenarios = zip(*(market.scenarios.contingencies(episode.forecast(t)) for t in periods), strict=True)
        for stress, loads in zip(market.scenarios.stresses, scenarios, strict=True):
            subproblem = security_subproblem(case, fleet, list(loads))
            subproblems.append(cuts(subproblem, stress.contingency, [schedule.committed()], [price] * 3))
    return Master(schedule, np.array([part.floor for part in subproblems]), stores), subproblems


class _Search:
    def __init__(
        self, master: Master, subproblems: list[Cuts], progress: Callable[[float], object] | None
    ) -> None:
        self._master, self._subproblems, self._progress = master, subproblems, progress
        self.bound, self.cuts, self._round = master.least, 0, 0
        periods = master.floor.shape[1]
        self._stride = -(-periods // _QUOTES_PER_ROUND)

    @property
    def _tolerance(self) -> float:
        """$ over the episode, even one that costs nothing."""
        return _TOLERANCE * max(abs(self.bound), float(self._master.floor.shape[1]))

    def _raise(self, bound: float) -> None:
        self.bound = max(self.bound, float(bound))
        if self._progress is not None:
            self._progress(self.bound)

    def _tighten(self, deadline: float) -> tuple[float, bool]:
        """Quote and cut at the last schedule. Returns the $ it was short, and whether all is quoted."""
        master, short, quoted = self._master, 0.0, True
        worthwhile = self._tolerance / master.floor.shape[1]
        periods = np.arange(self._round % self._stride, master.floor.shape[1], self._stride)
        for row, subproblem in enumerate(self._subproblems):
            subproblem.look(master.variables)
            quoted &= not subproblem.price(periods, 2 * worthwhile, deadline)
            found = subproblem.separate(master.costs[row], worthwhile)
            master.add_cuts(row, found.periods, found.slope, found.constant)
            master.floor[row] = subproblem.floor
            self.cuts, short = self.cuts + len(found.periods), short + found.short
        self._round += 1
        self._raise(master.least)
        return short, quoted

    def run(self, deadline: float) -> bool:
        """Cut the linear program until it settles, then a small integer one. False if out of time."""
        master, history, rounds = self._master, list[float](), max(3, self._stride // 2)
        while True:
            short, _ = self._tighten(deadline)
            # With many periods some stray cut is always short, long after it has ceased to move the bound.
            history.append(master.objective + short * (self._stride == 1))
            if (
                len(history) > rounds
                and max(abs(self.bound - past) for past in history[-rounds:]) <= 2 * self._tolerance
            ):
                break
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
