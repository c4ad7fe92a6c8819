"""A pandapower net as a draft case.

pandapower itself reduces lines, transformers and switches to π sections, so that its power flow is ours.
Units, limits and areas, which that reduction loses, are read from the net's tables.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Ints
from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import LIMIT_SIGNS, UNIT_COLUMNS, Draft, fuel_label
from rruc_env.files.grids.matpower import COLUMNS
from rruc_env.files.tables.text import listing

EXTRA_COLUMNS = [
    name for name in UNIT_COLUMNS if name not in ("name", "bus", *LIMIT_SIGNS, *costs.COST_COLUMNS)
]
"""Our unit columns that pandapower lacks. They are read from `net.gen` if it has them."""
LIMITS = dict(zip(LIMIT_SIGNS, ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), strict=True))
POLYNOMIAL_COLUMNS = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]

_SOURCES = ("ext_grid", "gen", "sgen", "storage")
_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_INNER_VM_PU = (0.5, 1.5)
"""Limits for star points and open line ends, where nothing is connected."""
_KNOWN_FUELS = ("wind", "solar", "hydro", "gas", "coal", "lignite", "nuclear", "oil")


def pandapower_draft(net: Any, source: str, name: str) -> Draft:
    if refused := [table for table in _UNMODELLED if table in net and len(_live(net[table]))]:
        raise InputError(
            f"{source} has {listing(refused)} in service, which cannot be modelled: take them out"
        )
    if len(net.bus) > MAX_ROWS["buses"]:
        raise InputError(f"{source} has {len(net.bus):,} buses: the limit is {MAX_ROWS['buses']:,}")
    try:
        ppc, row_of = _reduce(net)
        draft = Draft(
            name, float(net.sn_mva), _buses(net, ppc, row_of, source), pd.DataFrame(), pd.DataFrame()
        )
        ids = draft.buses["id"].to_numpy()
        draft.branches = _branches(draft, ppc, ids, source)
        draft.units = _units(draft, net, ppc, pd.Series(ids[row_of.to_numpy()], row_of.index), source)
        draft.bound_units()
        _add_costs(draft, net)
        _note_approximations(draft, net, row_of)
    except InputError:
        raise
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(
            f"{source} cannot be converted ({error!r}): see pandapower.diagnostic(net)"
        ) from None
    return draft


def _live(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)]


def _column(table: pd.DataFrame, name: str, default: float = np.nan) -> "pd.Series[float]":
    return table.reindex(columns=[name])[name].astype(float).fillna(float(default))


def _reduce(original: Any) -> tuple[dict[str, Any], "pd.Series[int]"]:
    """The passive grid with its loads, and the row there of each bus in service."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(original)
    for table in (*_SOURCES, "dcline"):
        net[table] = net[table][:0]
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = _column(net[table], "max_loading_percent", 100.0)
    buses = _live(net.bus).index
    pandapower.create_ext_grid(net, buses[0])  # the reduction insists on one slack
    options = {
        name: net.user_pf_options[name]
        for name in ("trafo_model", "switch_rx_ratio")
        if name in net.user_pf_options
    }
    ppc = to_ppc(net, init="flat", mode="pf", check_connectivity=False, voltage_depend_loads=False, **options)
    return ppc, pd.Series(net._pd2ppc_lookups["bus"][buses], buses)


def _matrix(ppc: dict[str, Any], field: str) -> pd.DataFrame:
    names = COLUMNS[field].split()
    return pd.DataFrame(ppc[field].real[:, : len(names)], columns=names)


