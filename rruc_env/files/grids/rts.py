"""The RTS-GMLC folder: its grid and units, and its load, wind, solar and hydro."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIODS_PER_DAY, Series
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import Draft, FleetChoice, fuel_label
from rruc_env.files.load import resample
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.reader import load_series, with_availability
from rruc_env.files.load.table import LoadTable, read_load_table
from rruc_env.files.tables.sheet import Sheet, header_with, key, read_sheet

NAME = "RTS-GMLC"
CLOCK = "Etc/GMT+7"
"""The system is sited in the US Southwest, and its series know no daylight saving."""
VM_LIMITS_PU = (0.95, 1.05)
"""As in the system's own MATPOWER export; the tables give none."""
LONGEST_START_MINUTES = 240
"""The security test counts a unit that is starting, so none may take longer than the test looks ahead."""

_BUS = {"load_p_mw": "mw_load", "load_q_mvar": "mvar_load", "base_kv": "basekv"}
_BUS |= {"shunt_g_mw": "mw_shunt_g", "shunt_b_mvar": "mvar_shunt_b"}
_BRANCH = {"r_pu": "r", "x_pu": "x", "b_pu": "b", "rate_mva": "cont_rating", "tap": "tr_ratio"}
_UNIT = {"p_min_mw": "pmin_mw", "p_max_mw": "pmax_mw", "q_min_mvar": "qmin_mvar", "q_max_mvar": "qmax_mvar"}
_WEATHER_FUELS = ("wind", "solar", "hydro")


