"""What the task adds to a case: a value for water, wind and solar farms, and datacenters."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case, Units
from rruc_env.data.costs import repriced_curves
from rruc_env.operations.settings import Datacenters, Renewables, WaterValue

REGIONS = 3
"""Sites share this many wind profiles and datacenter channels, which keeps the forecast small on any grid."""
BUSES_PER_SITE = 40
DATACENTER_MVAR_PER_MW = 0.2
UNRATED_MVA = 1000.0
"""What a branch without a limit counts for when buses are ranked."""


def with_water_value(case: Case, water: WaterValue) -> Case:
    units = case.units
    hydro = (np.char.lower(units.fuel) == "hydro") & (units.p_max_mw > 0)
    price = water.price_per_mwh * hydro
    cost_a = units.cost_a + price * water.slope / np.where(hydro, units.p_max_mw, 1)
    cost_b = units.cost_b + price * (1 - water.slope)
    curves = np.array(repriced_curves(units.cost_curve, np.ones(len(units)), price))
    return replace(case, units=replace(units, cost_a=cost_a, cost_b=cost_b, cost_curve=curves))


def with_farms(case: Case, renewables: Renewables) -> Case:
    """Append wind and solar units, unless the case has some of either."""
    if np.isin(np.char.lower(case.units.fuel), ["wind", "solar"]).any():
        return case
    tables = [case.units]
    for rank, (fuel, share) in enumerate(
        [("wind", renewables.wind_share), ("solar", renewables.solar_share)]
    ):
        rows, load_mw = _sites(case, rank)
        if fuel == "wind" and renewables.wind_connection:
            rows = _matching_sites(case, rows, renewables.wind_connection * share * load_mw)
        if share and rows.size:
            bus = case.buses.id[rows]
            farms = {
                "name": np.char.add(f"{fuel}@", bus.astype(str)),
                "bus": bus,
                "p_max_mw": share * load_mw,
            }
            tables.append(Units.from_columns(farms | {"fuel": fuel, "profile": fuel, "must_run": True}))
    return replace(case, units=Units.from_columns(pd.concat([table.to_frame() for table in tables])))


def datacenter_mw(case: Case, datacenters: Datacenters) -> csr_array:
    """Buses × channels, at full power."""
    rows, load_mw = _sites(case, rank=2)
    if not datacenters.share or not rows.size:
        return csr_array((len(case.buses), 0))
    channel = np.arange(len(rows)) % REGIONS
    return csr_array(
        (datacenters.share * load_mw, (rows, channel)), shape=(len(case.buses), channel.max() + 1)
    )


def _strength_mva(case: Case) -> Floats:
    """What the branches at each bus can carry together."""
    rating = np.minimum(case.branches.rate_mva, UNRATED_MVA) * ~case.branches.contingency
    ends = np.append(case.branch_fr, case.branch_to)
    return np.bincount(ends, np.tile(rating, 2), len(case.buses)).astype(float)


def _matching_sites(case: Case, rows: Ints, wanted_mva: Floats) -> Ints:
    """For each site, another bus of its area whose strength is nearest to that wanted."""
    strength, chosen = _strength_mva(case), []
    for row, mva in zip(rows, wanted_mva, strict=True):
        members = np.flatnonzero(case.bus_area == case.bus_area[row])
        chosen.append(bus := members[abs(strength[members] - mva).argmin()])
        strength[bus] = np.inf
    return np.array(chosen, dtype=int)


def _sites(case: Case, rank: int) -> tuple[Ints, Floats]:
    """Bus rows for one kind of asset, and the load that each site stands for.

    Each area with load gets a site per 40 buses. Wind, solar and datacenters (`rank` 0, 1, 2) take turns at
    the buses whose branches can carry the most.
    """
    order = np.lexsort((-_strength_mva(case), case.bus_area))
    rows: list[int] = []
    load_mw: list[float] = []
    for members in np.split(order, np.cumsum(np.bincount(case.bus_area))[:-1]):
        area_mw = case.buses.load_p_mw[members].sum()
        count = -(-len(members) // BUSES_PER_SITE) if area_mw > 0 else 0
        rows += members[(rank + 3 * np.arange(count)) % len(members)].tolist()
        load_mw += [area_mw / count for _ in range(count)]
    return np.array(rows, dtype=int), np.array(load_mw)
