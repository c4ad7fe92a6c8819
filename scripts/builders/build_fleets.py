"""Rebuild the cases of Operations-v1 and Toy-v0 from the classes of unit in RTS-GMLC.

python scripts/builders/build_fleets.py              # write them to cases/
python scripts/builders/build_fleets.py --rts FOLDER # print the classes' figures afresh from RTS-GMLC
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.case import Branches, Buses, Case, Storage, Units
from rruc_env.data.costs import curve_text
from rruc_env.files import read_case, write_case
from rruc_env.files.grids.costs import fit_quadratic, piecewise
from rruc_env.files.grids.rts import LONGEST_START_MINUTES

CASES = Path(__file__).parents[2] / "cases"


class Kind(NamedTuple):
    """Means over one unit group of RTS-GMLC (Barrows et al. 2020)."""

    fuel: str
    p_max_mw: float
    p_min_share: float
    price: float
    """$/MWh at full output, and next its standard deviation within the group."""
    price_sd: float
    cost_share_at_p_min: float
    slope_1: float
    """$/MWh on each third of the way from Pmin to Pmax. Only their ratios are used."""
    slope_2: float
    slope_3: float
    switch_cost_per_mw: float
    """Half of a warm start."""
    ramp_percent_per_min: float
    min_run_hours: float
    min_down_hours: float
    start_hours: float


KINDS = {
    "U350": Kind("coal", 350, 0.40, 23.03, 0.32, 0.43, 19.42, 22.36, 24.03, 30.55, 1.14, 24, 48, 12),
    "U155": Kind("coal", 155, 0.40, 22.89, 1.50, 0.42, 19.61, 21.35, 25.10, 50.72, 1.94, 8, 8, 11),
    "U76": Kind("coal", 76, 0.39, 22.78, 1.63, 0.45, 18.53, 20.24, 23.07, 67.61, 2.63, 8, 4, 10),
    "U355": Kind("gas", 355, 0.48, 28.99, 1.86, 0.50, 23.26, 27.02, 32.56, 24.83, 1.17, 8, 4.5, 1),
    "U55": Kind("gas", 55, 0.40, 40.23, 6.15, 0.53, 28.82, 31.16, 34.72, 39.67, 6.73, 2.2, 2.2, 0.75),
    "U20": Kind("oil", 20, 0.40, 115.53, 3.37, 0.51, 87.49, 93.90, 104.48, 1.29, 15.0, 1, 1, 0),
}
HYDRO_MW = 50.0
BATTERY = {"power_mw": 50.0, "energy_mwh": 150.0, "round_trip": 0.85}
BATTERY_MVAR_PER_MW = 0.33

# The buses of ornl100 at which each class stands: large units at its large sites. The rest have hydro.
SITES = {
    "U350": [10, 65, 80],
    "U155": [12, 25, 61, 100],
    "U76": [46, 111],
    "U355": [24, 26, 49, 59, 66, 69, 89],
    "U55": [18, 32, 36, 54, 55, 56, 62, 70, 76, 77, 90, 91, 99, 104, 105, 110, 112, 113, 116],
    "U20": [1, 6, 19, 31, 42, 73, 74, 92, 107],
}
BATTERY_BUSES = [11, 45, 94]
"""A large load in each area."""


def thermal_unit(kind: Kind, p_max_mw: float, spread: float) -> dict[str, object]:
    """`spread`, from -1 to 1, places the unit's prices within its class."""
    full = p_max_mw * (kind.price + spread * np.sqrt(3) * kind.price_sd)
    rises = np.cumsum([0, kind.slope_1, kind.slope_2, kind.slope_3])
    mw = np.linspace(kind.p_min_share * p_max_mw, p_max_mw, 4).round(2)
    cost = (full * (kind.cost_share_at_p_min + (1 - kind.cost_share_at_p_min) * rises / rises[-1])).round(2)
    fit, ramp = fit_quadratic(piecewise(mw, cost), mw[0], mw[-1]), kind.ramp_percent_per_min * p_max_mw / 100
    return {
        "fuel": kind.fuel,
        "p_min_mw": mw[0],
        "p_max_mw": p_max_mw,
        **{f"cost_{term}": round(getattr(fit, term), 5) for term in "abc"},
        "cost_curve": curve_text(mw, cost),
        "switch_cost": round(kind.switch_cost_per_mw * p_max_mw),
        "ramp_up_mw_per_min": round(ramp, 2),
        "ramp_down_mw_per_min": round(ramp, 2),
        "min_run_minutes": round(60 * kind.min_run_hours),
        "min_down_minutes": round(60 * kind.min_down_hours),
        "start_minutes": min(60 * kind.start_hours, LONGEST_START_MINUTES),
    }


