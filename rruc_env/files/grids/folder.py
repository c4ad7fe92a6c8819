"""The project's own case format: case.json, buses.csv, branches.csv, units.csv and storage.csv."""

import difflib
import json
import re
from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Ints
from rruc_env.data.case import Branches, Buses, Case, Storage, Table, Units
from rruc_env.data.checks import Places, check_case
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, Series
from rruc_env.files.tables.sheet import Sheet, header_with, key, read_sheet
from rruc_env.files.tables.text import listing, read_json, warn, write_new

FORMAT_VERSION = 2
"""Version 1 lacks only storage.csv and `cost_curve`, which are optional."""
SERIES_FILE, STORAGE_FILE = "series.csv", "storage.csv"
TABLES = ("buses", "branches", "units")
AnyTable = TypeVar("AnyTable", bound=Table)

# A spreadsheet would run a cell that begins like this; an apostrophe in front keeps it text.
_FORMULA = re.compile(r"'*[=+\-@]")


def read_folder(folder: Path) -> Case:
    name, base_mva, notes = _read_about(folder / "case.json")
    sheets = {
        table: _read_columns(folder / f"{table}.csv", kind)
        for table, kind in zip(TABLES, (Buses, Branches, Units), strict=True)
    }
    buses, branches = _table(sheets["buses"], Buses), _table(sheets["branches"], Branches)
    case = Case(name, buses, branches, _table(sheets["units"], Units), base_mva, notes)
    if (folder / STORAGE_FILE).is_file():
        sheets["storage"] = _read_columns(folder / STORAGE_FILE, Storage)
        case = replace(case, storage=_table(sheets["storage"], Storage))
    check_case(case, {table: _places(sheet) for table, sheet in sheets.items()})
    return case


def write_case(case: Case, folder: str | Path) -> None:
    """Write a case as a folder that `read_case` reads back exactly. No file is overwritten."""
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
            columns[_escape(name)] = series.values.availability[:, profile]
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
    sheet = _read_columns(path, Units)
    rows, columns = _unit_rows(sheet, units), {}
    for spec in fields(Units):
        if spec.name in sheet:
            values, given = _cells(sheet, spec)
            columns[spec.name] = rows[given], values[given]
    if "fuel" in columns:
        columns["fuel"] = columns["fuel"][0], [fuel.casefold() for fuel in columns["fuel"][1]]
    places = dict(zip(rows.tolist(), map(_places(sheet), range(len(rows))), strict=True))
    return Overrides(columns, places, f"{path.name} sets {listing(columns, 20)} of {len(rows)} units")


def _unit_rows(sheet: Sheet, units: pd.DataFrame) -> Ints:
    """The unit that each row means: by name, else by bus, else by order."""
    if "name" in sheet:
        column, wanted = "name", np.array([_unescape(name) for name in sheet.texts("name")], dtype=object)
    elif "bus" in sheet and sheet.integers("bus").tolist() != units["bus"].tolist():
        column, wanted = "bus", sheet.integers("bus").astype(object)
    elif len(sheet) == len(units):
        return np.arange(len(units))
    else:
        raise InputError(f"{sheet.source} has {len(sheet)} rows for {len(units)} units: add a name column")
    alone = np.flatnonzero(~units[column].duplicated(keep=False))
    found = pd.Index(units[column].iloc[alone]).get_indexer(pd.Index(wanted))
    sheet.refuse(
        found < 0, column, f"pick out one unit in service, by a name such as {listing(units['name'], 4)}"
    )
    sheet.refuse(pd.Index(wanted).duplicated(), column, "give each unit one row")
    return alone[found]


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


def _read_columns(path: Path, kind: type[Table]) -> Sheet:
    names = [spec.name for spec in fields(kind)]
    sheet = read_sheet(path, header_with(names), f"a header with some of {listing(names, 20)}")
    unknown = [column for column in sheet.cells.columns if column not in names]
    for column in unknown:
        absent = [name for name in names if name not in sheet]
        squeezed = [name for name in absent if name.replace("_", "") == column.replace("_", "")]
        if squeezed:
            sheet = replace(sheet, cells=sheet.cells.rename(columns={column: squeezed[0]}))
        elif close := difflib.get_close_matches(column, absent, 1, 0.75):
            raise InputError(f"{path} has the unknown column {column}: rename it {close[0]}, or remove it")
        else:
            warn(f"{path}: ignored the unknown column {column}")
    return sheet


def _places(sheet: Sheet) -> Places:
    return lambda row: f"{sheet.source}, row {sheet.cells.index[row]}"


def _cells(sheet: Sheet, spec: Field[Any]) -> tuple[Any, Any]:
    """A column's values, and which of them are not blank."""
    dtype = spec.metadata["dtype"]
    if dtype is str:
        texts = np.array([_unescape(cell) for cell in sheet.texts(spec.name)], dtype=object)
        most = 5000 if spec.name == "cost_curve" else 200
        too_long = np.array([len(cell) > most for cell in texts], dtype=bool)
        sheet.refuse(too_long, spec.name, f"use {most} characters at most")
        spellings = pd.Series(list(dict.fromkeys(texts)), dtype=object)
        if spec.name in ("area", "fuel") and len(
            alike := spellings[spellings.map(key).duplicated(keep=False)]
        ):
            warn(f"{sheet.source}: each spelling of {listing(alike)} counts as another {spec.name}")
        return texts, texts != ""
    values = sheet.flags(spec.name) if dtype is bool else sheet.numbers(spec.name)
    if dtype is int:
        broken = (np.abs(values) >= 2**53) | (np.abs(values - np.round(values.clip(-(2**53), 2**53))) > 0)
        sheet.refuse(broken, spec.name, "write a whole number")
    return values, ~np.isnan(values)


def _table(sheet: Sheet, kind: type[AnyTable]) -> AnyTable:
    columns = {}
    for spec in fields(kind):
        default = spec.metadata["default"]
        if default is None or spec.name in sheet:
            columns[spec.name], given = _cells(sheet, spec)
            if default is None:
                sheet.refuse(~given, spec.name, "fill it in, as this column has no default")
            else:
                columns[spec.name][~given] = default
    return kind.from_columns(columns)


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _escape(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) else cell


def _csv(table: Table) -> str:
    frame = table.to_frame()
    for spec in fields(table):
        if spec.metadata["dtype"] in (str, bool):
            frame[spec.name] = frame[spec.name].map(_escape if spec.metadata["dtype"] is str else int)
    return frame.to_csv(index=False, lineterminator="\n")
