"""Rebuild the derived columns of cases/ornl100: areas, outage corridors, fuel, costs, ramps and timing.

python scripts/builders/build_ornl100.py                  # from the grid columns of the shipped tables
python scripts/builders/build_ornl100.py --source FOLDER  # from ExaGO's bus, gen, branch and tie_lines CSVs
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rruc_env.data.case import Branches, Buses, Units
from rruc_env.data.unit_defaults import typical_columns

FOLDER = Path(__file__).parents[2] / "cases" / "ornl100"
AREA_BORDERS = [(15, 37), (19, 34), (30, 38), (23, 24), (47, 69), (49, 69), (65, 68)]
AREA_OF_BUS = {1: "West", 34: "North", 69: "South"}
OUTAGE_CORRIDORS = [(30, 38), (65, 68)]

# The source's MATPOWER column names, and ours.
BUS_COLUMNS = {
    "bus_i": "id",
    "Pd": "load_p_mw",
    "Qd": "load_q_mvar",
    "Gs": "shunt_g_mw",
    "Bs": "shunt_b_mvar",
    "Vmin": "vm_min_pu",
    "Vmax": "vm_max_pu",
    "baseKV": "base_kv",
}
LINE_COLUMNS = {"r": "r_pu", "x": "x_pu", "b": "b_pu", "rateA": "rate_mva"}
BRANCH_COLUMNS = {"fbus": "bus_fr", "tbus": "bus_to", "angle": "shift_deg"} | LINE_COLUMNS
TIE_COLUMNS = {"direction": "direction", "fbus_in_next_copy": "bus_fr", "tbus_in_this_copy": "bus_to"}
UNIT_COLUMNS = {
    "bus": "bus",
    "Pmin": "p_min_mw",
    "Pmax": "p_max_mw",
    "Qmin": "q_min_mvar",
    "Qmax": "q_max_mvar",
}

Tables = dict[str, pd.DataFrame]


def read_source(folder: Path) -> Tables:
    def renamed(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
        return table[list(names)].rename(columns=names)

    bus, branch, gen, ties = (pd.read_csv(folder / f"{n}.csv") for n in ("bus", "branch", "gen", "tie_lines"))
    return {
        "buses": renamed(bus, BUS_COLUMNS).assign(reference=bus["type"] == 3),
        "branches": renamed(branch, BRANCH_COLUMNS).assign(tap=branch["ratio"].replace(0, 1)),
        "units": renamed(gen, UNIT_COLUMNS).assign(name="G" + gen["bus"].astype(str)),
        "tie_lines": renamed(ties, TIE_COLUMNS | LINE_COLUMNS),
    }


def read_shipped() -> Tables:
    tables = {
        name: pd.read_csv(FOLDER / f"{name}.csv") for name in ("buses", "branches", "units", "tie_lines")
    }
    return {name: table.dropna(axis="columns", how="all") for name, table in tables.items()}


def joins(branches: pd.DataFrame, pairs: list[tuple[int, int]]) -> np.ndarray:
    ends = np.sort(branches[["bus_fr", "bus_to"]].to_numpy())
    return np.array([tuple(pair) in pairs for pair in ends])


def areas(buses: pd.DataFrame, branches: pd.DataFrame) -> list[str]:
    """Name the three islands that are left when the border lines are cut."""
    rows = pd.Index(buses["id"])
    inner = branches[~joins(branches, AREA_BORDERS)]
    ends = rows.get_indexer(pd.Index(inner["bus_fr"])), rows.get_indexer(pd.Index(inner["bus_to"]))
    _, island = connected_components(coo_array((np.ones(len(inner)), ends), shape=(len(rows), len(rows))))
    names = {island[rows.get_loc(bus)]: name for bus, name in AREA_OF_BUS.items()}
    return [names[number] for number in island]


def derive(tables: Tables) -> Tables:
    buses, branches, units = tables["buses"], tables["branches"], tables["units"]
    return {
        "buses": Buses.from_columns(buses.assign(area=areas(buses, branches))).to_frame(),
        "branches": Branches.from_columns(
            branches.assign(contingency=joins(branches, OUTAGE_CORRIDORS))
        ).to_frame(),
        "units": Units.from_columns(
            units.assign(**typical_columns(units["p_min_mw"], units["p_max_mw"]))
        ).to_frame(),
        "tie_lines": tables["tie_lines"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--source", type=Path, help="folder of the original tables")
    parser.add_argument("--out", type=Path, default=FOLDER, help="where to write (default: the shipped case)")
    args = parser.parse_args()
    for name, table in derive(read_source(args.source) if args.source else read_shipped()).items():
        flags = dict.fromkeys(table.select_dtypes(bool).columns, int)
        path = args.out / f"{name}.csv"
        table.astype(flags).to_csv(path, index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    main()
