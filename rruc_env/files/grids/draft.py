"""A grid as another format gives it, and the rules that fill in what it lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Branches, Buses, Case, Storage, Units
from rruc_env.data.checks import check_case
from rruc_env.data.errors import InputError
from rruc_env.data.unit_defaults import FREE_FUELS, fuel_by_p_min, typical_columns
from rruc_env.files.grids import topology
from rruc_env.files.grids.costs import COST_COLUMNS, Fit, describe_errors
from rruc_env.files.tables.text import listing

FleetChoice = Literal["snapshot", "full"]
"""The file's units in service, or a whole fleet that can be committed."""

CURE = "(fleet='full' or --fleet full changes that)"
WEATHER_FUELS = ("wind", "solar")
UNIT_COLUMNS = [spec.name for spec in fields(Units)]
LIMIT_SIGNS = {"p_min_mw": -1, "p_max_mw": 1, "q_min_mvar": -1, "q_max_mvar": 1}
UNLIMITED_OVER_LOAD = 3.0
"""What stands for a missing or infinite limit of a unit, over the grid's apparent load."""

_MOST_REMARKS = 3
_FUELS = {"ng": "gas", "natural gas": "gas", "pv": "solar", "wp": "wind", "wt": "wind", "water": "hydro"}
_FUELS |= {"dfo": "oil", "rfo": "oil", "sync_cond": "condenser", "syncgen": "condenser"}


def fuel_label(text: object) -> str | None:
    """Our name for another format's fuel, or None if it gives none."""
    label = text.strip().casefold() if isinstance(text, str) else ""
    return None if label in ("", "unknown") else _FUELS.get(label, label)


@dataclass
class Draft:
    """Tables under our column names. NaN in `units` is unknown; `place` says where a row came from."""

    name: str
    base_mva: float
    buses: pd.DataFrame
    branches: pd.DataFrame
    units: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Batteries, which only the full fleet has."""
    fleet: FleetChoice = "snapshot"
    """With "full", `units` also holds those that the file has off, marked in an `in_service` column."""

    def note(self, what: str, items: "pd.Series[str] | list[str]") -> None:
        if len(items):
            self.notes.append(f"{what}: {listing(items)}")

    def set_costs(self, fits: Mapping[Any, Fit], places: Mapping[Any, str] | None = None) -> None:
        """Price the units with these row labels. `places` says where each curve stands."""
        rows, units = list(fits), self.units
        units.loc[rows, COST_COLUMNS] = np.reshape([fit[:3] for fit in fits.values()], (-1, 3))
        units["cost_curve"] = [fits[row].curve if row in fits else "" for row in units.index]
        self.notes += describe_errors(units["name"][rows].tolist(), [fit.error for fit in fits.values()])
        where = places or units["place"].to_dict()
        remarks = [f"{where[row]}: the cost {fit.remark}" for row, fit in fits.items() if fit.remark]
        self.notes += remarks[:_MOST_REMARKS]
        self.note("and likewise", [where[row] for row in rows if fits[row].remark][_MOST_REMARKS:])

    def bound_units(self) -> None:
        """Give every unit finite limits, as the solver and the observation need."""
        load_mva = np.nansum(np.hypot(self.buses["load_p_mw"], self.buses["load_q_mvar"]))
        output_mw = self.units["p_max_mw"].abs().where(lambda mw: mw < 1e8).sum()
        large = float(f"{max(UNLIMITED_OVER_LOAD * load_mva, output_mw, self.base_mva):.2g}")
        open_ended = ~(self.units[list(LIMIT_SIGNS)].astype(float).abs() < 1e8)
        for column, sign in LIMIT_SIGNS.items():
            self.units[column] = self.units[column].astype(float).mask(open_ended[column], sign * large)
        what = f"set missing or infinite limits to ±{large:,g} MW or MVAr"
        self.note(what, self.units["name"][open_ended.any(axis=1)])


def complete(draft: Draft) -> Case:
    """Fill the gaps by the paper's rules, check the result, and note each assumption."""
    if draft.units.empty:
        raise InputError(f"{draft.name} has no unit in service: add one, or switch one on")
    _fill_buses(draft)
    tables = Buses.from_columns(draft.buses), Branches.from_columns(draft.branches), _fill_units(draft)
    case = Case(draft.name, *tables, draft.base_mva)
    frames = {"buses": draft.buses, "branches": draft.branches, "units": draft.units}
    if draft.fleet == "full" and len(draft.storage):
        case, frames["storage"] = replace(case, storage=Storage.from_columns(draft.storage)), draft.storage
    check_case(case, {name: frame["place"].tolist().__getitem__ for name, frame in frames.items()})
    case = _without_dead_islands(case, draft)
    if len(case.areas) == 1:
        case = replace(case, buses=replace(case.buses, area=topology.split_into_areas(case).astype(str)))
        sizes = listing(np.bincount(case.bus_area))
        draft.notes.append(f"no areas given: assumed {len(case.areas)}, of {sizes} buses")
    branches, out = case.branches, topology.corridor_outages(case)
    lines = [f"{fr}-{to}" for fr, to in zip(branches.bus_fr[out], branches.bus_to[out], strict=True)]
    draft.note("no outage list given, so the peak scenario loses", lines or ["no branch"])
    return replace(case, branches=replace(branches, contingency=out), notes=tuple(draft.notes))


