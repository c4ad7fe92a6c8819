"""From whatever `case=` and `load=` name to a checked `Case` and its `Series`."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from rruc_env.data.case import Case
from rruc_env.data.checks import check_case
from rruc_env.data.errors import InputError, suggestion
from rruc_env.data.series import PERIOD, Series
from rruc_env.files.grids import formats, matlab, rts
from rruc_env.files.grids.costs import COST_COLUMNS
from rruc_env.files.grids.draft import Draft, FleetChoice, complete
from rruc_env.files.grids.folder import SERIES_FILE, read_folder, read_overrides
from rruc_env.files.grids.full_fleet import full_fleet, without_idle_injections
from rruc_env.files.grids.instance import Entry
from rruc_env.files.grids.matpower import matpower_draft
from rruc_env.files.grids.offers import apply_offers
from rruc_env.files.grids.pandapower_json import named_net, read_net
from rruc_env.files.grids.pandapower_net import pandapower_draft
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.reader import read_load, with_availability
from rruc_env.files.tables.text import listing, warn

CaseSource = Case | str | PathLike[str] | Mapping[str, object]
"""A case, a name, a path, a pandapower net or a MATPOWER dictionary."""
LoadSource = str | PathLike[str] | LoadFile | Series | pd.DataFrame | pd.Series

BUILT_IN = ("ornl100", "ornl100_rts", "toy")
PANDAPOWER = "pandapower:"
_FORMATS = (
    "a MATPOWER .m or .mat file, a pandapower net or its .json file, pandapower:NAME, the RTS-GMLC folder, "
    f"a pglib-uc or UnitCommitment.jl .json file, a case folder, or {listing(BUILT_IN)}"
)


def read_case(
    source: CaseSource,
    *,
    units: str | Path | None = None,
    offers: str | Path | None = None,
    fleet: FleetChoice = "snapshot",
) -> Case:
    """Read a grid, price its units from `offers`, and set the cells that the `units` table gives.

    `fleet="full"` turns a power-flow snapshot into a fleet that can be committed; a case folder or a `Case`
    is one already. Whatever had to be assumed or approximated is raised as one `DataWarning` and kept in
    `Case.notes`. A source that cannot be used raises `InputError`.
    """
    if fleet not in get_args(FleetChoice):
        raise InputError(f"fleet is {fleet!r}: give 'snapshot' or 'full'")
    case = _read(source, fleet)
    known = len(case.notes) if isinstance(case, Case) else 0
    if isinstance(case, Draft) and fleet == "full":
        case = without_idle_injections(case)
    table = case.units.to_frame() if isinstance(case, Case) else case.units
    overrides = None if units is None else read_overrides(Path(units).expanduser(), table)
    # The table comes first, as its fuels and sizes steer the rules and the matching, and last, as it wins.
    if isinstance(case, Draft):
        draft = replace(case, units=overrides.onto(table)) if overrides else case
        case = complete(full_fleet(draft) if fleet == "full" else draft)
    if overrides:
        case = overrides.apply(case)
    if offers is not None:
        unpriced, case = case.units, apply_offers(case, Path(offers).expanduser())
        repriced = (case.units.cost_b != unpriced.cost_b) & (case.units.cost_curve == unpriced.cost_curve)
        case = _without_curves(case, np.flatnonzero(repriced).tolist())
        case = overrides.apply(case) if overrides else case
    if overrides:
        given = {name: set(rows.tolist()) for name, (rows, _) in overrides.columns.items()}
        priced = {row for name in COST_COLUMNS for row in given.get(name, ())}
        case = _without_curves(case, list(priced - given.get("cost_curve", set())))
    check_case(case)
    if notes := case.notes[known:]:
        warn("\n- ".join((f"{case.name}:", *notes)))
    return replace(case, notes=(*case.notes, overrides.note)) if overrides else case


def _without_curves(case: Case, rows: list[int]) -> Case:
    """A unit that was given another quadratic cost is no longer billed by its old curve."""
    curves = case.units.cost_curve.copy()
    curves[rows] = ""
    return replace(case, units=replace(case.units, cost_curve=curves))


def _read(source: Any, fleet: FleetChoice) -> Case | Draft:
    if isinstance(source, Case):
        return source
    if type(source).__name__ == "pandapowerNet":
        return pandapower_draft(source, "the pandapower net", str(source.name or "pandapower net"), fleet)
    if isinstance(source, Mapping):
        return matpower_draft(
            matlab.Variables(dict(source), {}), "the MATPOWER dictionary", "MATPOWER case", fleet
        )
    if type(source).__module__.startswith("pypsa"):
        raise formats.not_read("case", formats.PYPSA)
    if not isinstance(source, str | PathLike):
        raise InputError(f"case is a {type(source).__name__}: give {_FORMATS}")
    if source in BUILT_IN:
        return read_folder(Path(str(resources.files("rruc_cases") / str(source))))
    if (text := str(source)).startswith(PANDAPOWER):
        return pandapower_draft(named_net(name := text.removeprefix(PANDAPOWER)), text, name, fleet)
    path = _path(source)
    formats.refuse_foreign(path)
    if (path / "case.json").is_file() or (path / "buses.csv").is_file():
        return read_folder(path)
    if folder := rts.source_folder(path):
        return rts.rts_draft(folder, fleet)
    suffix = path.suffix.casefold()
    if suffix in (".m", ".mat"):
        return matpower_draft(
            (matlab.read_m if suffix == ".m" else matlab.read_mat)(path), text, path.stem, fleet
        )
    if formats.is_json(path):
        content, name = formats.read_grid_json(path), Path(path.name.removesuffix(".gz")).stem
        if reader := formats.instance_reader(content):
            return reader(Entry(text, content), name, fleet).draft
        formats.refuse_foreign(path, content)
        return pandapower_draft(read_net(path, content), text, name, fleet)
    raise InputError(
        f"{path} {'is in no known format' if path.exists() else 'does not exist'}: give {_FORMATS}"
        f"{'' if path.exists() else suggestion(text, BUILT_IN)}"
    )


def _path(source: "str | PathLike[str]") -> Path:
    """A case folder may also be named by its case.json."""
    path = Path(source).expanduser()
    return path.parent if path.name == "case.json" and path.with_name("buses.csv").is_file() else path


def is_power_flow(source: CaseSource) -> bool:
    """Whether a source is a MATPOWER or pandapower grid, which holds one moment and no fleet of its own."""
    if not isinstance(source, str | PathLike):
        return not isinstance(source, Case)
    if formats.is_json(path := _path(source)) and path.is_file():
        return formats.instance_reader(formats.read_grid_json(path)) is None
    return str(source).startswith(PANDAPOWER) or (path.is_file() and source not in BUILT_IN)


def own_series(source: CaseSource, case: Case) -> Series | None:
    """The load and availability that a case source brings along, if any."""
    series = _own_series(source, case)
    _warn_of_idle_profiles(case, series)
    return series


def _own_series(source: Any, case: Case) -> Series | None:
    if not isinstance(source, str | PathLike) or source in BUILT_IN:
        return None
    if formats.is_json(path := _path(source)) and path.is_file():
        reader = formats.instance_reader(content := formats.read_grid_json(path))
        return reader(Entry(str(source), content), case.name, "snapshot").series(case) if reader else None
    if (path := path / SERIES_FILE).is_file():
        return read_load(LoadFile(path, scale="mw", mend_spikes=False), case)
    folder = rts.source_folder(path.parent)
    return rts.rts_series(folder, case) if folder else None


def read_series(load: LoadSource, case: Case, *, case_source: CaseSource | None = None) -> Series:
    """Read a path, pandas object or `LoadFile` as the load of `case`, beside the source's own renewables.

    Repairs are told in a `DataWarning`. A table that cannot be used raises `InputError`.
    """
    series = load if isinstance(load, Series) else read_load(load, case)
    if series.layout.bus_p_mw.shape[0] != len(case.buses) or len(series.layout.unit_profile) != len(
        case.units
    ):
        raise InputError(
            f"the series {series.name} was made for another case than {case.name}: read it again"
        )
    if case_source is None:
        return series
    if not series.layout.profiles and (own := _own_series(case_source, case)) and own.layout.profiles:
        warn(f"{series.name} has no wind, solar or hydro: took {own.name}'s for the same days and hours")
        series = with_availability(series, case, _same_days(own, series, case))
    _warn_of_idle_profiles(case, series)
    return series


def _same_days(own: Series, series: Series, case: Case) -> pd.DataFrame:
    """The availability of `own`, moved to the year of `series`."""

    def calendar(record: Series) -> pd.Index:
        times = pd.date_range(record.start, periods=len(record), freq=PERIOD)
        return ((times.month * 100 + times.day) * 100 + times.hour) * 100 + times.minute

    names = dict(zip(own.layout.unit_profile.tolist(), case.units.profile.tolist(), strict=True))
    shares = pd.DataFrame(own.values.availability, calendar(own)).rename(columns=names)
    return shares[~shares.index.duplicated()].reindex(calendar(series))


def _warn_of_idle_profiles(case: Case, series: Series | None) -> None:
    idle = (case.units.profile != "") & (True if series is None else series.layout.unit_profile < 0)
    if idle.any():
        warn(
            f"{case.name}: no series for the profiles {listing(dict.fromkeys(case.units.profile[idle]))}, so "
            "their units are always fully available; give the load table a column of shares for each"
        )
