"""A case as a pandapower net or a MATPOWER file."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.files.grids import matpower, topology
from rruc_env.files.grids.pandapower_net import EXTRA_COLUMNS, LIMITS
from rruc_env.files.tables.text import write_new

_UNRATED_KA = 99_999.0


def to_pandapower(case: Case) -> Any:
    """A net with the case's power flow: buses keep their numbers, and `net.gen` holds the units in order.

    A transformer's charging becomes shunts at its buses. Angle limits and the outage list are left out.
    """
    import pandapower as pp

    buses, branches, units = case.buses, case.branches, case.units
    net = pp.create_empty_network(case.name, f_hz=60.0, sn_mva=case.base_mva)
    limits = {"min_vm_pu": buses.vm_min_pu, "max_vm_pu": buses.vm_max_pu}
    pp.create_buses(net, len(buses), buses.base_kv, index=buses.id, zone=buses.area.astype(object), **limits)
    if (loaded := (buses.load_p_mw != 0) | (buses.load_q_mvar != 0)).any():
        pp.create_loads(net, buses.id[loaded], buses.load_p_mw[loaded], buses.load_q_mvar[loaded])
    same_kv = buses.base_kv[case.branch_fr] == buses.base_kv[case.branch_to]
    line = same_kv & (branches.tap == 1) & (branches.shift_deg == 0)
    if line.any():
        _add_lines(net, case, line)
    if not line.all():
        _add_transformers(net, case, ~line)
    g_mw = buses.shunt_g_mw + _at_buses(case, branches.g_pu * ~line)
    b_mvar = buses.shunt_b_mvar + _at_buses(case, branches.b_pu * ~line)
    if (shunted := (g_mw != 0) | (b_mvar != 0)).any():
        pp.create_shunts(net, buses.id[shunted], -b_mvar[shunted], g_mw[shunted], buses.base_kv[shunted])
    limits = {theirs: getattr(units, ours) for ours, theirs in LIMITS.items()}
    p_mw, vm_pu = _starting_point(case)
    gens = pp.create_gens(
        net, units.bus, p_mw, vm_pu[case.unit_bus], slack=_slack_units(case), controllable=True, **limits
    )
    for column in ("name", *EXTRA_COLUMNS):
        net.gen[column] = getattr(units, column).tolist()
    pp.create_poly_costs(
        net, gens, "gen", units.cost_b, units.cost_c, cp2_eur_per_mw2=units.cost_a, check=False
    )
    return net


def _add_lines(net: Any, case: Case, chosen: Bools) -> None:
    import pandapower as pp

    lines, kv = case.branches.to_frame()[chosen], case.buses.base_kv[case.branch_fr[chosen]]
    ohm, rated = kv**2 / case.base_mva, np.isfinite(lines["rate_mva"].to_numpy())
    pp.create_lines_from_parameters(
        net,
        lines["bus_fr"].to_numpy(),
        lines["bus_to"].to_numpy(),
        length_km=1.0,
        r_ohm_per_km=lines["r_pu"].to_numpy() * ohm,
        x_ohm_per_km=lines["x_pu"].to_numpy() * ohm,
        c_nf_per_km=lines["b_pu"].to_numpy() / ohm / (2 * np.pi * net.f_hz) * 1e9,
        g_us_per_km=lines["g_pu"].to_numpy() / ohm * 1e6,
        max_i_ka=np.where(rated, lines["rate_mva"] / (np.sqrt(3) * kv), _UNRATED_KA),
        max_loading_percent=100.0 * rated,  # pandapower reads 0 as no limit
    )


def _add_transformers(net: Any, case: Case, chosen: Bools) -> None:
    """The from end is pandapower's `hv` side whatever its voltage, since that is where the tap must be."""
    import pandapower as pp

    table = {name: column.to_numpy() for name, column in case.branches.to_frame()[chosen].items()}
    rated = np.isfinite(table["rate_mva"])
    sn_mva = np.where(rated, table["rate_mva"], case.base_mva)
    percent = 100 * sn_mva / case.base_mva
    pp.create_transformers_from_parameters(
        net,
        table["bus_fr"],
        table["bus_to"],
        sn_mva=sn_mva,
        vn_hv_kv=case.buses.base_kv[case.branch_fr[chosen]] * table["tap"],
        vn_lv_kv=case.buses.base_kv[case.branch_to[chosen]],
        vkr_percent=table["r_pu"] * percent,
        vk_percent=np.copysign(np.hypot(table["r_pu"], table["x_pu"]), table["x_pu"]) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=table["shift_deg"],
        max_loading_percent=100.0 * rated,
    )


