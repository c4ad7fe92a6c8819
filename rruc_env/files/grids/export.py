"""A case as a pandapower net or a MATPOWER file."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Case, Storage, Units
from rruc_env.data.costs import curve_points
from rruc_env.files.grids.draft import FleetChoice
from rruc_env.files.grids.losses import losses
from rruc_env.files.grids.matlab import read_m
from rruc_env.files.grids.matpower import matpower_draft
from rruc_env.files.grids.matpower_export import matpower_text
from rruc_env.files.grids.pandapower_json import read_net
from rruc_env.files.grids.pandapower_net import pandapower_draft
from rruc_env.files.grids.pandapower_units import EXTRA_COLUMNS, LIMITS, NO_LIMIT, RAMPS, STORAGE_EXTRAS
from rruc_env.files.grids.set_points import at_buses, set_points, slack_units
from rruc_env.files.tables.text import listing, warn, write_new

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_UNRATED_KA = 99_999.0


def to_pandapower(case: Case) -> "pandapowerNet":
    """A net with the case's power flow: buses keep their numbers, and `net.gen` holds the units in order.

    A transformer's charging becomes shunts at its buses. Angle limits and the outage list are left out,
    and batteries stand idle in `net.storage`.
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
    g_mw = buses.shunt_g_mw + at_buses(case, branches.g_pu * ~line)
    b_mvar = buses.shunt_b_mvar + at_buses(case, branches.b_pu * ~line)
    if (shunted := (g_mw != 0) | (b_mvar != 0)).any():
        pp.create_shunts(net, buses.id[shunted], -b_mvar[shunted], g_mw[shunted], buses.base_kv[shunted])
    limits = {theirs: getattr(units, ours) for ours, theirs in LIMITS.items()}
    p_mw, vm_pu = set_points(case)
    pp.create_gens(
        net, units.bus, p_mw, vm_pu[case.unit_bus], slack=slack_units(case), controllable=True, **limits
    )
    for column in ("name", *EXTRA_COLUMNS):
        net.gen[column] = getattr(units, column).tolist()
    net.gen[list(RAMPS)] = net.gen[list(RAMPS)].clip(upper=NO_LIMIT)
    _add_costs(net, units)
    if len(case.storage):
        _add_batteries(net, case.storage)
    return net


def _add_lines(net: "pandapowerNet", case: Case, chosen: Bools) -> None:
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


def _add_transformers(net: "pandapowerNet", case: Case, chosen: Bools) -> None:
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


def _add_costs(net: "pandapowerNet", units: Units) -> None:
    import pandapower as pp

    curved = (units.cost_curve != "") & (not _mixes_costs(units))
    if (plain := np.flatnonzero(~curved)).size:
        terms = {"cp0_eur": units.cost_c[plain], "cp2_eur_per_mw2": units.cost_a[plain]}
        pp.create_poly_costs(net, plain, "gen", units.cost_b[plain], check=False, **terms)
    for row in np.flatnonzero(curved):
        mw, cost = curve_points(units.cost_curve[row])
        points = np.column_stack([mw[:-1], mw[1:], np.diff(cost) / np.diff(mw)]).tolist()
        pp.create_pwl_cost(net, row, "gen", points, check=False)
    if curved.any():
        net.pwl_cost["cp0_eur"] = units.costs.no_load[curved]
        net.gen["cost_curve"] = ""  # so that an edit of pwl_cost counts


def _mixes_costs(units: Units) -> bool:
    """pandapower's optimal power flow cannot have piecewise and quadratic costs in one net."""
    return bool(units.costs.quadratic.any() and (units.cost_curve != "").any())


def _add_batteries(net: "pandapowerNet", storage: Storage) -> None:
    """They stand idle. pandapower counts their power as a load's."""
    import pandapower as pp

    limits = {"min_p_mw": -storage.power_mw, "max_p_mw": storage.power_mw}
    limits |= {"min_q_mvar": -storage.q_max_mvar, "max_q_mvar": -storage.q_min_mvar}
    level = 100 * storage.initial_level
    pp.create_storages(
        net, storage.bus, 0.0, storage.energy_mwh, soc_percent=level, controllable=False, **limits
    )
    for column in ("name", *STORAGE_EXTRAS):
        net.storage[column] = getattr(storage, column).tolist()


def write_pandapower(case: Case, path: Path) -> None:
    """Write a new JSON file, and warn of each thing that it loses. Raises `InputError` if it exists."""
    import pandapower

    write_new(path, pandapower.to_json(to_pandapower(case)))
    fleet: FleetChoice = "full" if len(case.storage) else "snapshot"
    lost = losses(case, lambda: pandapower_draft(read_net(path), str(path), case.name, fleet))
    if _mixes_costs(case.units):
        lost.append("pandapower cannot mix cost curves with quadratic costs, so it sees the curves' fits")
    elif len(curved := case.units.name[(case.units.cost_curve != "") & (case.units.costs.no_load != 0)]):
        lost.append(f"pandapower's optimal cost leaves out the no-load cost of {listing(curved)}")
    _warn_of(lost, path)


def write_matpower(case: Case, path: Path) -> None:
    """Write a new .m file, and warn of each thing that it loses. Raises `InputError` if it exists."""
    write_new(path, matpower_text(case, path.stem))
    _warn_of(losses(case, lambda: matpower_draft(read_m(path), str(path), case.name)), path)


def _warn_of(lost: list[str], path: Path) -> None:
    if lost:
        warn("\n- ".join((f"{path} does not hold the whole case, as a case folder would:", *lost)))
