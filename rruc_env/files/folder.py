"""The project's own case format: case.json, buses.csv, branches.csv and units.csv."""

import csv
import difflib
import json
import re
from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rruc_env.case import Branches, Buses, Case, Table, Units
from rruc_env.case_checks import Places, check_case
from rruc_env.errors import InputError
from rruc_env.files.sheet import Sheet, header_with, read_sheet
from rruc_env.files.text import listing, read_json, warn

FORMAT_VERSION = 1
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
    check_case(case, {table: _places(sheet) for table, sheet in sheets.items()})
    return case


def write_case(case: Case, folder: str | Path) -> None:
    """Write a case as a folder that `read_case` reads back exactly. No file is overwritten."""
    folder = Path(folder)
    paths = [folder / "case.json", *(folder / f"{table}.csv" for table in TABLES)]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists already: choose another folder")
    about = {"format_version": FORMAT_VERSION, "name": case.name, "base_mva": float(case.base_mva)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for table, path in zip(TABLES, paths[1:], strict=True):
            _write_table(getattr(case, table), path)
        paths[0].write_text(json.dumps(about | {"notes": case.notes}, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}): choose another folder") from None


def override_units(case: Case, path: Path) -> Case:
    """Set the cells that a units table gives. Rows go by name, or in case order if it has no names."""
    sheet, units = _read_columns(path, Units), case.units
    if "name" in sheet:
        known = {name: row for row, name in enumerate(units.name.tolist())}
        rows = np.array([known.get(_unescape(name), -1) for name in sheet.texts("name")], dtype=int)
        sheet.refuse(rows < 0, "name", f"use one of the case's names: {listing(known)}")
        sheet.refuse(sheet.cells["name"].duplicated().to_numpy(), "name", "give each unit one row")
    elif len(sheet) == len(units):
        rows = np.arange(len(units))
    else:
        raise InputError(f"{path} has {len(sheet)} rows for {len(units)} units: add a name column")
    columns = {}
    for spec in fields(Units):
        if spec.name in sheet:
            values, given = _cells(sheet, spec)
            columns[spec.name] = getattr(units, spec.name).astype(object)
            columns[spec.name][rows[given]] = values[given]
    note = f"{path.name} sets {listing((c for c in columns if c != 'name'), 20)} of {len(rows)} units"
    case = replace(case, units=replace(units, **columns), notes=(*case.notes, note))
    places = dict(zip(rows.tolist(), map(_places(sheet), range(len(rows))), strict=True))
    check_case(case, {"units": lambda row: places.get(row, f"{case.name}, unit {units.name[row]}")})
    return case


def _read_about(path: Path) -> tuple[str, float, tuple[str, ...]]:
    about = read_json(path)
    if about.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {about.get('format_version')!r} and this release reads "
            f"{FORMAT_VERSION}: correct it, or upgrade rruc-env"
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
        sheet.refuse(np.array([len(cell) > 200 for cell in texts]), spec.name, "use 200 characters at most")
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


def _write_table(table: Table, path: Path) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" + value if _FORMULA.match(value) else value
        return int(value) if isinstance(value, bool) else value

    names = [spec.name for spec in fields(table)]
    with path.open("x", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*(map(cell, getattr(table, name).tolist()) for name in names), strict=True))
