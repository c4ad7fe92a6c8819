"""One row of features for each bit of the action."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_env.data.arrays import Bools, Floats, Observation
from rruc_env.data.series import PERIODS_PER_DAY, Conditions
from rruc_env.market.market import Market
from rruc_env.market.storage import SECURITY_HOURS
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
STORAGE = ("charges", "discharges", "storage_level", "storage_hours", "efficiency", "net_load_rank")
"""Only where the case has batteries."""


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
        squash(units.costs.no_load, 200),
        squash(units.switch_cost, 5000),
        squash(1.0 * fleet.start_periods, 8),
        squash(1.0 * fleet.min_run_periods, 24),
        units.must_run,
    ]
    return np.column_stack(columns)


class UnitObservation(Encoding):
    """A `Box` of units × `features`, for a network whose weights are shared across units.

    A row holds the unit's state, its static data, the price at its bus, the time of day, and the balance of
    its area and of the system. The columns are the same on every grid without batteries, and on every grid
    with them. There each battery adds a row for its charge bit and one for its discharge bit, so that the
    rows are those of the action, and `features` ends with `STORAGE`. `row_bus` is the bus of each row.
    """

    features: tuple[str, ...] = (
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
        case, self._batteries, self._scenarios = market.case, market.fleet.batteries, market.scenarios
        self.row_bus = np.r_[case.unit_bus, case.storage_bus, case.storage_bus].astype(int)
        if len(case.storage):
            self.features = (*self.features, *STORAGE)
        self.observation_space = gym.spaces.Box(-1, 1, (len(self.row_bus), len(self.features)))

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
        table = np.vstack(rows)
        if self._batteries.count:
            table = self._with_batteries(obs, table, balance)
        return np.ascontiguousarray(table.T, dtype=np.float32)

    def _with_batteries(self, obs: Observation, units: Floats, balance: Floats) -> Floats:
        """Features × rows. A battery's row has 0 in the columns that mean nothing for it."""
        storage, count, level = self._case.storage, self._batteries.count, obs["storage_level"]
        bus, stored_mwh = self._case.storage_bus, level * storage.energy_mwh
        day = slice(PERIODS_PER_DAY)
        shares = (
            obs["availability_forecast"][day] if self._layout.profiles else np.zeros((PERIODS_PER_DAY, 0))
        )
        net_load = self._scenarios.load_mw(Conditions(obs["load_forecast"][day], shares))[1]
        of_battery = {
            "price": obs["price"][bus],
            "p_max": squash(storage.power_mw, 200),
            "q_max": squash(np.minimum(storage.q_max_mvar, 1e6), 100),
            "full_load_price": squash(storage.wear_cost_per_mwh, 30),
            "storage_level": level,
            "storage_hours": squash(storage.energy_mwh / np.maximum(storage.power_mw, 1e-3), 4),
            "efficiency": storage.charge_efficiency * storage.discharge_efficiency,
            **{
                f"area_{name}": row
                for name, row in zip(BALANCE, balance[:, self._case.bus_area[bus]], strict=True)
            },
            **{f"system_{name}": value for name, value in zip(BALANCE, balance[:, -1], strict=True)},
            **{"available": 1, "may_be_off": 1, "day_sin": obs["clock"][0], "day_cos": obs["clock"][1]},
        }
        table, first = np.zeros((len(self.features), len(self.row_bus))), units.shape[1]
        table[: len(units), :first] = units
        column = dict(zip(self.features, table, strict=True))
        for name, values in of_battery.items():
            column[name][first:].reshape(2, count)[:] = values
        column["may_be_on"][first:] = self._batteries.may_move(stored_mwh)
        column["charges"][first:-count], column["discharges"][-count:] = 1, 1
        column["storage_level"][:first] = stored_mwh.sum() / storage.energy_mwh.sum()
        column["net_load_rank"][:] = (net_load < net_load[0]).mean()
        return table

    def _balance(self, obs: Observation, committed: Bools) -> Floats:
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
        if self._batteries.count:
            case = self._case
            limits = self._batteries.limits(obs["storage_level"] * case.storage.energy_mwh, SECURITY_HOURS)
            charge, discharge = (
                np.bincount(case.bus_area[case.storage_bus], mw, areas.count) for mw in limits
            )
            by_area[1:] += np.array([discharge, discharge, charge])[:, :, None]
        load, reserve, free_reserve, footroom = np.hstack([by_area, by_area.sum(axis=1, keepdims=True)])
        least = np.minimum.accumulate(reserve, axis=1)[:, np.array([1, horizon, 32, PERIODS_PER_DAY]) - 1]
        rows = [
            load[:, 0],
            *least.T,
            free_reserve[:, :horizon].min(axis=1),
            footroom[:, :horizon].min(axis=1),
        ]
        return squash(np.array(rows) / self._size_mw, 0.5)
