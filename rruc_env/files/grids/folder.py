"""The project's own case format: case.json, buses.csv, branches.csv, units.csv and storage.csv."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Branches, Buses, Case, Storage, Table, Units
from rruc_env.data.checks import check_case
from rruc_env.data.costs import curve_points
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, Series
from rruc_env.files.grids import costs
from rruc_env.files.grids.columns import Columns, escape, read_columns, unescape
from rruc_env.files.tables.text import listing, read_json, warn, write_new

FORMAT_VERSION = 2
"""Version 1 lacks only storage.csv and `cost_curve`, which are optional."""
SERIES_FILE, STORAGE_FILE = "series.csv", "storage.csv"
TABLES = ("buses", "branches", "units")
AnyTable = TypeVar("AnyTable", bound=Table)


def read_folder(folder: Path) -> Case:
    """The case in a folder. Raises `InputError`, naming the file and the row, at a bad cell."""
    name, base_mva, notes = _read_about(folder / "case.json")
    tables = {
        table: read_columns(folder / f"{table}.csv", kind)
        for table, kind in zip(TABLES, (Buses, Branches, Units), strict=True)
    }
    buses, branches = _table(tables["buses"], Buses), _table(tables["branches"], Branches)
    case = Case(name, buses, branches, _table(tables["units"], Units), base_mva, notes)
    if (folder / STORAGE_FILE).is_file() and len(
        (storage := read_columns(folder / STORAGE_FILE, Storage)).sheet
    ):
        tables["storage"] = storage
        case = replace(case, storage=_table(storage, Storage))
    check_case(case, {table: columns.place for table, columns in tables.items()})
    frame = case.units.to_frame()
    fitted, terms, said = _fit_curves(tables["units"], frame)
    if not said:
        return case
    frame.loc[fitted, costs.COST_COLUMNS] = terms
    warn(said[0])
    return replace(case, units=Units.from_columns(frame), notes=(*notes, *said))


def _fit_curves(table: Columns, units: pd.DataFrame) -> tuple[Bools, Floats, list[str]]:
    """The rows that give a `cost_curve` and no quadratic, a, b and c fitted to each, and a note if any."""
    sheet = table.sheet
    given = sheet.cells.reindex(columns=["cost_curve", *costs.COST_COLUMNS], fill_value="") != ""
    wanted = (given["cost_curve"] & ~given[costs.COST_COLUMNS].any(axis=1)).to_numpy(bool)
    fits = []
    for row in np.flatnonzero(wanted).tolist():
        try:
            curve = costs.piecewise(*curve_points(sheet.cells["cost_curve"].iloc[row]))
        except ValueError as error:
            raise sheet.error(row, "cost_curve", str(error)) from None
        limits = units[["p_min_mw", "p_max_mw"]].iloc[row].to_numpy(float)
        if not np.isfinite(limits).all():
            raise InputError(f"{table.place(row)}: give a finite p_min_mw and p_max_mw with the cost_curve")
        fits.append(costs.fit_quadratic(curve, *limits))
    note = (
        f"{Path(sheet.source).name} gives {listing(units['name'][wanted])} a cost_curve only: cost_a, "
        "cost_b and cost_c are its quadratic fit, off by up to "
        f"{max((fit.error for fit in fits), default=0):.2%} of full-load cost"
    )
    return wanted, np.reshape([fit[:3] for fit in fits], (-1, 3)), [note] if fits else []


def write_case(case: Case, folder: str | Path) -> None:
    """Write a case as a folder that `read_case` reads back exactly. If a file exists, raises `InputError`."""
    about = {"format_version": FORMAT_VERSION, "name": case.name, "base_mva": float(case.base_mva)}
    files = {Path(folder, f"{table}.csv"): _csv(getattr(case, table)) for table in TABLES}
    if len(case.storage):
        files[Path(folder, STORAGE_FILE)] = _csv(case.storage)
    files[Path(folder, "case.json")] = json.dumps(about | {"notes": case.notes}, indent=2) + "\n"
    if taken := [
        path for path in (*files, Path(folder, SERIES_FILE), Path(folder, STORAGE_FILE)) if path.exists()
    ]:
        raise InputError(f"{taken[0]} exists already: choose another folder")
    for path, content in files.items():
        write_new(path, content)


def write_series(series: Series, case: Case, folder: Path) -> None:
    """Write each area's load and each profile's availability as the folder's own series."""
    columns = {
        f"area_{area}": series.values.load @ series.layout.bus_p_mw[case.bus_area == row].sum(axis=0)
        for row, area in enumerate(case.areas)
    }
    for name, profile in zip(case.units.profile.tolist(), series.layout.unit_profile, strict=True):
        if profile >= 0:
            columns[escape(name)] = series.values.availability[:, profile]
    times = pd.date_range(series.start, periods=len(series), freq=PERIOD, name="period_beginning")
    write_new(
        folder / SERIES_FILE, pd.DataFrame(columns, times).to_csv(float_format="%.7g", lineterminator="\n")
    )


