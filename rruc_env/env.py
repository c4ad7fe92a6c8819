"""The Gymnasium environment."""

from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from rruc_env.arrays import Bools, Observation
from rruc_env.errors import InputError
from rruc_env.files import own_series, read_case, read_series
from rruc_env.info import sample_mask, step_info
from rruc_env.market.market import Market
from rruc_env.market.merit import merit_commitment, settle
from rruc_env.observation import Clock, Observer
from rruc_env.operations import Operations, operate
from rruc_env.paper_week import paper_week
from rruc_env.series import PERIOD, Source
from rruc_env.settings import Prices, Security
from rruc_env.solver.solver import Backend
from rruc_env.tiling import tile

REWARD_SCALE = 10_000.0
"""Dollars in one unit of reward."""


def _timestamp(start: Any) -> pd.Timestamp | None:
    try:
        return None if start is None else pd.Timestamp(start).as_unit("ns")
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"start {start!r} is not a time; write it as 2025-06-19 or 2025-06-19T06:00") from error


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
    Units are on in merit order until the peak scenario is secure, at their cheapest dispatch, owing no runtime.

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
    - `prices`, `security`: the market's settings.
    """

    source: Source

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
        prices: Prices | None = None,
        security: Security | None = None,
        operations: Operations | None = None,
    ) -> None:
        if not isinstance(periods, Integral) or periods < 1:
            raise InputError(f"periods must be a whole number from 1 up, not {periods!r}")
        self.periods, self.start = int(periods), _timestamp(start)
        self.case = read_case(case, units=units, offers=offers)
        if buses is not None:
            self.case = tile(self.case, buses, grid_seed)
        series = own_series(case, self.case) if load is None else read_series(load, self.case, case_source=case)
        if operations is not None:
            self.case, self.source = operate(self.case, series, operations, split)
        elif split is not None:
            raise InputError("split needs sampled episodes: use rruc_env/Operations-v0, or pass operations=")
        else:
            self.source = paper_week(self.case) if series is None else series
        self.market = Market(self.case, self.source.layout, prices or Prices(), security or Security(), solver)
        self.observer = Observer(self.market)
        self.observation_space = self.observer.space
        self.action_space = gym.spaces.MultiBinary(len(self.case.units))
        self.period: int | None = None
        """The period about to be cleared, from 0; None before the first reset."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        episode = self.source.draw(self.np_random, self.start, self.periods)
        market, forecast, failed = self.market, episode.forecast(0), episode.failed(0)
        market.forget()
        peak = market.scenarios.contingencies(forecast)[1]
        on = merit_commitment(market, self.case.units.must_run & ~failed, ~failed, peak)
        self.state, self.last = settle(market, on, failed, forecast.at(0))
        self.episode, self.period = episode, 0
        self._forecast, self._clock = forecast, Clock(episode.start, self.periods)
        return self._observe(0), {"action_mask": sample_mask(market.fleet, self.state)}

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        period, request, market = self._playing(), self._request(action), self.market
        fallbacks = market.stats.fallbacks
        outcome = market.clear(self.state, request, self.episode.actual(period), self._forecast)
        info = step_info(market, self.state, request, outcome)
        period += 1
        failed, new_day = self.episode.failed(period), self._clock.new_day[period]
        self.state = market.fleet.advance(self.state, outcome.plan, outcome.dispatch.p_mw, failed, new_day=new_day)
        self.period, self.last, self._forecast = period, outcome.dispatch, self.episode.forecast(period)
        info["fallbacks"] = market.stats.fallbacks - fallbacks
        info["action_mask"] = sample_mask(market.fleet, self.state)
        return self._observe(period), -info["total_cost"] / REWARD_SCALE, False, period == self.periods, info

    def action_masks(self) -> Bools:
        """For MaskablePPO: whether off, then on, is allowed, unit by unit."""
        self._begun()
        fleet = self.market.fleet
        return np.column_stack([fleet.may_be_off(self.state), fleet.may_be_on(self.state)]).ravel()

    @property
    def time(self) -> pd.Timestamp:
        """When the period about to be cleared begins."""
        return self._begun() * PERIOD + self.episode.start

    def _begun(self) -> int:
        if self.period is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self.period

    def _playing(self) -> int:
        if (period := self._begun()) == self.periods:
            raise gym.error.ResetNeeded(f"the episode ended after {period} periods; call reset()")
        return period

    def _request(self, action: Any) -> Bools:
        expected = f"an action is {len(self.case.units)} zeros and ones, one for each unit"
        try:
            values = np.asarray(action)
        except ValueError as error:
            raise InputError(f"{expected}; got a ragged sequence") from error
        if values.shape != self.action_space.shape or values.dtype.kind not in "biuf":
            raise InputError(f"{expected}; got shape {values.shape} and type {values.dtype}")
        request: Bools = values == 1
        if (values != request).any():
            unit = np.flatnonzero(values != request)[0]
            raise InputError(f"{expected}; got {values[unit]} at position {unit}")
        return request

    def _observe(self, period: int) -> Observation:
        return self.observer.encode(self.state, self._forecast, self._clock.features[period], self.last)
