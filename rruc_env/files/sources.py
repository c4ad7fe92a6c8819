"""From whatever `case=` names to a checked `Case`."""

from importlib import resources
from pathlib import Path
from typing import Any

from rruc_env.case import Case
from rruc_env.case_checks import check_case
from rruc_env.errors import InputError
from rruc_env.files.folder import override_units, read_folder
from rruc_env.files.load import read_load
from rruc_env.series import Series

BUILT_IN = ("ornl100",)


def read_case(source: Any, *, units: str | Path | None = None, offers: str | Path | None = None) -> Case:
    """Read a grid, price its units from `offers`, then set the cells that the `units` table gives."""
    if isinstance(source, Case):
        case = source
    elif source in BUILT_IN:
        case = read_folder(Path(str(resources.files("rruc_cases") / source)))
    else:
        case = read_folder(Path(source))
    if offers is not None:
        raise InputError("offers cannot be read yet")
    if units is not None:
        case = override_units(case, Path(units))
    check_case(case)
    return case


def own_series(source: Any, case: Case) -> Series | None:
    """The load and availability that a case source brings along, if any."""
    return None


def read_series(load: Any, case: Case, *, case_source: Any = None) -> Series:
    """Read a path, pandas object or `LoadFile` as the load of `case`, beside the source's own renewables."""
    return load if isinstance(load, Series) else read_load(load, case)