class Overrides(NamedTuple):
    """The cells that a user's units table gives, by position among the case's units."""

    columns: dict[str, tuple[Ints, Any]]
    places: dict[int, str]
    note: str

    def onto(self, units: pd.DataFrame) -> pd.DataFrame:
        units = units.reindex(columns=units.columns.union(["place", *self.columns]))
        placed = {"place": (list(self.places), list(self.places.values()))}
        for name, (rows, values) in (self.columns | placed).items():
            column = units[name].to_numpy(object, copy=True)
            column[rows] = values
            units[name] = column
        return units

    def apply(self, case: Case) -> Case:
        case = replace(case, units=Units.from_columns(self.onto(case.units.to_frame())))
        check_case(
            case, {"units": lambda row: self.places.get(row, f"{case.name}, unit {case.units.name[row]}")}
        )
        return case


def read_overrides(path: Path, units: pd.DataFrame) -> Overrides:
    """What a `units=` table sets of these units. Raises `InputError` if a row's unit is not certain."""
    table = read_columns(path, Units, units["name"].tolist())
    rows, columns = _unit_rows(table, units), {}
    for spec in fields(Units):
        if spec.name in table.sheet:
            values, given = table.values(spec)
            columns[spec.name] = rows[given], values[given]
    if "fuel" in columns:
        at, fuels = columns["fuel"]
        columns["fuel"] = at, np.array([fuel.casefold() for fuel in fuels], dtype=object)
    places = dict(zip(rows.tolist(), map(table.place, range(len(rows))), strict=True))
    note = f"{path.name} sets {listing(columns, 20)} of {len(rows)} units"
    fitted, terms, said = _fit_curves(table, Overrides(columns, places, note).onto(units).iloc[rows])
    if said:
        warn(said[0])
        for name, term in zip(costs.COST_COLUMNS, terms.T, strict=True):
            at, values = columns.get(name, (rows[:0], term[:0]))
            columns[name] = np.append(at, rows[fitted]), np.append(values, term)
    return Overrides(columns, places, "; ".join((note, *said)))


def _unit_rows(table: Columns, units: pd.DataFrame) -> Ints:
    """The unit that each row means: by name, else by bus, else by order if nothing else could tell."""
    sheet = table.sheet
    if "name" in sheet:
        column, wanted = "name", np.array([unescape(name) for name in sheet.texts("name")], dtype=object)
    elif "bus" in sheet and sheet.integers("bus").tolist() != units["bus"].tolist():
        column, wanted = "bus", sheet.integers("bus").astype(object)
    else:
        return _in_order(table, units)
    alone = np.flatnonzero(~units[column].duplicated(keep=False))
    found = pd.Index(units[column].iloc[alone]).get_indexer(pd.Index(wanted))
    sheet.refuse(
        found < 0, column, f"pick out one unit in service, by a name such as {listing(units['name'], 4)}"
    )
    sheet.refuse(pd.Index(wanted).duplicated(), column, "give each unit one row")
    return alone[found]


def _in_order(table: Columns, units: pd.DataFrame) -> Ints:
    sheet, count = table.sheet, len(units)
    if len(sheet) != count:
        raise InputError(f"{sheet.source} has {len(sheet)} rows for {count} units: add a name column")
    if "bus" not in sheet or units["bus"].duplicated().any():
        counters = [[str(first + row) for row in range(count)] for first in (0, 1)]
        if unknown := [name for name in table.unknown if sheet.cells[name].tolist() not in counters]:
            raise InputError(
                f"{sheet.source} has no name column, and {listing(unknown)} may stand for one: add it, with "
                f"names such as {listing(units['name'], 4)}"
            )
        warn(f"{sheet.source} has no name column, so its rows set {listing(units['name'], 4)} in that order")
    return np.arange(count)


def _read_about(path: Path) -> tuple[str, float, tuple[str, ...]]:
    about = read_json(path)
    if about.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {about.get('format_version')!r} and this release reads "
            f"1 to {FORMAT_VERSION}: correct it, or upgrade rruc-env"
        )
    if unknown := set(about) - {"format_version", "name", "base_mva", "notes"}:
        warn(f"{path}: ignored the unknown keys {listing(sorted(unknown))}")
    base_mva, notes = about.get("base_mva", 100.0), about.get("notes") or []
    if not isinstance(base_mva, int | float):
        raise InputError(f"{path}: base_mva is {base_mva!r}; write a number, without quotes")
    notes = notes if isinstance(notes, list) else [notes]
    return str(about.get("name", path.parent.name)), float(base_mva), tuple(map(str, notes))


def _table(table: Columns, kind: type[AnyTable]) -> AnyTable:
    sheet, columns = table.sheet, {}
    for spec in fields(kind):
        default = spec.metadata["default"]
        if default is None or spec.name in sheet:
            columns[spec.name], given = table.values(spec)
            if default is None:
                sheet.refuse(~given, spec.name, "fill it in, as this column has no default")
            else:
                columns[spec.name][~given] = default
    return kind.from_columns(columns)


def _csv(table: Table) -> str:
    frame = table.to_frame()
    for spec in fields(table):
        if spec.metadata["dtype"] in (str, bool):
            frame[spec.name] = frame[spec.name].map(escape if spec.metadata["dtype"] is str else int)
    return frame.to_csv(index=False, lineterminator="\n")
