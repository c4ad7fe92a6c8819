"""The Gymnasium environment."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Never, Self, cast, get_args

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Bools, Observation
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, Conditions, Source
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env import keywords
from rruc_env.env.info import Info, sample_mask, step_info
from rruc_env.env.observation import Clock, Observer
from rruc_env.env.own_grid import fit_load
from rruc_env.env.rendering import Renderer, renderer
from rruc_env.env.snapshot import Moment, Origin, read_snapshot, write_snapshot
from rruc_env.env.tables import LoadForecast, unit_table
from rruc_env.files import CaseSource, LoadSource, own_series, read_case, read_series
from rruc_env.files.grids.sources import is_power_flow
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.initial_state import StartRule, begin
from rruc_env.market.market import Market, Outcome
from rruc_env.market.warm_starts import set_warm_start, warm_start
from rruc_env.operations import Operations, operate
from rruc_env.operations.paper_week import paper_week
from rruc_env.operations.splits import SPLITS
from rruc_env.solver.solver import Backend
from rruc_env.tiling import tile

REWARD_SCALE = 10_000.0
"""Dollars in one unit of reward."""

Step = tuple[Observation, float, bool, bool, Info]


class UnitCommitmentEnv(gym.Env[Observation, np.ndarray]):
    """The 15-minute electricity market on a full AC grid.

    ## Actions
    `MultiBinary`: a bit for each unit, where 1 asks for it to be committed; then a charge bit for each
    battery; then a discharge bit for each. Without the batteries' bits they hold. A request that breaks a
    rule is overruled.

    ## Observations
    A `Dict` of float32 boxes: unit states, outputs and counters, the 288-period forecast, the clock, and
    the last prices and line loadings. See docs/market.md.

    ## Reward
    Minus `info["total_cost"]` over $10,000.

    ## Start
    With `initial="operator"`, as a day's routine leaves the units, with runtimes under way. With "merit",
    they are on in merit order until the peak scenario is secure, and owe nothing.
    The options of `reset` are `start`, `initial_state` and `snapshot`. See docs/tooling.md.

    ## End
    By truncation after `periods` steps, never by termination.

    ## Info
    Costs, violations, and the dispatch per unit, bus and branch. See docs/market.md.

    ## Arguments
    - `case`: the grid and its units; `units` and `offers` name files that override its unit data.
    - `fleet`: "snapshot" for a grid file's units in service, "full" for a fleet that can be committed.
    - `buses`: grow the built-in grid to this size, in directions drawn from `grid_seed`.
    - `load`: a file or pandas object. By default the case's own series, or else the paper's week.
    - `start`, `periods`: when the episode begins, and its length.
    - `operations`: weather, outages and forecast error. `split` says which weeks they are drawn from.
    - `initial`: how the starting state is chosen, as above.
    - `solver`: "fast", "ipopt", or "auto" for the first with the second to fall back on.
    - `costs`: "exact" bills piecewise-linear offers as they are, "quadratic" by the paper's fit.
    - `prices`, `security`, `rules`: the market's settings. These and `operations` may be dicts of fields.
    - `merge_with`: the id whose settings such a dict changes. With None, it changes the classes' defaults.
    - `render_mode`: "rgb_array" or "ansi".

    A file or setting that cannot be used raises `InputError`.
    """

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 8}  # noqa: RUF012
    initial: StartRule = "merit"
    source: Source
    state: FleetState
    last: Dispatch
    outcome: Outcome | None = None
    """All that came of the last step, with the witnesses of its verdicts; None after a reset."""

    def __init__(
        self,
        *,
        case: CaseSource = "ornl100",
        units: str | Path | None = None,
        offers: str | Path | None = None,
        fleet: Literal["snapshot", "full"] = "snapshot",
        buses: int | None = None,
        grid_seed: int = 0,
        load: LoadSource | None = None,
        start: keywords.Time | None = None,
        periods: int = 384,
        split: str | None = None,
        solver: Backend = "auto",
        prices: Prices | Mapping[str, float] | None = None,
        security: Security | Mapping[str, float] | None = None,
        rules: Rules | Mapping[str, bool] | None = None,
        operations: Operations | Mapping[str, object] | None = None,
        costs: Literal["quadratic", "exact"] = "quadratic",
        initial: StartRule = "merit",
        merge_with: str | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        keywords.check_names(unknown, KEYWORDS)
        self.periods = keywords.whole_number("periods", periods, 1, keywords.MAX_PERIODS)
        self.start, self.render_mode = keywords.timestamp(start), render_mode
        grid_seed = keywords.whole_number("grid_seed", grid_seed, 0, 2**64)
        keywords.check_path("units", units)
        keywords.check_path("offers", offers)
        keywords.check_choice("split", split, (*SPLITS, None))
        keywords.check_choice("solver", solver, get_args(Backend))
        keywords.check_choice("render_mode", render_mode, (*self.metadata["render_modes"], None))
        keywords.check_choice("costs", costs, ("quadratic", "exact"))
        keywords.check_choice("initial", initial, get_args(StartRule))
        self.initial = initial
        base = keywords.registered_keywords(merge_with)
        prices = keywords.settings("prices", prices, Prices, base.get("prices"))
        security = keywords.settings("security", security, Security, base.get("security"))
        rules = keywords.settings("rules", rules, Rules, base.get("rules"))
        task = None
        if operations is not None:
            task = keywords.settings("operations", operations, Operations, base.get("operations"))
        if task is None and split is not None:
            raise InputError("split needs sampled episodes: use rruc_env/Operations-v0, or pass operations=")
        self.case = read_case(case, units=units, offers=offers, fleet=fleet)
        if costs == "quadratic":
            self.case = self.case.with_quadratic_costs()
        if buses is not None:
            self.case = tile(self.case, buses, grid_seed)
        series = (
            own_series(case, self.case) if load is None else read_series(load, self.case, case_source=case)
        )
        if series is not None and (new := [note for note in series.notes if note not in self.case.notes]):
            self.case = replace(self.case, notes=(*self.case.notes, *new))
        if fleet == "full" and is_power_flow(case):
            self.case, series, task = fit_load(self.case, load, series, task, security)
        if task is None:
            self.source = paper_week(self.case) if series is None else series
        else:
            self.case, self.source = operate(self.case, series, task, split)
        self.market = Market(self.case, self.source.layout, prices, security, solver, rules)
        self.observer = Observer(self.market)
        self.observation_space = copy.deepcopy(cast(Any, self.observer.space))  # it has a random stream
        self.action_space = gym.spaces.MultiBinary(self.market.fleet.bits)
        self.period: int | None = None
        """The period about to be cleared, from 0; None before the first reset."""
        self._rehearsal: Market | None = None
        self._renderer: Renderer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, or return to a snapshot. Returns the observation and the `action_mask`.

        `options` may give a `start`, an `initial_state`, or a `snapshot`. One that cannot be used raises
        `InputError`, and the episode under way is then as it was.
        """
        given = keywords.reset_options(options)
        rng, used = (self.np_random, self.np_random_seed) if seed is None else seeding.np_random(seed)
        if "snapshot" in given:
            moment = read_snapshot(given["snapshot"], self.market, self.source, self.periods)
            self._enter(moment if seed is None else moment._replace(rng=rng, seed=used))
        else:
            origin = Origin(rng.bit_generator.state, keywords.timestamp(given.get("start")) or self.start)
            try:
                episode = self.source.draw(rng, origin.start, self.periods)
                state, last = begin(self.market, episode, given.get("initial_state"), self.initial)
            except BaseException:
                rng.bit_generator.state = origin.random_state
                raise
            self._enter(Moment(origin, episode, 0, state, last, warm_start(self.market), rng, used))
        obs = self.observer.encode(self.state, self._forecast, self._clock.features[self._begun()], self.last)
        return obs, {"action_mask": sample_mask(self.market.fleet, self.state)}

    def step(self, action: ArrayLike) -> Step:  # type: ignore[override]  # Info is a dict with known keys
        """Clear one period with this action.

        Returns the observation, the reward, False, whether the episode has ended, and an `Info`. A malformed
        action raises `InputError` and changes nothing. Outside an episode it raises `ResetNeeded`.
        """
        period, episode = self._playing(), self.episode
        forecast, failed = episode.forecast(period + 1), episode.failed(period + 1)
        self.state, outcome, step = self._play(self.market, action, episode.actual(period), forecast, failed)
        self.period, self._forecast = period + 1, forecast
        self.outcome, self.last = outcome, outcome.dispatch
        return step

    def simulate(self, action: ArrayLike) -> Step:
        """What `step` would return if the forecast came true and no unit failed or was repaired.

        It changes nothing. The forecast in the observation is the present one, moved on by a period.
        It raises what `step` raises.
        """
        self._playing()
        self._rehearsal = market = self._rehearsal or self.market.fork()
        set_warm_start(market, warm_start(self.market))
        later = Conditions(*(np.concatenate([part[1:], part[-1:]]) for part in self._forecast))
        return self._play(market, action, self._forecast.at(0), later, self.state.failed)[2]

    def action_masks(self) -> Bools:
        """For MaskablePPO: whether 0, then 1, is allowed, bit by bit. Raises `ResetNeeded` before a reset."""
        self._begun()
        return np.column_stack(self.market.fleet.allowed(self.state)).ravel()

    def load_mw(self, obs: Observation) -> LoadForecast:
        """The `load` and the `net_load` that an observation forecasts, in MW for the whole system.

        Anything but this environment's Dict observation raises `InputError`.
        """
        return LoadForecast(*self.market.scenarios.load_mw(self.observer.decode(obs)[1]))

    def unit_table(self, obs: Observation | None = None) -> pd.DataFrame:
        """A row for each unit, by name and in the order of the action. `cost_per_mwh` is at full output.

        An observation adds `committed`, `failed` and `p_mw`; anything else raises `InputError`.
        `case.units.to_frame()` has the other columns of the case.
        """
        return unit_table(self.case.units, None if obs is None else self.observer.decode(obs)[0])

    def snapshot(self) -> bytes:
        """This moment as versioned JSON, for `reset(options={"snapshot": ...})` in an environment like it.

        Raises `ResetNeeded` before a reset.
        """
        period, warm = self._begun(), warm_start(self.market)
        stream = self.np_random, self.np_random_seed
        moment = Moment(self._origin, self.episode, period, self.state, self.last, warm, *stream)
        return write_snapshot(moment, self.market, self.periods)

    def render(self) -> str | np.ndarray:
        """The grid after the last period: line loadings and unit states, as an image or as text.

        Raises `InputError` without a `render_mode`, and `ResetNeeded` before a reset.
        """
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
        recipe = market.prices, market.security, market.solver, market.stats, warm_start(market), market.rules
        return self.__dict__ | {
            "market": recipe,
            "observer": None,
            "outcome": None,
            "_rehearsal": None,
            "_renderer": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        prices, security, solver, stats, warm, *rules = state["market"]
        self.__dict__.update(state)
        self.market = Market(self.case, self.source.layout, prices, security, solver, *rules)
        self.observer = Observer(self.market)
        vars(self.market.stats).update(vars(stats))
        set_warm_start(self.market, warm)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name in ("case", "source", "episode", "_clock", "spec"):  # never changed, so shared
            part = getattr(self, name, None)
            memo.setdefault(id(part), part)
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # a shallow copy would share the solver and the random stream

    def _enter(self, moment: Moment) -> None:
        self._clock = Clock(moment.episode.start, self.periods)
        self._origin, self.episode, self.period = moment.origin, moment.episode, moment.period
        self.state, self.last, self.outcome = moment.state, moment.last, None
        self._forecast = self.episode.forecast(moment.period)
        self._np_random, self._np_random_seed = moment.rng, moment.seed
        set_warm_start(self.market, moment.warm)

    def _play(
        self, market: Market, action: ArrayLike, now: Conditions, forecast: Conditions, failed: Bools
    ) -> tuple[FleetState, Outcome, Step]:
        """Clear the period against `now`. `forecast` and `failed` are those of the next one."""
        request, period = (
            keywords.request(
                keywords.in_case_order(action, self.case), len(failed), market.fleet.batteries.count
            ),
            self._begun() + 1,
        )
        fallbacks = market.stats.fallbacks
        outcome = market.clear(self.state, request, now, self._forecast)
        dispatch, new_day = outcome.dispatch, self._clock.new_day[period]
        state = market.fleet.advance(
            self.state,
            outcome.plan,
            dispatch.p_mw,
            failed,
            new_day=new_day,
            storage_p_mw=dispatch.storage_p_mw,
        )
        info = step_info(market, self.state, request, outcome, state, market.stats.fallbacks - fallbacks)
        obs = self.observer.encode(state, forecast, self._clock.features[period], dispatch)
        return state, outcome, (obs, -info["total_cost"] / REWARD_SCALE, False, period == self.periods, info)

    def _begun(self) -> int:
        if self.period is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self.period

    def _playing(self) -> int:
        if (period := self._begun()) == self.periods:
            raise gym.error.ResetNeeded(f"the episode ended after {period} periods; call reset()")
        return period


KEYWORDS = tuple(inspect.getfullargspec(UnitCommitmentEnv.__init__).kwonlyargs)
"""What the environment takes."""
