"""The units, batteries and costs of a pandapower net."""

from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rruc_env.data.case import Storage
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import CURE, LIMIT_SIGNS, UNIT_COLUMNS, WEATHER_FUELS, Draft, fuel_label

if TYPE_CHECKING:
    from pandapower import pandapowerNet

EXTRA_COLUMNS = [
    name for name in UNIT_COLUMNS if name not in ("name", "bus", *LIMIT_SIGNS, *costs.COST_COLUMNS)
]
"""Our unit columns that pandapower lacks. They are read from `net.gen` if it has them."""
LIMITS = dict(zip(LIMIT_SIGNS, ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), strict=True))
POLYNOMIAL_COLUMNS = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]

STORAGE_EXTRAS = ("charge_efficiency", "discharge_efficiency", "wear_cost_per_mwh")
"""Likewise for `net.storage`."""
NO_LIMIT = 1e9
"""Stands for an unlimited ramp, as pandapower's files cannot hold infinity."""
RAMPS = ("ramp_up_mw_per_min", "ramp_down_mw_per_min")
SOURCES = ("ext_grid", "gen", "sgen", "storage")

_KNOWN_FUELS = ("wind", "solar", "hydro", "gas", "coal", "lignite", "nuclear", "oil")


def live(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)]


def numbers(table: pd.DataFrame, name: str, default: float = np.nan) -> "pd.Series[float]":
    """A column that the table may lack."""
    return table.reindex(columns=[name])[name].astype(float).fillna(float(default))


def add_units(draft: Draft, net: "pandapowerNet", id_of: "pd.Series[int]", source: str) -> None:
    """Fill the draft's units and batteries. `id_of` gives our number for each of the net's live buses."""
    given = {kind: net[kind][net[kind]["bus"].isin(id_of.index)] for kind in SOURCES}
    chosen = {kind: live(table) for kind, table in given.items()}
    if draft.fleet == "full":
        chosen |= {kind: given[kind] for kind in ("gen", "sgen")}
        batteries = _batteries(draft, chosen["storage"], source)
        draft.storage = batteries.assign(bus=batteries["bus"].map(id_of))
        chosen["storage"] = chosen["storage"].drop(batteries.index)
    else:
        off = [
            f"{kind}{row}" for kind in ("gen", "sgen") for row in given[kind].index.drop(chosen[kind].index)
        ]
        draft.note(f"left out units that are out of service {CURE}", off)
    held = [f"storage{row}" for row in chosen["storage"].index]
    why = "as it has no power or energy rating" if draft.fleet == "full" else CURE
    draft.note(f"storage holds its set point {why}", held)
    tables = [*(_source_units(draft, *item) for item in chosen.items()), *_dc_ends(live(net.dcline))]
    units = pd.concat([table for table in tables if len(table)] or tables[:1])
    units = units[units["bus"].isin(id_of.index)].assign(bus=lambda table: table["bus"].map(id_of))
    if units["name"].isna().any() or units["name"].duplicated().any():
        units["name"] = units.index
    draft.units = units
    if len(draft.storage) and not pd.Index([*draft.storage["name"], *units["name"]]).is_unique:
        draft.storage["name"] = [f"storage{row}" for row in draft.storage.index]


def _names(table: pd.DataFrame) -> list[str | None]:
    return [name.strip() or None if isinstance(name, str) else None for name in table["name"]]


def _batteries(draft: Draft, table: pd.DataFrame, source: str) -> pd.DataFrame:
    """The storage that has ratings. pandapower counts its power as a load's."""
    ratings = pd.concat([numbers(table, "max_p_mw"), -numbers(table, "min_p_mw")], axis=1)
    ratings = ratings.where((ratings > 0) & (ratings < 1e8))
    power = ratings.min(axis=1).fillna(numbers(table, "sn_mva")).fillna(numbers(table, "p_mw").abs())
    lowest, highest = numbers(table, "min_e_mwh", 0), numbers(table, "max_e_mwh")
    stored = numbers(table, "soc_percent") / 100 * highest
    defaults = {spec.name: spec.metadata["default"] for spec in fields(Storage)}
    batteries = pd.DataFrame(
        {
            "name": [name or f"storage{row}" for row, name in zip(table.index, _names(table), strict=True)],
            "bus": table["bus"],
            "power_mw": power,
            "energy_mwh": highest - lowest,
            "initial_level": ((stored - lowest).clip(lower=0) / (highest - lowest)).fillna(0.5),
            "q_min_mvar": 0.0 - numbers(table, "max_q_mvar", 0),
            "q_max_mvar": 0.0 - numbers(table, "min_q_mvar", 0),
            "place": [f"{source}, storage{row}" for row in table.index],
        }
        | {name: numbers(table, name, defaults[name]) for name in STORAGE_EXTRAS},
        table.index,
    )
    rated = (batteries["power_mw"] > 0) & (batteries["energy_mwh"] > 0)
    for what, rows in (
        ("took the lower of the charge and discharge ratings of", ratings.max(axis=1) > power),
        ("took sn_mva, or else p_mw, as the power of", ratings.isna().all(axis=1)),
        (
            f"assumed an efficiency of {defaults['charge_efficiency']} each way for",
            numbers(table, "charge_efficiency").isna(),
        ),
        ("assumed a half-full start for", stored.isna()),
    ):
        draft.note(what, batteries["name"][rated & rows])
    return batteries[rated]