def _buses(net: Any, ppc: dict[str, Any], row_of: "pd.Series[int]", source: str) -> pd.DataFrame:
    """Buses that closed switches join take the lowest index among them, and the tightest limits."""
    buses, given = _matrix(ppc, "bus"), net.bus.loc[row_of.index]
    low, high = _column(given, "min_vm_pu"), _column(given, "max_vm_pu")
    ids = row_of.index.to_series().groupby(row_of).min().reindex(buses.index)
    inner = ids.isna()
    buses["id"] = ids.fillna(net.bus.index.max() + inner.cumsum()).astype(int)
    buses["vm_min_pu"] = low.groupby(row_of).max().reindex(buses.index, fill_value=_INNER_VM_PU[0])
    # pandapower writes 0 and 2 for no limit.
    buses["vm_max_pu"] = (
        high.where(high < 2).groupby(row_of).min().reindex(buses.index, fill_value=_INNER_VM_PU[1])
    )
    zones = given["zone"].dropna().map(lambda zone: str(zone).strip().removesuffix(".0"))
    area = zones.groupby(row_of).first().reindex(buses.index).to_numpy(object)
    fr, to = ppc["branch"].real[:, :2].astype(int).T
    for here, there in ((fr, to), (to, fr)):  # a bus without a zone takes a neighbour's
        adopts = pd.isna(area[here]) & pd.notna(area[there])
        area[here[adopts]] = area[there[adopts]]
    buses["area"] = np.where(pd.isna(area), zones.mode().get(0, "1"), area)
    gens = _live(net.gen)
    slack = [*_live(net.ext_grid)["bus"], *gens["bus"][gens["slack"].astype(bool)]]
    buses["reference"] = buses.index.isin(row_of.reindex(slack))
    return buses.assign(place=[f"{source}, bus {bus}" for bus in buses["id"]])


def _branches(draft: Draft, ppc: dict[str, Any], ids: Ints, source: str) -> pd.DataFrame:
    branches = _matrix(ppc, "branch")
    fr, to = (branches[end].to_numpy(int) for end in ("bus_fr", "bus_to"))
    branches = branches.assign(bus_fr=ids[fr], bus_to=ids[to], g_pu=ppc.get("branch_g", 0.0))
    branches["place"] = [f"{source}, branch {a}-{b}" for a, b in zip(ids[fr], ids[to], strict=True)]
    if any(np.any(ppc.get(f"branch_{part}_asym", 0)) for part in "rx"):
        raise InputError(f"{source} has an impedance that differs by direction: make rtf = rft and xtf = xft")
    for part, column in (("g", "shunt_g_mw"), ("b", "shunt_b_mvar")):
        # What the to end's shunt has beyond the from end's belongs to its bus.
        extra = np.broadcast_to(ppc.get(f"branch_{part}_asym", 0.0), len(to)) / 2
        loop = np.where(fr == to, branches[f"{part}_pu"], 0.0)
        draft.buses[column] += draft.base_mva * np.bincount(to, extra + loop, len(ids))
    draft.note(
        "kept only the shunts of branches that closed switches bypass, at buses", ids[fr[fr == to]].tolist()
    )
    rate = branches["rate_mva"]
    branches = branches.assign(rate_mva=rate.where(rate > 0, np.inf), tap=branches["tap"].replace(0.0, 1.0))
    branches["shift_deg"] = branches["shift_deg"].where(
        lambda deg: deg.abs() <= 180, lambda deg: (deg + 180) % 360 - 180
    )
    return branches[fr != to].drop(columns=["angle_min_deg", "angle_max_deg"])


def _units(draft: Draft, net: Any, ppc: dict[str, Any], id_of: "pd.Series[Any]", source: str) -> pd.DataFrame:
    tables = [_source_units(draft, kind, _live(net[kind])) for kind in _SOURCES]
    units = pd.concat(
        [table for table in (*tables, *_dc_ends(_live(net.dcline))) if len(table)] or tables[:1]
    )
    units = units[units["bus"].isin(id_of.index)].assign(bus=lambda table: table["bus"].map(id_of))
    if units["name"].isna().any() or units["name"].duplicated().any():
        units["name"] = units.index
    # An extended ward is a source of fixed voltage, and no real power, behind its impedance.
    wards = _matrix(ppc, "gen")[1:]
    if len(wards):
        rows, names = wards["bus"].to_numpy(int), [f"xward{number}" for number in range(len(wards))]
        draft.buses.loc[rows, "vm_min_pu"] = draft.buses.loc[rows, "vm_max_pu"] = wards["vg"].to_numpy()
        cells = {"name": names, "bus": draft.buses["id"].to_numpy()[rows], "p_min_mw": 0.0, "p_max_mw": 0.0}
        units = pd.concat([units, pd.DataFrame(cells, names)])
    return units.assign(place=[f"{source}, {label}" for label in units.index])


