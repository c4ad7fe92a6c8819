"""One row of features for each unit."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_env.data.arrays import Floats, Observation
from rruc_env.data.series import PERIODS_PER_DAY
from rruc_env.market.market import Market
from rruc_env.wrappers.areas import Areas, squash
from rruc_env.wrappers.base import Encoding

STATE = (
    *("on", "failed", "start_left", "run_left", "down_left", "starts_left"),
    *("may_be_off", "may_be_on", "output"),
)
STATIC = (
    *("p_max", "p_min", "q_max", "ramp_up", "full_load_price"),
    *("no_load_cost", "switch_cost", "start_time", "min_run_time", "must_run"),
)
BALANCE = ("load", "reserve_now", "reserve", "reserve_8h", "reserve_24h", "free_reserve", "footroom")
"""Given for the unit's area and for the system."""


def _static_features(market: Market) -> Floats:
    """Each column is squashed about a typical value, the same on every grid."""
    units, fleet = market.case.units, market.fleet
    size_mw = np.maximum(units.p_max_mw, 1e-3)
    columns = [
        squash(units.p_max_mw, 200),
        squash(units.p_min_mw, 50),
        squash(np.minimum(units.q_max_mvar, 1e6), 100),
        squash(fleet.ramp_up_mw / size_mw, 0.5),
        squash(units.hourly_cost(size_mw) / size_mw, 30),
        squash(units.cost_c, 200),
        squash(units.switch_cost, 5000),
        squash(1.0 * fleet.start_periods, 8),
        squash(1.0 * fleet.min_run_periods, 24),
        units.must_run,
    ]
    return np.column_stack(columns)


class UnitObservation(Encoding):
    """A `Box` of units × `features`, for a network whose weights are shared across units.

    A row holds the unit's state, its static data, the price at its bus, the time of day, and the balance of
    its area and of the system. The columns are the same on every grid.
    """

    features = (
        *("committed", *STATE, "available", "price", "day_sin", "day_cos", *STATIC),
        *(f"{scope}_{name}" for scope in ("area", "system") for name in BALANCE),
    )

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        market = self.core.market
        self._case, self._layout, self._areas = market.case, market.layout, Areas(market)
        self._low_factor = market.scenarios.low_factor[:, None]
        self._high_factor = market.scenarios.high_factor[:, None]
        self._horizon = market.security.horizon_periods
        self._size_mw = np.append(self._areas.size_mw, self._areas.size_mw.sum())
        self._static = _static_features(market).T
        self.observation_space = gym.spaces.Box(-1, 1, (len(market.case.units), len(self.features)))

    def observation(self, obs: Observation) -> np.ndarray:
        committed = obs["on"] + obs["start_left"] > 0
        balance, everyone = self._balance(obs, committed), np.ones(len(committed))
        availability = obs["availability_forecast"][0] if self._layout.profiles else np.zeros(0)
        rows = [
            committed,
            *(obs[name] for name in STATE),
            self._layout.unit_share(availability),
            obs["price"][self._case.unit_bus],
            obs["clock"][:2, None] * everyone,
            self._static,
            balance[:, self._areas.of_unit],
            balance[:, -1:] * everyone,
        ]
        return np.ascontiguousarray(np.vstack(rows).T, dtype=np.float32)

    def _balance(self, obs: Observation, committed: np.ndarray) -> Floats:
        """`BALANCE` × areas, then the system: the security test's sums, without its network."""
        areas, units, horizon = self._areas, self._case.units, self._horizon
        periods = max(horizon, PERIODS_PER_DAY)
        load = areas.load_mw(obs, periods)
        free = committed | ((units.switch_cost == 0) & (obs["may_be_on"] > 0))
        by_area = np.array(
            [
                load,
                areas.capacity_mw(obs, committed, periods) - self._high_factor * load,
                areas.capacity_mw(obs, free, periods) - self._high_factor * load,
                self._low_factor * load - areas.total(units.p_min_mw * committed)[:, None],
            ]
        )
        load, reserve, free_reserve, footroom = np.hstack([by_area, by_area.sum(axis=1, keepdims=True)])
        least = np.minimum.accumulate(reserve, axis=1)[:, np.array([1, horizon, 32, PERIODS_PER_DAY]) - 1]
        rows = [
            load[:, 0],
            *least.T,
            free_reserve[:, :horizon].min(axis=1),
            footroom[:, :horizon].min(axis=1),
        ]
        return squash(np.array(rows) / self._size_mw, 0.5)
