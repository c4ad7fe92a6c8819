"""The Gymnasium environment."""

import copy
from pathlib import Path
from typing import Any, Self, cast, get_args

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.utils import seeding

from rruc_env.data.arrays import Bools, Observation
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, Conditions, Source
from rruc_env.data.settings import Prices, Security
from rruc_env.env import keywords
from rruc_env.env.info import sample_mask, step_info
from rruc_env.env.observation import Clock, Observer
from rruc_env.env.rendering import Renderer, renderer
from rruc_env.env.snapshot import Moment, Origin, read_snapshot, write_snapshot
from rruc_env.files import own_series, read_case, read_series
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.initial_state import begin
from rruc_env.market.market import Market
from rruc_env.market.warm_starts import set_warm_start, warm_start
from rruc_env.operations import Operations, operate
from rruc_env.operations.paper_week import paper_week
from rruc_env.operations.splits import SPLITS
from rruc_env.solver.solver import Backend
from rruc_env.tiling import tile

REWARD_SCALE = 10_000.0
"""Dollars in one unit of reward."""

Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class UnitCommitmentEnv(gym.Env[Observation, np.ndarray]):
    """The 15-minute electricity market on a full AC grid.

    ## Actions
    `MultiBinary(units)`: 1 asks for the unit to be committed. A request that breaks a rule is overruled.

    ## Observations
    A `Dict` of float32 boxes: unit states, outputs and counters, the 288-period forecast, the clock, and
    the last prices and line loadings. See docs/observation.md.

    ## Reward
    Minus `info["total_cost"]` over $10,000.

    ## Start
    Units are on in merit order until the peak scenario is secure, at their cheapest dispatch, owing nothing.
    The options of `reset` are `start`, `initial_state` and `snapshot`. See docs/tooling.md.

    ## End
    By truncation after `periods` steps, never by termination.

    ## Info
    Costs, violations, and the dispatch per unit, bus and branch. See docs/market.md.

    ## Arguments
    - `case`: the grid and its units; `units` and `offers` name files that override its unit data.
    - `buses`: grow the built-in grid to this size, in directions drawn from `grid_seed`.
    - `load`: a file or pandas object. By default the case's own series, or else the paper's week.
    - `start`, `periods`: when the episode begins, and its length.
    - `operations`: weather, outages and forecast error. `split` says which weeks they are drawn from.
    - `solver`: "fast", "ipopt", or "auto" for the first with the second to fall back on.
    - `prices`, `security`: the market's settings. These and `operations` may be dicts of their fields.
    - `render_mode`: "rgb_array" or "ansi".
    """

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 8}  # noqa: RUF012
    source: Source
    state: FleetState
    last: Dispatch

    def __init__(
        self,
        *,
        case: Any = "ornl100",
        units: str | Path | None = None,
        offers: str | Path | None = None,
        buses: int | None = None,
        grid_seed: int = 0,
        load: Any = None,
        start: Any = None,
        periods: int = 384,
        split: str | None = None,
        solver: Backend = "auto",
        prices: Prices | dict[str, Any] | None = None,
        security: Security | dict[str, Any] | None = None,
        operations: Operations | dict[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.periods = keywords.whole_number("periods", periods, 1, keywords.MAX_PERIODS)
        self.start, self.render_mode = keywords.timestamp(start), render_mode
        grid_seed = keywords.whole_number("grid_seed", grid_seed, 0, 2**64)
        keywords.check_path("units", units)
        keywords.check_path("offers", offers)
        keywords.check_choice("split", split, (*SPLITS, None))
        keywords.check_choice("solver", solver, get_args(Backend))
        keywords.check_choice("render_mode", render_mode, (*self.metadata["render_modes"], None))
        prices = keywords.settings("prices", prices, Prices)
        security = keywords.settings("security", security, Security)
        task = None if operations is None else keywords.settings("operations", operations, Operations)
        if task is None and split is not None:
            raise InputError("split needs sampled episodes: use rruc_env/Operations-v0, or pass operations=")
        self.case = read_case(case, units=units, offers=offers)
        if buses is not None:
            self.case = tile(self.case, buses, grid_seed)
        series = (
            own_series(case, self.case) if load is None else read_series(load, self.case, case_source=case)
        )
        if task is None:
            self.source = paper_week(self.case) if series is None else series
        else:
            self.case, self.source = operate(self.case, series, task, split)
        self.market = Market(self.case, self.source.layout, prices, security, solver)
        self.observer = Observer(self.market)
        self.observation_space = copy.deepcopy(cast(Any, self.observer.space))  # it has a random stream
        self.action_space = gym.spaces.MultiBinary(len(self.case.units))
        self.period: int | None = None
        """The period about to be cleared, from 0; None before the first reset."""
        self._rehearsal: Market | None = None
        self._renderer: Renderer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, or return to a snapshot. If it raises, the episode under way is as it was."""
        given = keywords.reset_options(options)
        rng, used = (self.np_random, self.np_random_seed) if seed is None else seeding.np_random(seed)
        if "snapshot" in given:
            moment = read_snapshot(given["snapshot"], self.market, self.source, self.periods)
            self._enter(moment if seed is None else moment._replace(rng=rng, seed=used))
        else:
            origin = Origin(rng.bit_generator.state, keywords.timestamp(given.get("start")) or self.start)
            try:
                episode = self.source.draw(rng, origin.start, self.periods)
                state, last = begin(self.market, episode, given.get("initial_state"))
            except BaseException:
                rng.bit_generator.state = origin.random_state
                raise
            self._enter(Moment(origin, episode, 0, state, last, warm_start(self.market), rng, used))
        obs = self.observer.encode(self.state, self._forecast, self._clock.features[self._begun()], self.last)
        return obs, {"action_mask": sample_mask(self.market.fleet, self.state)}

    def step(self, action: np.ndarray) -> Step:
        period, episode = self._playing(), self.episode
        forecast, failed = episode.forecast(period + 1), episode.failed(period + 1)
        self.state, self.last, step = self._play(
            self.market, action, episode.actual(period), forecast, failed
        )
        self.period, self._forecast = period + 1, forecast
        return step

    def simulate(self, action: np.ndarray) -> Step:
        """What `step` would return if the forecast came true and no unit failed or was repaired.

        It changes nothing. The forecast in the observation is the present one, moved on by a period.
        """
        self._playing()
        self._rehearsal = market = self._rehearsal or self.market.fork()
        set_warm_start(market, warm_start(self.market))
        later = Conditions(*(np.concatenate([part[1:], part[-1:]]) for part in self._forecast))
        return self._play(market, action, self._forecast.at(0), later, self.state.failed)[2]

    def action_masks(self) -> Bools:
        """For MaskablePPO: whether off, then on, is allowed, unit by unit."""
        self._begun()
        fleet = self.market.fleet
        return np.column_stack([fleet.may_be_off(self.state), fleet.may_be_on(self.state)]).ravel()

    def snapshot(self) -> bytes:
        """This moment as versioned JSON, for `reset(options={"snapshot": ...})` in an environment like it."""
        period, warm = self._begun(), warm_start(self.market)
        stream = self.np_random, self.np_random_seed
        moment = Moment(self._origin, self.episode, period, self.state, self.last, warm, *stream)
        return write_snapshot(moment, self.market, self.periods)

    def render(self) -> Any:
        """The grid after the last period: line loadings and unit states, as an image or as text."""
        if self.render_mode is None:
            raise InputError("to render, make the environment with render_mode='rgb_array' or 'ansi'")
        self._begun()
        if self._renderer is None:
            self._renderer = renderer(self.render_mode, self.case)
        return self._renderer(self)

    @property
    def time(self) -> pd.Timestamp:
        """When the period about to be cleared begins."""
        return self._begun() * PERIOD + self.episode.start

    def __getstate__(self) -> dict[str, Any]:
        # A market's arrays are views of one another, which pickling would part. It is built anew.
        market = self.market
        recipe = market.prices, market.security, market.solver, market.stats, warm_start(market)
        return self.__dict__ | {"market": recipe, "_rehearsal": None, "_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        prices, security, solver, stats, warm = state["market"]
        self.__dict__.update(state)
        self.market = Market(self.case, self.source.layout, prices, security, solver)
        vars(self.market.stats).update(vars(stats))
        set_warm_start(self.market, warm)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name in ("case", "source", "observer", "episode", "_clock", "spec"):  # never changed, so shared
            part = getattr(self, name, None)
            memo.setdefault(id(part), part)
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # a shallow copy would share the solver and the random stream

    def _enter(self, moment: Moment) -> None:
        self._clock = Clock(moment.episode.start, self.periods)
        self._origin, self.episode, self.period = moment.origin, moment.episode, moment.period
        self.state, self.last = moment.state, moment.last
        self._forecast = self.episode.forecast(moment.period)
        self._np_random, self._np_random_seed = moment.rng, moment.seed
        set_warm_start(self.market, moment.warm)

    def _play(
        self, market: Market, action: Any, now: Conditions, forecast: Conditions, failed: Bools
    ) -> tuple[FleetState, Dispatch, Step]:
        """Clear the period against `now`. `forecast` and `failed` are those of the next one."""
        request, period = keywords.request(action, len(failed)), self._begun() + 1
        fallbacks = market.stats.fallbacks
        outcome = market.clear(self.state, request, now, self._forecast)
        dispatch, new_day = outcome.dispatch, self._clock.new_day[period]
        state = market.fleet.advance(self.state, outcome.plan, dispatch.p_mw, failed, new_day=new_day)
        info = step_info(market, self.state, request, outcome)
        info["fallbacks"] = market.stats.fallbacks - fallbacks
        info["action_mask"] = sample_mask(market.fleet, state)
        obs = self.observer.encode(state, forecast, self._clock.features[period], dispatch)
        return state, dispatch, (obs, -info["total_cost"] / REWARD_SCALE, False, period == self.periods, info)

    def _begun(self) -> int:
        if self.period is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self.period

    def _playing(self) -> int:
        if (period := self._begun()) == self.periods:
            raise gym.error.ResetNeeded(f"the episode ended after {period} periods; call reset()")
        return period