def _source_units(draft: Draft, kind: str, table: pd.DataFrame) -> pd.DataFrame:
    units = pd.DataFrame({ours: numbers(table, theirs) for ours, theirs in LIMITS.items()})
    units["bus"] = table["bus"]
    units["name"], units["in_service"] = _names(table), table["in_service"].astype(bool)
    labels = table.reindex(columns=["type"])["type"].map(fuel_label)
    other = "import" if kind == "ext_grid" else None
    units["fuel"] = [label if label in _KNOWN_FUELS else other for label in labels]
    scaling = numbers(table, "scaling", 1.0) * (-1 if kind == "storage" else 1)
    p_mw, q_mvar = numbers(table, "p_mw") * scaling, numbers(table, "q_mvar") * scaling
    if draft.fleet == "full":  # a farm's set point is one moment's weather, and may be 0
        farm_mw = units["p_max_mw"].where(lambda mw: mw < 1e8).fillna(numbers(table, "sn_mva"))
        p_mw = p_mw.mask(units["fuel"].isin(WEATHER_FUELS) & (farm_mw > p_mw), farm_mw)
    units.index = [f"{kind}{index}" for index in table.index]
    slack = (numbers(table, "slack", 0) > 0).to_numpy() | (kind == "ext_grid")
    controllable = (numbers(table, "controllable", kind == "gen") > 0).to_numpy() & (kind != "storage")
    fixed = ~controllable & ~slack
    unsized = ~fixed & ~slack & ~(units["p_max_mw"] < 1e8)
    draft.note("took p_mw for the missing max_p_mw", units.index[unsized].tolist())
    units["p_max_mw"] = units["p_max_mw"].mask(fixed | unsized, p_mw.to_numpy())
    units["p_min_mw"] = units["p_min_mw"].mask(
        ~slack & ~(units["p_min_mw"] > -1e8), units["p_max_mw"].clip(upper=0)
    )
    units["p_min_mw"] = units["p_min_mw"].mask(fixed, p_mw.to_numpy())
    if kind in ("sgen", "storage"):
        for column in ("q_min_mvar", "q_max_mvar"):
            units[column] = units[column].mask(fixed | units[column].isna(), q_mvar.to_numpy())
    units["must_run"] = [True if flag else None for flag in fixed]
    for column in table.columns.intersection(EXTRA_COLUMNS):
        ours = units.reindex(columns=[column])[column].to_numpy(object)
        units[column] = np.where(table[column].notna(), table[column].to_numpy(object), ours)
    for column in units.columns.intersection(list(RAMPS)):
        units[column] = units[column].astype(float).replace(NO_LIMIT, np.inf)
    return units


def _dc_ends(links: pd.DataFrame) -> list[pd.DataFrame]:
    sent = links["p_mw"].abs()
    received, forward = sent * (1 - links["loss_percent"] / 100) - links["loss_mw"], links["p_mw"] >= 0
    return [
        pd.DataFrame({"bus": links[f"{end}_bus"], "p_min_mw": p_mw, "p_max_mw": p_mw, "must_run": True})
        .assign(q_min_mvar=links[f"min_q_{end}_mvar"], q_max_mvar=links[f"max_q_{end}_mvar"])
        .set_axis([f"dcline{index}_{end}" for index in links.index])
        for end, p_mw in (("from", received.mask(forward, -sent)), ("to", received.where(forward, -sent)))
    ]


def add_costs(draft: Draft, net: "pandapowerNet") -> None:
    """Price the draft's units from `poly_cost` and `pwl_cost`."""
    units, fits, unused = draft.units, {}, []
    limits = dict(zip(units.index, zip(units["p_min_mw"], units["p_max_mw"], strict=True), strict=True))
    for row in (*net.poly_cost.to_dict("records"), *net.pwl_cost.to_dict("records")):
        label = f"{row['et']}{row['element']}"
        if row.get("power_type") == "q" or row.get("cq1_eur_per_mvar") or row.get("cq2_eur_per_mvar2"):
            unused.append(f"{label} (reactive)")
        if row["et"] not in ("ext_grid", "gen", "sgen"):
            unused.append(label)
        elif label in limits and "points" not in row:
            fits[label] = costs.fit_polynomial(np.array([row[c] for c in POLYNOMIAL_COLUMNS]), *limits[label])
        elif label in limits and row["power_type"] == "p":
            lower, upper, price = np.array(row["points"], dtype=float).T
            no_load = np.nan_to_num(float(row.get("cp0_eur") or 0.0))  # our own export's column
            cost = np.cumsum([no_load + lower[0] * price[0], *((upper - lower) * price)])
            fits[label] = costs.fit_points([lower[0], *upper], cost, *limits[label])
    if fits:  # pandapower takes a unit without a cost to be free
        kept = units.reindex(columns=["cost_curve"])["cost_curve"].fillna("")
        draft.set_costs({row: fits.get(row, costs.Fit(0.0, 0.0, 0.0)) for row in units.index})
        units["cost_curve"] = units["cost_curve"].mask(units["cost_curve"] == "", kept)
    draft.note("ignored the costs of", unused)
