"""The run folder. Its files only grow, and each is whole after every period, so a kill loses nothing."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from rruc_env.data.case import Case
from rruc_env.data.errors import InputError, suggestion
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.files import write_case
from rruc_env.files.grids.folder import read_folder
from rruc_env.files.tables.text import read_json
from rruc_env.market.fleet import COUNTERS, FleetState
from rruc_env.runs.rows import SCALARS, WHERE_APPLICABLE, Records, tables_of

FORMAT_VERSION = 2
"""Version 1 has no batteries, no `rules`, no N-1 and no witnesses."""
START_COLUMNS = ("on", "p_mw", *COUNTERS, "failed")
_NEW_SCALARS = {"storage_cost": 0.0} | dict.fromkeys(WHERE_APPLICABLE, np.nan)
"""What version 1 lacks of periods.csv, with the values that it implies."""


def file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text).strip("_")[-80:] or "agent"


def dated_folder(label: str) -> Path:
    """A folder under runs/ that does not exist yet."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{file_name(label)}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)  # claims the name against a run started in the same second
            break
        except OSError as error:
            if not folder.exists():
                raise InputError(
                    f"{folder} cannot be made ({error.strerror}): name another with --out"
                ) from None
    return folder


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already and is not an empty folder: choose another")


def read_versioned(path: Path, format_version: int) -> dict[str, Any]:
    """A JSON file of this version, or of an earlier one."""
    about = read_json(path)
    if about.get("format_version") not in range(1, format_version + 1):
        raise InputError(
            f"{path} has format_version {about.get('format_version')!r} and this release reads "
            f"1 to {format_version}: use the release of rruc-env that wrote it"
        )
    return dict(about)


class GrowingArray:
    """A .npy file of periods × elements. NumPy pads the header so that the first axis can grow in place."""

    def __init__(self, path: Path) -> None:
        self._file, self._periods = path.open("xb"), 0

    def append(self, records: Records) -> None:
        header: Any = {"descr": records.dtype.descr, "fortran_order": False, "shape": (0, len(records))}
        if not self._periods:
            npy.write_array_header_1_0(self._file, header)
        self._file.seek(0, io.SEEK_END)
        self._file.write(records.tobytes())
        self._periods += 1
        self._file.seek(0)
        npy.write_array_header_1_0(self._file, header | {"shape": (self._periods, len(records))})
        self._file.flush()

    def close(self) -> None:
        self._file.close()


class RunWriter:
    """Writes one episode into a new folder. `about` becomes run.json."""

    def __init__(self, folder: Path, about: Mapping[str, object], case: Case, start: FleetState) -> None:
        write_case(case, folder / "case")
        units = pd.DataFrame({name: getattr(start, name) for name in START_COLUMNS})
        units.to_csv(folder / "start.csv", index_label="unit", mode="x")
        if len(case.storage):
            batteries = pd.DataFrame({"stored_mwh": start.stored_mwh})
            batteries.to_csv(folder / "start_storage.csv", index_label="battery", mode="x")
        with (folder / "run.json").open("x", encoding="utf-8") as file:
            file.write(json.dumps({"format_version": FORMAT_VERSION, **about}, indent=2) + "\n")
        self._arrays = {name: GrowingArray(folder / f"{name}.npy") for name in tables_of(case)}
        self._periods = (folder / "periods.csv").open("x", encoding="utf-8", newline="")
        self._lines = csv.writer(self._periods, lineterminator="\n")
        self._lines.writerow(SCALARS)

    def append(self, scalars: Mapping[str, float | str], elements: Mapping[str, Records]) -> None:
        """A period counts once its line of scalars is there, so that line goes last."""
        for name, array in self._arrays.items():
            array.append(elements[name])
        cells = (" ".join(str(scalars[name]).split()) for name in SCALARS)  # a name may hold a line break
        self._lines.writerow("" if cell == "nan" else cell for cell in cells)
        self._periods.flush()

    def close(self) -> None:
        for array in self._arrays.values():
            array.close()
        self._periods.close()