def _fill_buses(draft: Draft) -> None:
    buses = draft.buses
    defaults = {spec.name: spec.metadata["default"] for spec in fields(Buses)}
    for column in ("base_kv", "vm_min_pu", "vm_max_pu"):
        absent = ~(buses[column].between(0, np.inf, inclusive="neither"))
        draft.note(f"set the missing {column} to {defaults[column]:g} at buses", buses["id"][absent])
        buses[column] = buses[column].mask(absent, defaults[column])


def is_passive(units: pd.DataFrame) -> Bools:
    """Condensers, loads and fixed injections: rows that burn nothing."""
    given = units.reindex(columns=["p_min_mw", "p_max_mw", "fuel", *COST_COLUMNS])
    unpriced = (given[COST_COLUMNS].astype(float).fillna(0) == 0).all(axis=1)
    fixed = (given["p_min_mw"] == given["p_max_mw"]) & unpriced & given["fuel"].isna()
    return ((given["p_max_mw"] <= 0) | fixed).to_numpy(bool)


def _fill_units(draft: Draft) -> Units:
    given = draft.units.reindex(columns=UNIT_COLUMNS).reset_index(drop=True)
    units = {name: given[name].to_numpy(dtype=object, copy=True) for name in UNIT_COLUMNS}
    p_min, p_max = given["p_min_mw"].to_numpy(float), given["p_max_mw"].to_numpy(float)

    def fill(column: str, values: object) -> None:
        units[column] = np.where(pd.isna(units[column]), np.array(values, dtype=object), units[column])

    passive, farm = is_passive(given), given["fuel"].isin(WEATHER_FUELS).to_numpy()
    fill("must_run", passive | (p_min < 0) | farm)
    must_run = units["must_run"].astype(bool)
    draft.note(
        "never stopped, as wind, solar, condensers, or fixed or negative injections", given["name"][must_run]
    )
    draft.note(f"wind and sun cannot be curtailed below their Pmin {CURE}", given["name"][farm & (p_min > 0)])
    if not (p_min[~must_run] > 0).any():
        unnamed = given["name"][given["fuel"].isna() & ~must_run]
        draft.note(f"with no fuels and no Pmin, units count as quick hydro {CURE}", unnamed)
    fill("fuel", np.where(passive, "other", fuel_by_p_min(p_min)))
    # A condenser or a fixed injection burns nothing, like the paper's hydro.
    typical = typical_columns(p_min, p_max, np.where(passive, FREE_FUELS[0], units["fuel"]).astype(str))
    assumed: dict[int, list[str]] = {}
    for column, values in typical.items():
        fill(column, values)
        assumed.setdefault(int((given[column].isna() & ~passive).sum()), []).append(column)
    draft.notes += [
        f"assumed {', '.join(columns)} of {count} units from the paper's rules for fuel and size"
        for count, columns in assumed.items()
        if count
    ]
    fill("min_down_minutes", 0.0)
    fill("profile", "")
    fill("cost_curve", "")
    return Units.from_columns(units)


def _without_dead_islands(case: Case, draft: Draft) -> Case:
    island = topology.islands(case)
    live = np.isin(island, island[case.unit_bus])
    if (count := len(np.unique(island[live]))) > 1:
        draft.notes.append(f"the grid has {count} islands, each balanced on its own")
    if live.all():
        return case
    lost_mw = case.buses.load_p_mw[~live].sum()
    draft.note(
        f"left out buses that no unit can reach, with {lost_mw:,g} MW of load", case.buses.id[~live].tolist()
    )
    buses = Buses.from_columns(case.buses.to_frame()[live])
    draft.note("left out batteries at those buses", case.storage.name[~live[case.storage_bus]].tolist())
    branches = Branches.from_columns(case.branches.to_frame()[live[case.branch_fr]])
    storage = Storage.from_columns(case.storage.to_frame()[live[case.storage_bus]])
    return replace(case, buses=buses, branches=branches, storage=storage)
