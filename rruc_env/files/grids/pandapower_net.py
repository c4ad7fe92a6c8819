"""A pandapower net as a draft case.

pandapower itself reduces lines, transformers and switches to π sections, so that its power flow is ours.
Units, limits and areas, which that reduction loses, are read from the net's tables.
"""

import copy
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Ints
from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError
from rruc_env.files.grids.draft import Draft, FleetChoice
from rruc_env.files.grids.matpower import COLUMNS
from rruc_env.files.grids.pandapower_units import SOURCES, add_costs, add_units, live, numbers
from rruc_env.files.tables.text import listing

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_INNER_VM_PU = (0.5, 1.5)
"""Limits for star points and open line ends, where nothing is connected."""


def pandapower_draft(net: "pandapowerNet", source: str, name: str, fleet: FleetChoice = "snapshot") -> Draft:
    """The net, which is not changed, as a draft. One that our model cannot hold raises `InputError`."""
    if refused := [table for table in _UNMODELLED if table in net and len(live(net[table]))]:
        raise InputError(
            f"{source} has {listing(refused)} in service, which cannot be modelled: take them out"
        )
    if len(net.bus) > MAX_ROWS["buses"]:
        raise InputError(f"{source} has {len(net.bus):,} buses: the limit is {MAX_ROWS['buses']:,}")
    try:
        ppc, row_of = _reduce(net)
        buses = _buses(net, ppc, row_of, source)
        draft = Draft(name, float(net.sn_mva), buses, pd.DataFrame(), pd.DataFrame(), fleet=fleet)
        ids = draft.buses["id"].to_numpy()
        draft.branches = _branches(draft, ppc, ids, source)
        add_units(draft, net, pd.Series(ids[row_of.to_numpy()], row_of.index).astype(int), source)
        _add_wards(draft, _matrix(ppc, "gen"))
        draft.units["place"] = [f"{source}, {label}" for label in draft.units.index]
        _note_approximations(draft, net, row_of)
        _drop_lone_buses(draft)
        draft.bound_units()
        add_costs(draft, net)
    except InputError:
        raise
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(
            f"{source} cannot be converted ({error!r}): see pandapower.diagnostic(net)"
        ) from None
    return draft