@dataclass(frozen=True, eq=False)
class Run:
    """A stored episode. Its tables of records are periods × elements, mapped from disk.

    `about` is run.json, `start` the units' state before the first period, and `periods` periods.csv.
    """

    folder: Path
    about: dict[str, Any]
    """The contents of run.json."""
    case: Case
    start: FleetState
    periods: pd.DataFrame
    """The scalars, indexed by period from 1."""
    units: Records
    buses: Records
    branches: Records
    areas: Records
    storage: Records | None = None
    """None without batteries."""

    @property
    def finished(self) -> bool:
        """Whether the episode's last period was played."""
        return bool(self.periods.index[-1] == self.about["settings"]["periods"])

    @property
    def prices(self) -> Prices:
        """The `Prices` that it was played with."""
        return Prices(**self.about["settings"]["prices"])

    @property
    def security(self) -> Security:
        """The `Security` that it was played with."""
        return Security(**self.about["settings"]["security"])

    @property
    def rules(self) -> Rules:
        """The `Rules` that it was played with."""
        return Rules(**self.about["settings"].get("rules", {}))

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """When each period begins, in the market's time zone."""
        stamps = self.periods["time"]
        zone = self.about["timezone"] or pd.Timestamp(stamps.iloc[0]).tz
        return pd.DatetimeIndex(pd.to_datetime(stamps, utc=True)).tz_convert(zone)

    def frame(self, column: str) -> pd.DataFrame:
        """One stored column, with a row per period and a column per unit, bus, branch, area or battery.

        Raises `InputError` for a column that the run does not have.
        """
        case = self.case
        branches = [f"{fr}-{to}" for fr, to in zip(case.branches.bus_fr, case.branches.bus_to, strict=True)]
        labels: list[Iterable[object]] = [
            case.units.name,
            case.buses.id,
            branches,
            case.areas,
            case.storage.name,
        ]
        tables = [getattr(self, name) for name in tables_of(case)]
        for table, names in zip(tables, labels, strict=False):
            if column in table.dtype.names:
                return pd.DataFrame(np.array(table[column]), self.periods.index, list(names))
        known = ", ".join(name for table in tables for name in table.dtype.names[2:])
        raise InputError(f"a run has no column {column!r}: use one of {known}")


def find_runs(folder: str | Path) -> list[Path]:
    """The folder itself if it is a run, or else the runs below it. Raises `InputError` for none."""
    folder = Path(folder)
    if (folder / "run.json").is_file():
        return [folder]
    if not folder.exists():
        beside = map(str, folder.parent.glob("*/"))
        raise InputError(f"the folder {folder} does not exist{suggestion(folder, beside)}")
    found = [path.parent for depth in (1, 2) for path in sorted(folder.glob("*/" * depth + "run.json"))]
    if found := [path for path in found if not path.name.startswith(".")]:
        return found
    raise InputError(f"{folder} holds no run.json: name a folder written by rruc run or RecordRun")


def read_periods(folder: Path) -> pd.DataFrame:
    """A run's scalars, of either version. Raises `InputError` if they are damaged."""
    path = folder / "periods.csv"
    try:
        whole_lines = path.read_bytes().rpartition(b"\n")[0]
        periods = pd.read_csv(io.BytesIO(whole_lines), float_precision="round_trip")
        if not set(_NEW_SCALARS) & set(periods):
            periods = periods.assign(**_NEW_SCALARS)
        periods = periods[list(SCALARS)].astype({"worst_outage": object}).fillna({"worst_outage": ""})
        periods.drop(columns=["time", "worst_outage"]).astype(float)
        pd.to_datetime(periods["time"], utc=True, format="ISO8601")
    except (OSError, ValueError, KeyError) as error:
        raise _damaged(path, error) from None
    if periods.empty:
        raise InputError(f"{path} holds no period: play the run again")
    return periods.set_index("period")


def read_run(folder: str | Path) -> Run:
    """Read a run folder, or a folder that holds exactly one. Raises `InputError` if it is damaged."""
    path, *others = find_runs(folder)
    if others:
        raise InputError(f"{folder} holds {len(others) + 1} runs: name one, such as {path}")
    about, periods = read_versioned(path / "run.json", FORMAT_VERSION), read_periods(path)
    if missing := {"agent", "seed", "timezone", "settings", "versions"} - set(about):
        raise _damaged(path / "run.json", f"it lacks {', '.join(sorted(missing))}")
    case = read_folder(path / "case")
    sizes = {name: len(getattr(case, name)) for name in tables_of(case)}
    arrays = {name: _read_array(path / f"{name}.npy", len(periods), size) for name, size in sizes.items()}
    return Run(path, about, case, _read_start(path, case), periods, **arrays)


def _read_array(path: Path, periods: int, elements: int) -> Records:
    try:
        records: Records = np.load(path, mmap_mode="r")[:periods]
    except (OSError, ValueError, EOFError) as error:
        raise _damaged(path, error) from None
    if records.shape != (periods, elements) or not records.dtype.names:
        raise _damaged(path, f"its shape is {records.shape}, not {(periods, elements)}")
    return records


def _read_start(folder: Path, case: Case) -> FleetState:
    columns = _read_columns(folder / "start.csv", START_COLUMNS, len(case.units))
    if len(case.storage):
        columns |= _read_columns(folder / "start_storage.csv", ("stored_mwh",), len(case.storage))
    return FleetState(**columns)


def _read_columns(path: Path, names: tuple[str, ...], rows: int) -> dict[str, np.ndarray]:
    try:
        table = pd.read_csv(path, float_precision="round_trip")[list(names)]
        table.astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise _damaged(path, error) from None
    if len(table) != rows:
        raise _damaged(path, f"it has {len(table)} rows, not {rows}")
    return {name: table[name].to_numpy() for name in names}


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is missing or damaged ({cause}): restore it, or play the run again")