def _at_buses(case: Case, shunt_pu: Floats) -> Floats:
    """Branch shunts as MW or MVAr at their buses; the from end's half lies behind the tap."""
    half, count = case.base_mva * shunt_pu / 2, len(case.buses)
    fr, to = (
        np.bincount(case.branch_fr, half / case.branches.tap**2, count),
        np.bincount(case.branch_to, half, count),
    )
    return (fr + to).astype(float)


def _starting_point(case: Case) -> tuple[Floats, Floats]:
    """Outputs that share the load evenly, and mid-range voltages, from which a power flow can start."""
    units, span = case.units, case.units.p_max_mw - case.units.p_min_mw
    share = np.clip((case.buses.load_p_mw.sum() - units.p_min_mw.sum()) / (span.sum() or 1.0), 0, 1)
    return units.p_min_mw + share * span, (case.buses.vm_min_pu + case.buses.vm_max_pu) / 2


def _slack_units(case: Case) -> Bools:
    """In each island, the largest unit at its reference bus, or failing that its largest."""
    order = np.lexsort((-case.units.p_max_mw, ~case.buses.reference[case.unit_bus]))
    first = np.unique(topology.islands(case)[case.unit_bus][order], return_index=True)[1]
    return np.isin(np.arange(len(order)), order[first])


def write_pandapower(case: Case, path: Path) -> None:
    import pandapower

    write_new(path, pandapower.to_json(to_pandapower(case)))


def write_matpower(case: Case, path: Path) -> None:
    """The format has no runtimes, start rules or outage list, and one ramp serves both ways."""
    units, (p_mw, vm_pu) = case.units, _starting_point(case)
    kind = np.ones(len(case.buses), dtype=int)
    kind[case.unit_bus] = 2
    kind[case.unit_bus[_slack_units(case)]] = matpower.REFERENCE
    area = (
        case.buses.area.astype(int)
        if all(re.fullmatch(r"\d{1,9}", name) for name in case.areas)
        else case.bus_area + 1
    )
    bus = case.buses.to_frame().assign(type=kind, area=area, vm=vm_pu, zone=1)
    bus["shunt_g_mw"] += _at_buses(case, case.branches.g_pu)
    ramp = np.nan_to_num(np.minimum(units.ramp_up_mw_per_min, units.ramp_down_mw_per_min), posinf=0.0)
    gen = units.to_frame().assign(
        pg=p_mw, vg=vm_pu[case.unit_bus], mbase=case.base_mva, status=1, ramp_agc=ramp
    )
    branch = case.branches.to_frame().assign(status=1).replace({"rate_mva": {np.inf: 0.0}})
    branch[["angle_min_deg", "angle_max_deg"]] = branch[["angle_min_deg", "angle_max_deg"]].clip(-360, 360)
    cost = (
        matpower.POLYNOMIAL,
        units.switch_cost,
        units.switch_cost,
        3,
        units.cost_a,
        units.cost_b,
        units.cost_c,
    )
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", path.stem, flags=re.ASCII))
    parts = [f"function mpc = {function}\nmpc.version = '2';\nmpc.baseMVA = {case.base_mva:.17g};\n"]
    for field, table in (("bus", bus), ("gen", gen), ("branch", branch)):
        parts.append(_matrix(field, table.reindex(columns=matpower.COLUMNS[field].split(), fill_value=0)))
    headers = ("model", "startup", "shutdown", "n", "c2", "c1", "c0")
    parts.append(_matrix("gencost", pd.DataFrame(dict(zip(headers, cost, strict=True)))))
    for field, labels in (("gen_name", units.name), ("genfuel", units.fuel)):
        rows = "".join("\t'" + " ".join(label.split()).replace("'", "''") + "';\n" for label in labels)
        parts.append(f"mpc.{field} = {{\n{rows}}};\n")
    write_new(path, "\n".join(parts))


def _matrix(field: str, table: pd.DataFrame) -> str:
    rows = "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in table.itertuples(index=False))
    return "%\t" + "\t".join(table.columns) + f"\nmpc.{field} = [\n{rows}];\n"