def _reduce(original: "pandapowerNet") -> tuple[dict[str, Any], "pd.Series[int]"]:
    """The passive grid with its loads, and the row there of each bus in service."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(original)
    for table in (*SOURCES, "dcline"):
        net[table] = net[table][:0]
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = numbers(net[table], "max_loading_percent", 100.0)
    buses = live(net.bus).index
    pandapower.create_ext_grid(net, buses[0])  # the reduction insists on one slack
    options = {
        name: net.user_pf_options[name]
        for name in ("trafo_model", "switch_rx_ratio")
        if name in net.user_pf_options
    }
    reduce = partial(
        to_ppc, net, init="flat", mode="pf", check_connectivity=False, voltage_depend_loads=False, **options
    )
    ppc = reduce()
    if len(lone := buses[net._pd2ppc_lookups["bus"][buses] >= len(ppc["bus"])]):
        # It drops a bus that has no branch, unless that is a slack.
        net.ext_grid = net.ext_grid.iloc[[0] * (1 + len(lone))].assign(bus=[buses[0], *lone])
        net.ext_grid = net.ext_grid.reset_index(drop=True)
        ppc = reduce()
    ppc["gen"] = ppc["gen"][len(net.ext_grid) :]
    return ppc, pd.Series(net._pd2ppc_lookups["bus"][buses], buses)


def _matrix(ppc: dict[str, Any], field: str) -> pd.DataFrame:
    names = COLUMNS[field].split()
    return pd.DataFrame(ppc[field].real[:, : len(names)], columns=names)


def _buses(net: "pandapowerNet", ppc: dict[str, Any], row_of: "pd.Series[int]", source: str) -> pd.DataFrame:
    """Buses that closed switches join take the lowest index among them, and the tightest limits.

    A generator's voltage limits count as its bus's.
    """
    buses, given = _matrix(ppc, "bus"), net.bus.loc[row_of.index]
    gens = live(net.gen)
    limited = pd.concat([given, gens[gens["bus"].isin(given.index)].set_index("bus")])
    low, high = numbers(limited, "min_vm_pu"), numbers(limited, "max_vm_pu")
    at = row_of[limited.index].to_numpy()
    ids = row_of.index.to_series().groupby(row_of).min().reindex(buses.index)
    inner = ids.isna()
    buses["id"] = ids.fillna(net.bus.index.max() + inner.cumsum()).astype(int)
    buses["vm_min_pu"] = low.groupby(at).max().reindex(buses.index, fill_value=_INNER_VM_PU[0])
    # pandapower writes 0 and 2 for no limit.
    buses["vm_max_pu"] = (
        high.where(high < 2).groupby(at).min().reindex(buses.index, fill_value=_INNER_VM_PU[1])
    )
    zones = given["zone"].dropna().map(lambda zone: str(zone).strip().removesuffix(".0"))
    area = zones.groupby(row_of).first().reindex(buses.index).to_numpy(object)
    fr, to = ppc["branch"].real[:, :2].astype(int).T
    for here, there in ((fr, to), (to, fr)):  # a bus without a zone takes a neighbour's
        adopts = pd.isna(area[here]) & pd.notna(area[there])
        area[here[adopts]] = area[there[adopts]]
    buses["area"] = np.where(pd.isna(area), zones.mode().get(0, "1"), area)
    slack = [*live(net.ext_grid)["bus"], *gens["bus"][gens["slack"].astype(bool)]]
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


def _add_wards(draft: Draft, wards: pd.DataFrame) -> None:
    """An extended ward is a source of fixed voltage, and no real power, behind its impedance."""
    if len(wards):
        rows, names = wards["bus"].to_numpy(int), [f"xward{number}" for number in range(len(wards))]
        draft.buses.loc[rows, "vm_min_pu"] = draft.buses.loc[rows, "vm_max_pu"] = wards["vg"].to_numpy()
        cells = {"name": names, "bus": draft.buses["id"].to_numpy()[rows], "p_min_mw": 0.0, "p_max_mw": 0.0}
        draft.units = pd.concat([draft.units, pd.DataFrame(cells, names)])


def _drop_lone_buses(draft: Draft) -> None:
    """A bus with neither branch nor load is dead, whatever stands on it, unless every unit does."""
    buses, units, storage = draft.buses, draft.units, draft.storage
    joined = buses["id"].isin([*draft.branches["bus_fr"], *draft.branches["bus_to"]])
    dead = buses["id"][~joined & (buses["load_p_mw"] == 0)]
    if not units["bus"].isin(dead).all():
        draft.note("left out buses with no branch and no load", dead)
        draft.note("left out the units at those buses", units["name"][units["bus"].isin(dead)])
        draft.buses, draft.units = buses.drop(dead.index), units[~units["bus"].isin(dead)].copy()
        if len(storage):
            draft.note("left out the batteries at those buses", storage["name"][storage["bus"].isin(dead)])
            draft.storage = storage[~storage["bus"].isin(dead)]


def _note_approximations(draft: Draft, net: "pandapowerNet", row_of: "pd.Series[int]") -> None:
    def labels(kind: str, column: str = "in_service") -> list[str]:
        table = live(net[kind])
        return [f"{kind}{index}" for index in table.index[table.filter(regex=column).any(axis=1)]]

    kinds = ("bus", "line", "trafo", "trafo3w", "impedance", "load", "shunt", "dcline", "ext_grid", "storage")
    off = [f"{kind}{index}" for kind in kinds for index in net[kind].index.drop(live(net[kind]).index)]
    draft.note("left out elements that are out of service", off)
    cut_off = [
        net[kind][~net[kind]["bus"].isin(row_of.index)].index.map(f"{kind}{{}}".format)
        for kind in ("load", *SOURCES)
    ]
    draft.note(
        "left out elements at buses that are out of service", [label for part in cut_off for label in part]
    )
    draft.note(
        "closed switches merge into their neighbours the buses",
        row_of.index.difference(draft.buses["id"].tolist()).tolist(),
    )
    draft.note("DC lines hold their set points", labels("dcline"))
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
