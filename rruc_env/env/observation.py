"""The observation: the whole Markov state as scaled float32 boxes, and the way back for agents."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from gymnasium import spaces

from rruc_env.data.arrays import Floats, Observation
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, WINDOW, Conditions
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import COUNTERS, FleetState
from rruc_env.market.market import Market

_ORDINARY_PRICE = 20.0  # $/MWh; prices are scaled linearly below this and logarithmically above
_HIGHEST_PRICE = 1e5
_PRICE_SCALE = float(np.arcsinh(_HIGHEST_PRICE / _ORDINARY_PRICE))


class Clock:
    """The market's local time over an episode."""

    def __init__(self, start: pd.Timestamp, periods: int) -> None:
        local = pd.date_range(start, periods=periods + 1, freq=PERIOD).tz_localize(None).to_numpy()
        date = local.astype("datetime64[D]")
        day = (local - date) / np.timedelta64(1, "D")
        week = ((date.astype(int) + 3) % 7 + day) / 7  # from Monday
        year = (local - local.astype("datetime64[Y]")) / np.timedelta64(1, "D") / 365.25
        angles = 2 * np.pi * np.column_stack([day, week, year])
        self.features = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(-1, 6)
        self.new_day = np.r_[False, date[1:] > date[:-1]]


class Observer:
    """Encodes and decodes observations. It holds only what is static, so an agent may keep it."""

    def __init__(self, market: Market) -> None:
        case, layout, fleet = market.case, market.layout, market.fleet
        self._fleet, self._rate_mva = fleet, case.branches.rate_mva
        self._output_mw = np.maximum(np.maximum(case.units.p_max_mw, -case.units.p_min_mw), 1e-9)
        full = fleet.start_periods, fleet.min_run_periods, fleet.min_down_periods, case.units.max_daily_starts
        self._full = dict(zip(COUNTERS, np.maximum(full, 1.0), strict=True))
        units = (len(case.units),)
        boxes = {
            name: spaces.Box(0, 1, units) for name in ("on", "failed", *COUNTERS, "may_be_off", "may_be_on")
        }
        boxes["output"] = spaces.Box(-1 if case.units.p_min_mw.min() < 0 else 0, 1, units)
        boxes["load_forecast"] = spaces.Box(
            -layout.max_load, layout.max_load, (WINDOW, len(layout.channel_mw))
        )
        if layout.profiles:
            boxes["availability_forecast"] = spaces.Box(0, 1, (WINDOW, layout.profiles))
        boxes["clock"] = spaces.Box(-1, 1, (6,))
        boxes["price"] = spaces.Box(-1, 1, (len(case.buses),))
        if len(case.branches):
            boxes["line_loading"] = spaces.Box(0, 1, (len(case.branches),))
        if len(case.storage):
            boxes["storage_level"] = spaces.Box(0, 1, (len(case.storage),))
        self._energy_mwh = case.storage.energy_mwh
        self.space = spaces.Dict(dict(boxes))

    def encode(self, state: FleetState, forecast: Conditions, clock: Floats, last: Dispatch) -> Observation:
        """The observation of this state, forecast, row of `Clock.features` and last dispatch."""
        price = np.arcsinh(last.lmp / _ORDINARY_PRICE) / _PRICE_SCALE
        values = {
            "on": state.on,
            "failed": state.failed,
            **{name: getattr(state, name) / full for name, full in self._full.items()},
            "may_be_off": self._fleet.may_ask_off(state),
            "may_be_on": self._fleet.may_be_on(state),
            "output": state.p_mw / self._output_mw,
            "load_forecast": forecast.load,
            "availability_forecast": forecast.availability,
            "clock": clock,
            "price": np.maximum(np.minimum(price, 1.0), -1.0),
            "line_loading": np.minimum(last.flow_mva / self._rate_mva, 1.0),
            "storage_level": state.stored_mwh / self._energy_mwh,
        }
        return {name: values[name].astype(np.float32) for name in self.space.spaces}

    def decode(self, obs: Observation) -> tuple[FleetState, Conditions]:
        """The units' state and the forecast, to float32 precision.

        Anything but the Dict observation of a case of this size raises `InputError`.
        """
        check_observation(obs)
        if np.shape(obs["on"]) != self._output_mw.shape:
            raise InputError(
                f"obs['on'] has the shape {np.shape(obs['on'])}, and this case has {len(self._output_mw)} "
                "units: give one observation at a time, of the environment that the agent was built on"
            )
        counters = {name: np.rint(obs[name] * full).astype(np.int64) for name, full in self._full.items()}
        on, failed = obs["on"] > 0.5, obs["failed"] > 0.5
        p_mw, stored_mwh = obs["output"] * self._output_mw, obs.get("storage_level", 0.0) * self._energy_mwh
        state = FleetState(on=on, p_mw=p_mw, failed=failed, stored_mwh=stored_mwh, **counters)
        availability = obs.get("availability_forecast", np.zeros((WINDOW, 0)))
        return state, Conditions(obs["load_forecast"].astype(float), availability.astype(float))


def check_observation(obs: object) -> None:
    """Raise `InputError`, with the likely cause, unless this is the environment's own Dict observation."""
    if isinstance(obs, Mapping) and "on" in obs:
        return
    if isinstance(obs, tuple):
        cause = "a tuple: unpack what reset or step returns, as in obs, info = env.reset()"
    elif isinstance(obs, np.ndarray | Mapping):
        form = f"an array of shape {obs.shape}" if isinstance(obs, np.ndarray) else "a dict without 'on'"
        cause = (
            f"{form}, which a wrapper such as FlattenObservation or CompactObservation has flattened or "
            "changed: play without that wrapper"
        )
    else:
        cause = f"a {type(obs).__name__}"
    raise InputError(f"the environment's Dict observation is needed here, not {cause}")


def prices_of(obs: Observation) -> Floats:
    """The last period's price at each bus in $/MWh."""
    return _ORDINARY_PRICE * np.sinh(obs["price"].astype(float) * _PRICE_SCALE)