def _source_units(draft: Draft, kind: str, table: pd.DataFrame) -> pd.DataFrame:
    units = pd.DataFrame({ours: _column(table, theirs) for ours, theirs in LIMITS.items()})
    units["bus"] = table["bus"]
    units["name"] = [name.strip() or None if isinstance(name, str) else None for name in table["name"]]
    labels = table.reindex(columns=["type"])["type"].map(fuel_label)
    other = "import" if kind == "ext_grid" else None
    units["fuel"] = [label if label in _KNOWN_FUELS else other for label in labels]
    scaling = _column(table, "scaling", 1.0) * (-1 if kind == "storage" else 1)
    p_mw, q_mvar = _column(table, "p_mw") * scaling, _column(table, "q_mvar") * scaling
    units.index = [f"{kind}{index}" for index in table.index]
    slack = (_column(table, "slack", 0) > 0).to_numpy() | (kind == "ext_grid")
    controllable = (_column(table, "controllable", kind == "gen") > 0).to_numpy() & (kind != "storage")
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


def _add_costs(draft: Draft, net: Any) -> None:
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
            cost = np.cumsum([lower[0] * price[0], *((upper - lower) * price)])
            fits[label] = costs.fit_points([lower[0], *upper], cost, *limits[label])
    if fits:  # pandapower takes a unit without a cost to be free
        kept = units.reindex(columns=["cost_curve"])["cost_curve"].fillna("")
        draft.set_costs({row: fits.get(row, costs.Fit(0.0, 0.0, 0.0)) for row in units.index})
        units["cost_curve"] = units["cost_curve"].mask(units["cost_curve"] == "", kept)
    draft.note("ignored the costs of", unused)


def _note_approximations(draft: Draft, net: Any, row_of: "pd.Series[int]") -> None:
    def labels(kind: str, column: str = "in_service") -> list[str]:
        table = _live(net[kind])
        return [f"{kind}{index}" for index in table.index[table.filter(regex=column).any(axis=1)]]

    kinds = ("bus", "line", "trafo", "trafo3w", "impedance", "load", "shunt", "dcline", *_SOURCES)
    off = [f"{kind}{index}" for kind in kinds for index in net[kind].index.drop(_live(net[kind]).index)]
    draft.note("left out elements that are out of service", off)
    cut_off = [
        net[kind][~net[kind]["bus"].isin(row_of.index)].index.map(f"{kind}{{}}".format)
        for kind in ("load", *_SOURCES)
    ]
    draft.note(
        "left out elements at buses that are out of service", [label for part in cut_off for label in part]
    )
    draft.note(
        "closed switches merge into their neighbours the buses",
        row_of.index.difference(draft.buses["id"].tolist()).tolist(),
    )
    draft.note("storage and DC lines hold their set points", labels("storage") + labels("dcline"))
    draft.note(
        "loads draw constant power, whatever the voltage or price", labels("load", "^const_|controllable")
    )
    draft.note(
        "ignored capability curves", [*labels("gen", "^reactive_cap"), *labels("sgen", "^reactive_cap")]
    )
    draft.note("took the three phases together", labels("asymmetric_load") + labels("asymmetric_sgen"))
    draft.note("ignored controllers, so taps stay as they are", net.controller.index.tolist())
    draft.notes.append(
        "current ratings became MVA at nominal voltage; voltage set points give way to bus limits"
    )