def source_folder(folder: Path) -> Path | None:
    """Where the tables are, if `folder` is the repository, its RTS_Data or its SourceData."""
    places = (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData")
    return next(
        (place for place in places if all((place / f"{n}.csv").is_file() for n in ("bus", "gen"))), None
    )


def _sheet(path: Path, *columns: str) -> Sheet:
    return read_sheet(path, header_with(columns), f"RTS-GMLC's columns, among them {columns[0]}")


def _columns(sheet: Sheet, names: dict[str, str]) -> pd.DataFrame:
    table = pd.DataFrame({ours: _filled(sheet, theirs) for ours, theirs in names.items()})
    return table.assign(place=[f"{sheet.source}, row {row}" for row in sheet.cells.index])


def _filled(sheet: Sheet, column: str) -> Floats:
    values = sheet.numbers(column)
    sheet.refuse(~np.isfinite(values), column, "write a number")
    return values


def rts_draft(folder: Path, fleet: FleetChoice = "snapshot") -> Draft:
    bus, branch = _sheet(folder / "bus.csv", "bus_id"), _sheet(folder / "branch.csv", "from_bus")
    buses = _columns(bus, _BUS).assign(id=bus.integers("bus_id"), area=bus.texts("area"))
    buses["reference"] = [kind.casefold() == "ref" for kind in bus.texts("bus_type")]
    buses["vm_min_pu"], buses["vm_max_pu"] = VM_LIMITS_PU
    branches = _columns(branch, _BRANCH).replace({"tap": {0.0: 1.0}, "rate_mva": {0.0: np.inf}})
    branches = branches.assign(bus_fr=branch.integers("from_bus"), bus_to=branch.integers("to_bus"))
    gen = _sheet(folder / "gen.csv", "gen_uid")
    units = _units(gen)
    storage = units["fuel"] == "storage"
    draft = Draft(NAME, 100.0, buses, branches, units[~storage].copy(), fleet=fleet)
    if fleet == "full":
        warm = 60 * _filled(gen, "start_time_warm_hr")
        draft.units["start_minutes"] = np.minimum(warm, LONGEST_START_MINUTES)[~storage]
        draft.units["max_daily_starts"] = PERIODS_PER_DAY
        slow = units["name"][warm > LONGEST_START_MINUTES]
        draft.note(f"cut to {LONGEST_START_MINUTES} minutes, the security horizon, the warm starts of", slow)
    fits = _fit_heat_rates(gen, units)
    draft.set_costs({row: fits[row] for row in draft.units.index})
    if fleet == "full" and storage.any():
        draft.storage = _batteries(folder, gen, units[storage])
    else:
        draft.note("left out storage", units["name"][storage])
    draft.note(
        "concentrating solar follows its inflow, without its store", units["name"][units["kind"] == "CSP"]
    )
    if (folder / "dc_branch.csv").is_file():
        draft.note("left out DC lines", _sheet(folder / "dc_branch.csv", "uid").texts("uid"))
    draft.notes.append(
        "hydro and rooftop solar may be curtailed; the security test replaces reserve products"
    )
    return draft


def _units(gen: Sheet) -> pd.DataFrame:
    units = _columns(gen, _UNIT).assign(name=gen.texts("gen_uid"), bus=gen.integers("bus_id"))
    units = units.assign(
        fuel=np.array([fuel_label(key(fuel)) for fuel in gen.texts("fuel")]), kind=gen.texts("unit_type")
    )
    weather = units["fuel"].isin(_WEATHER_FUELS)
    units["must_run"] = weather | (units["p_max_mw"] == 0)
    units["profile"] = units["name"].where(weather, "")
    units["p_min_mw"] = units["p_min_mw"].mask(weather, 0.0)
    ramp = _filled(gen, "ramp_rate_mw_min")
    units["ramp_up_mw_per_min"] = units["ramp_down_mw_per_min"] = np.where(units["must_run"], np.inf, ramp)
    units["min_run_minutes"] = 60 * _filled(gen, "min_up_time_hr")
    units["min_down_minutes"] = 60 * _filled(gen, "min_down_time_hr")
    fuel_price, warm = _filled(gen, "fuel_price_mmbtu"), _filled(gen, "start_heat_warm_mbtu")
    start = fuel_price * np.where(warm > 0, warm, _filled(gen, "start_heat_cold_mbtu"))
    other = _filled(gen, "non_fuel_start_cost") + _filled(gen, "non_fuel_shutdown_cost")
    units["switch_cost"] = np.where(units["must_run"], 0.0, (start + other) / 2)
    return units


def _batteries(folder: Path, gen: Sheet, units: pd.DataFrame) -> pd.DataFrame:
    """The energy is that of the head reservoir, and the round trip's loss is shared by its two legs."""
    sheet = _sheet(folder / "storage.csv", "gen_uid")
    stores = pd.DataFrame(
        {"full": sheet.numbers("max_volume_gwh"), "start": sheet.numbers("initial_volume_gwh")},
        sheet.texts("gen_uid"),
    )[[position.casefold() == "head" for position in sheet.texts("position")]]
    if missing := sorted(set(units["name"]) - set(stores.index)):
        raise InputError(f"{sheet.source} has no head reservoir for {missing[0]}: add one")
    full, start = stores.groupby(level=0).sum().loc[units["name"]].to_numpy().T
    efficiency = np.sqrt(gen.numbers("storage_roundtrip_efficiency")[units.index] / 100)
    return units[["name", "bus", "q_min_mvar", "q_max_mvar", "place"]].assign(
        power_mw=units["p_max_mw"],
        energy_mwh=1000 * full,
        initial_level=start / np.where(full > 0, full, 1.0),
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
    )


def _fit_heat_rates(gen: Sheet, units: pd.DataFrame) -> list[costs.Fit]:
    """The first point has an average heat rate and the others incremental ones, in Btu/kWh."""
    fuel_price = _filled(gen, "fuel_price_mmbtu")
    points = [point for point in range(1, 12) if f"output_pct_{point}" in gen]
    shares = np.column_stack(
        [_filled(gen, "output_pct_0"), *(gen.numbers(f"output_pct_{n}") for n in points)]
    )
    rates = np.column_stack([_filled(gen, "hr_avg_0"), *(gen.numbers(f"hr_incr_{n}") for n in points)])
    mw = shares * units["p_max_mw"].to_numpy()[:, None]
    price = rates * fuel_price[:, None] / 1000 + _filled(gen, "vom")[:, None]
    cost = np.cumsum(price * np.diff(mw, prepend=0), axis=1)
    return [
        costs.Fit(0.0, vom, 0.0) if free else costs.fit_points(x[y == y], y[y == y], low, high)
        for x, y, low, high, free, vom in zip(
            mw, cost, units["p_min_mw"], units["p_max_mw"], fuel_price == 0, gen.numbers("vom"), strict=True
        )
    ]


def rts_series(folder: Path, case: Case) -> Series:
    """Each series comes from its 5-minute file where that is present, and else from its hourly one.

    Where a unit has both, the hourly one is kept as its day-ahead forecast.
    """
    files, tables = _series_files(folder), dict[Path, LoadTable]()

    def quarter_hours(name: str, full_mw: float | None = None, which: int = -1) -> "pd.Series[float]":
        if name not in files:
            raise InputError(
                f"{folder / 'timeseries_pointers.csv'} names no file that exists for {name}: add it"
            )
        if (path := files[name][which]) not in tables:
            tables[path] = read_load_table(LoadFile(path, timezone=CLOCK))
        table = tables[path]
        if key(name) not in table.frame:
            raise InputError(f"{path} has no column {name}: add it")
        values = table.frame[[key(name)]]
        if full_mw is None:
            return resample.to_quarter_hours(values, table.minutes).iloc[:, 0]
        return resample.to_quarter_hours((values / full_mw).clip(0, 1), table.minutes, most=1.0).iloc[:, 0]

    load = pd.DataFrame({area: quarter_hours(area) for area in case.areas})
    gen = _sheet(folder / "gen.csv", "gen_uid")
    nameplate = dict(zip(gen.texts("gen_uid"), gen.numbers("pmax_mw"), strict=True))
    profiles = [name for name in dict.fromkeys(case.units.profile.tolist()) if name in nameplate]
    shares = pd.DataFrame(
        {name: quarter_hours(name, nameplate[name] or 1.0) for name in profiles}, load.index
    )
    buses = [np.flatnonzero(case.bus_area == area) for area in range(len(case.areas))]
    series = with_availability(load_series(NAME, case, load, buses), case, shares)
    forecasts = {
        name: quarter_hours(name, nameplate[name] or 1.0, 0) for name in profiles if len(files[name]) > 1
    }
    if not forecasts:
        return series
    return replace(series, day_ahead=pd.DataFrame(forecasts, load.index, shares.columns).to_numpy(float))


def _series_files(folder: Path) -> dict[str, list[Path]]:
    """The files at hand for each area and unit, the day-ahead one first."""
    pointers = _sheet(folder / "timeseries_pointers.csv", "simulation", "data_file")
    # The pointers spell some folders and files in another case than the disk does.
    on_disk = {
        f"{path.parent.name}/{path.name}".casefold(): path
        for path in folder.resolve().parent.glob("*/*/*.csv")
    }
    owners = {}
    if (folder / "storage.csv").is_file():
        storage = _sheet(folder / "storage.csv", "gen_uid")
        owners = dict(zip(storage.texts("storage"), storage.texts("gen_uid"), strict=True))
    files: dict[str, list[Path]] = {}
    columns = (pointers.texts(name) for name in ("simulation", "object", "parameter", "data_file"))
    for _, name, parameter, file in sorted(zip(*columns, strict=True)):  # REAL_TIME sorts after DAY_AHEAD
        path = on_disk.get("/".join(file.replace("\\", "/").casefold().split("/")[-2:]))
        if path and key(parameter) in ("mw_load", "pmax_mw", "natural_inflow"):
            found = files.setdefault(owners.get(name, name), [])
            found += [] if path in found else [path]
    return files