def batteries(buses: list[int], scale: float = 1.0) -> Storage:
    one_way, power_mw = round(BATTERY["round_trip"] ** 0.5, 3), scale * BATTERY["power_mw"]
    mvar = round(BATTERY_MVAR_PER_MW * power_mw, 1)
    return Storage.from_columns(
        {"name": [f"B{bus}" for bus in buses], "bus": buses, "power_mw": power_mw}
        | {"energy_mwh": scale * BATTERY["energy_mwh"], "q_min_mvar": -mvar, "q_max_mvar": mvar}
        | {"charge_efficiency": one_way, "discharge_efficiency": one_way}
    )


def ornl100_rts() -> Case:
    """No unit is larger than its site's in ornl100, nor has more MVAr than it has MW."""
    grid = read_case("ornl100")
    sites = grid.units.to_frame().set_index("bus", drop=False)
    hydro = {"fuel": "hydro", "p_min_mw": 0.0, "p_max_mw": HYDRO_MW, "start_minutes": 15}
    rows = dict.fromkeys(sites.index, hydro)
    for group, buses in SITES.items():
        # Golden-ratio steps, so that no area has all the cheap units of a class.
        spread = np.linspace(-1, 1, 2 * len(buses) + 1)[1::2][np.argsort(np.arange(len(buses)) * 0.618 % 1)]
        for bus, place in zip(buses, spread, strict=True):
            rows[bus] = thermal_unit(KINDS[group], min(KINDS[group].p_max_mw, sites["p_max_mw"][bus]), place)
    unset = {"cost_curve": "", "ramp_up_mw_per_min": np.inf, "ramp_down_mw_per_min": np.inf}
    units = pd.DataFrame(rows.values(), sites.index).fillna(unset).fillna(0.0)
    for column in ("q_min_mvar", "q_max_mvar"):
        units[column] = sites[column].clip(-units["p_max_mw"], units["p_max_mw"])
    table = Units.from_columns(units.assign(name=sites["name"], bus=sites["bus"]))
    return replace(grid, name="ornl100_rts", units=table, storage=batteries(BATTERY_BUSES))


def toy() -> Case:
    """Cheap power at one corner of a square, and the town and its peakers at the other."""
    loads = {"load_p_mw": [0, 60, 80, 140], "load_q_mvar": [0, 15, 20, 35]}
    limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.05, "reference": [1, 0, 0, 0]}
    lines = {"bus_fr": [1, 1, 2, 3, 2], "bus_to": [2, 3, 4, 4, 3], "rate_mva": [120, 120, 100, 100, 80]}
    fleet = {
        "coal": (1, "U155", 155, 0),
        "turbine-1": (2, "U55", 55, -0.6),
        "turbine-2": (3, "U55", 55, 0),
        "turbine-3": (4, "U55", 55, 0.6),
        "oil": (4, "U20", 40, 0),
    }
    units = [
        {"name": name, "bus": bus, "q_min_mvar": -0.3 * mw, "q_max_mvar": 0.5 * mw}
        | thermal_unit(KINDS[group], mw, spread)
        for name, (bus, group, mw, spread) in fleet.items()
    ]
    return Case(
        "toy",
        Buses.from_columns({"id": [1, 2, 3, 4]} | loads | limits),
        Branches.from_columns(lines | {"r_pu": 0.012, "x_pu": 0.06, "b_pu": 0.02}),
        Units.from_columns(pd.DataFrame(units)),
        storage=batteries([4], scale=0.4),
    )


def measured_kinds(rts: Path) -> pd.DataFrame:
    """`KINDS` from RTS-GMLC's gen.csv."""
    gen = pd.read_csv(rts / "SourceData" / "gen.csv")
    size, fuel = gen["PMax MW"], gen["Fuel Price $/MMBTU"]
    shares = gen[[f"Output_pct_{point}" for point in range(4)]].to_numpy()
    heat = gen[["HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3"]]
    slopes = heat.mul(fuel / 1000, axis=0).add(gen["VOM"], axis=0)
    cost = (slopes * np.diff(shares, prepend=0)).cumsum(axis=1)
    price = cost.iloc[:, -1]
    columns = [
        size,
        gen["Output_pct_0"],
        price,
        price,
        cost.iloc[:, 0] / price,
        *(slopes[name] for name in heat.columns[1:]),
    ]
    columns += [gen["Start Heat Warm MBTU"] * fuel / size / 2, 100 * gen["Ramp Rate MW/Min"] / size]
    columns += [gen[f"{name} Hr"] for name in ("Min Up Time", "Min Down Time", "Start Time Warm")]
    groups = pd.concat(columns, axis=1, keys=Kind._fields[1:]).groupby(gen["Unit Group"])
    return groups.mean().assign(price_sd=groups["price_sd"].std()).loc[list(KINDS)].round(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rts", type=Path, help="the RTS_Data folder")
    parser.add_argument("--out", type=Path, default=CASES, help="where to write (default: the shipped cases)")
    args = parser.parse_args()
    if args.rts:
        print(measured_kinds(args.rts).to_string())
        return
    for case in (ornl100_rts(), toy()):
        folder = args.out / case.name
        for old in (*folder.glob("*.csv"), *folder.glob("case.json")):
            old.unlink()
        write_case(case, folder)


if __name__ == "__main__":
    main()
