"""From a power-flow snapshot to a fleet that can be committed. docs/own-data.md lists the rules."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.costs import Costs
from rruc_env.data.unit_defaults import COAL
from rruc_env.files.grids.costs import COST_COLUMNS
from rruc_env.files.grids.draft import UNIT_COLUMNS, WEATHER_FUELS, Draft, is_passive

FREE_BELOW_PER_MWH = 0.5
"""A unit whose full output costs less burns no fuel."""
P_MIN_SHARE = 0.3
"""Of Pmax. RTS-GMLC's thermal units have about 0.4, which small grids cannot absorb at night."""
P_MIN_LOAD_SHARE = 0.1
"""No assumed Pmin is above this share of the grid's load: a row that large stands for several machines."""
NO_LOAD_SHARE = 0.5
"""Of the energy cost at Pmin, so about 15% of the cost at full output. RTS-GMLC has 16 to 28%."""
SWITCH_HOURS = {"coal": 2.0, "gas": 1.0}
"""K, in hours of running at Pmin."""


def without_idle_injections(draft: Draft) -> Draft:
    """Drop the loads and fixed injections that the file has off, as no commitment could stop them again."""
    units = draft.units.reindex(columns=draft.units.columns.union(["must_run", "fuel"]))
    fixed = is_passive(units) | units["must_run"].eq(True) | (units["p_min_mw"] < 0)
    idle = _switched_off(units) & fixed & ~units["fuel"].isin(WEATHER_FUELS)
    draft.note("left out condensers, loads and fixed injections that are out of service", units["name"][idle])
    return replace(draft, units=draft.units[~idle])


def full_fleet(draft: Draft) -> Draft:
    """The draft with curtailable farms, and with fuels, Pmin and costs for the units that name no fuel."""
    units = draft.units.reindex(columns=draft.units.columns.union(UNIT_COLUMNS)).reset_index(drop=True)
    units = units.astype(dict.fromkeys(["p_min_mw", "p_max_mw", "switch_cost", *COST_COLUMNS], float))
    draft = replace(draft, units=units.astype({"fuel": object}))
    draft.note("took in units that the file has switched off", units["name"][_switched_off(units)])
    _free_farms(draft)
    unnamed = units["fuel"].isna() & ~units["must_run"].eq(True) & (units["p_min_mw"] >= 0)
    if (rows := unnamed.to_numpy(bool) & ~is_passive(units)).any():
        _assume_fuels(draft, rows)
        _assume_commitment(draft, rows & (draft.units["fuel"] != "hydro").to_numpy())
    return draft


def _switched_off(units: pd.DataFrame) -> "pd.Series[bool]":
    return units.reindex(columns=["in_service"])["in_service"].eq(False)


def _free_farms(draft: Draft) -> None:
    units = draft.units
    farm = units["fuel"].isin(WEATHER_FUELS)
    draft.note("wind and sun may be curtailed to 0 MW", units["name"][farm & (units["p_min_mw"] > 0)])
    units["p_min_mw"] = units["p_min_mw"].mask(farm, units["p_min_mw"].clip(upper=0))
    for column in ("ramp_up_mw_per_min", "ramp_down_mw_per_min"):
        units[column] = units[column].astype(float).mask(farm & units[column].isna(), np.inf)


def _costs(units: pd.DataFrame) -> Costs:
    a, b, c = units[COST_COLUMNS].to_numpy(float).T
    return Costs(a, b, c, np.full(len(units), ""))


def _assume_fuels(draft: Draft, rows: Bools) -> None:
    """Free units are hydro, large ones in the cheaper half are coal, and the rest are gas."""
    units = draft.units[rows]
    size = units["p_max_mw"].to_numpy()
    price = _costs(units).hourly(size) / size
    priced = price >= FREE_BELOW_PER_MWH
    free = np.isfinite(price) & ~priced & priced.any()
    rank: Floats = np.where(free, np.nan, price) if priced.any() else -size
    coal = (size >= COAL.size_mw[0]) & (rank < np.nanmedian(rank))
    fuels = np.select([free, coal], ["hydro", "coal"], "gas")
    draft.units.loc[rows, "fuel"] = fuels
    counts = (f"{count} {fuel}" for fuel, count in zip(*np.unique(fuels, return_counts=True), strict=True))
    draft.notes.append(f"no fuels given: assumed {', '.join(counts)} from size and price")


def _assume_commitment(draft: Draft, rows: Bools) -> None:
    """Without a Pmin and a no-load cost, no unit is ever worth stopping."""
    units = draft.units
    unset = rows & (units["p_min_mw"] == 0).to_numpy()
    if unset.sum() > rows.sum() / 2:
        most_mw = P_MIN_LOAD_SHARE * max(draft.buses["load_p_mw"].sum(), 0.0)
        units.loc[unset, "p_min_mw"] = (P_MIN_SHARE * units["p_max_mw"]).clip(upper=most_mw)
        what = f"no Pmin given: assumed {P_MIN_SHARE:.0%} of Pmax, and {most_mw:,.4g} MW at most, for"
        draft.note(what, units["name"][unset])
    p_min = units["p_min_mw"].to_numpy()
    at_p_min = _costs(units).energy(p_min)
    priced = rows & (at_p_min > 0)
    polynomial = priced & (units["cost_curve"].fillna("") == "").to_numpy()
    if not units["cost_c"][polynomial].any():
        units.loc[polynomial, "cost_c"] = NO_LOAD_SHARE * at_p_min[polynomial]
        what = f"no no-load costs given: assumed {NO_LOAD_SHARE:.0%} of the energy cost at Pmin for"
        draft.note(what, units["name"][polynomial])
    unknown = priced & units["switch_cost"].isna().to_numpy()
    hourly = _costs(units).hourly(p_min).clip(min=0)
    units.loc[unknown, "switch_cost"] = (units["fuel"].map(SWITCH_HOURS).astype(float) * hourly)[unknown]
    what = (
        "no start costs given: assumed the cost of {coal:g} hours at Pmin for coal and {gas:g} for gas, for"
    )
    draft.note(what.format(**SWITCH_HOURS), units["name"][unknown])
