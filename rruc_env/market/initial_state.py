"""The state in which an episode begins: the task's own, or a checked one of the user's."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.errors import InputError, shown
from rruc_env.data.series import Episode
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import COUNTERS, FleetState
from rruc_env.market.handover import operator_start
from rruc_env.market.market import Market
from rruc_env.market.merit import settle, starting_commitment

StartRule = Literal["merit", "operator"]
COLUMNS = ("on", "p_mw", *COUNTERS, "stored_mwh")
OUTPUT_TOLERANCE_MW = 1e-3


def begin(
    market: Market, episode: Episode, given: object, rule: StartRule = "merit"
) -> tuple[FleetState, Dispatch]:
    """The first state, and the dispatch that gives the first prices. A refusal changes nothing."""
    forecast, failed = episode.forecast(0), episode.failed(0)
    supplied = None if given is None else _columns(given, market)
    state = None if supplied is None else checked_state(market, supplied, failed, "initial_state")
    market.forget()
    if supplied is None or state is None:
        if rule == "operator":
            return operator_start(market, failed, forecast)
        on = starting_commitment(market, failed, forecast)
        return settle(market, on, failed, forecast.at(0))
    settled, dispatch = settle(market, state.on, failed, forecast.at(0))
    return state if "p_mw" in supplied else state._replace(p_mw=settled.p_mw), dispatch


def _columns(given: object, market: Market) -> dict[str, Any]:
    if isinstance(given, FleetState):
        return {name: getattr(given, name) for name in COLUMNS}
    if isinstance(given, pd.DataFrame):
        given = _in_case_order(given, market.case.units.name.tolist())
    if not isinstance(given, Mapping) or "on" not in given or not set(given) <= set(COLUMNS):
        found = list(given) if isinstance(given, Mapping) else given
        raise InputError(
            f"initial_state must be a dict or table with on, and any of {', '.join(COLUMNS[1:])}; "
            f"got {shown(found)}"
        )
    return dict(given)


def _in_case_order(table: pd.DataFrame, names: list[str]) -> dict[Any, Any]:
    """Rows are matched by name where the table has names, as a column or as its index."""
    table = table.set_index("name") if "name" in table else table
    if not pd.api.types.is_integer_dtype(table.index) or table.index.name == "name":
        table = table.rename(index=str)
        odd = sorted({*table.index[table.index.duplicated()], *set(names) ^ set(table.index)})
        if odd:
            raise InputError(f"initial_state must name each unit of the case once, unlike {odd[0]}")
        table = table.loc[names]
    return dict(table.items())


def _numbers(values: object, units: int, label: str, element: str = "unit") -> Floats:
    expected = f"{label} must be {units} numbers, one for each {element} in case order"
    try:
        numbers = np.array(values, dtype=float)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{expected}; got {shown(values)}") from error
    if numbers.shape != (units,):
        raise InputError(f"{expected}; got shape {numbers.shape}")
    return numbers


def _stored(market: Market, values: object, label: str) -> Floats:
    storage = market.case.storage
    mwh = _numbers(values, len(storage), f"{label}: stored_mwh", "battery")
    for row in np.flatnonzero(~((mwh >= 0) & (mwh <= storage.energy_mwh + OUTPUT_TOLERANCE_MW)))[:1]:
        raise InputError(
            f"{label}: stored_mwh of battery {storage.name[row]} is {mwh[row]:g}, "
            f"but must be from 0 to {storage.energy_mwh[row]:g}"
        )
    return np.minimum(mwh, storage.energy_mwh)


def checked_state(market: Market, columns: Mapping[str, object], failed: Bools, label: str) -> FleetState:
    """A state that the rules allow. What is left out owes nothing, and units on outage drop out."""
    units, fleet = market.case.units, market.fleet
    columns = dict(columns)
    stored_mwh = _stored(market, columns.pop("stored_mwh", fleet.batteries.initial_mwh), label)
    given = {name: _numbers(values, len(units), f"{label}: {name}") for name, values in columns.items()}

    def require(name: str, holds: Bools, rule: str, *limits: Any) -> None:
        for unit in np.flatnonzero(~holds)[:1]:
            cure = rule.format(*(limit[unit] for limit in limits))
            raise InputError(
                f"{label}: {name} of unit {units.name[unit]} is {given[name][unit]:g}, but {cure}"
            )

    on = given["on"] == 1
    require("on", on | (given["on"] == 0), "must be 0 or 1")
    require("on", on | failed | ~units.must_run, "a must-run unit must be on")
    given = fleet.settled(on, units.p_min_mw, np.zeros_like(on))._asdict() | given
    most = fleet.start_periods, fleet.min_run_periods, fleet.min_down_periods, units.max_daily_starts
    for name, limit in zip(COUNTERS, most, strict=True):
        count = given[name]
        valid = (count == np.floor(count)) & (count >= 0) & (count <= limit)
        require(name, valid, "must be a whole number from 0 to {}", limit)
    starting = given["start_left"] > 0
    require("start_left", ~(on & starting), "must be 0 while the unit is on")
    require("run_left", on | (given["run_left"] == 0), "must be 0 unless the unit is on")
    require("down_left", ~(on | starting) | (given["down_left"] == 0), "must be 0 for a committed unit")
    # Weather can hold a unit below Pmin; one that has just stopped, or is climbing, gives up to Pmin.
    firm = on & (market.layout.unit_profile < 0)
    low = np.where(firm, units.p_min_mw, np.minimum(units.p_min_mw, 0))
    high = np.where(on, np.maximum(units.p_max_mw, 0), np.maximum(units.p_min_mw, 0))
    p_mw = given["p_mw"]
    within = (p_mw >= low - OUTPUT_TOLERANCE_MW) & (p_mw <= high + OUTPUT_TOLERANCE_MW)
    require("p_mw", within, "must be from {:g} to {:g} MW in the unit's state", low, high)
    counters = {name: given[name].astype(np.int64) for name in COUNTERS}
    for name in ("start_left", "run_left"):
        counters[name] *= ~failed
    p_mw = np.where(failed, 0.0, p_mw)
    return FleetState(on=on & ~failed, p_mw=p_mw, failed=failed, stored_mwh=stored_mwh, **counters)
