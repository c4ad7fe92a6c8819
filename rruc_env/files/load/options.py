"""The options that settle what a load table leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import pandas as pd

from rruc_env.data.errors import InputError
from rruc_env.files.load.headers import units_in
from rruc_env.files.tables.text import listing

Columns = str | Sequence[str]


@dataclass(frozen=True)
class LoadFile:
    """A load table and how to read it. Whatever is None is worked out from the table.

    Raises `InputError` for an option that has no such value.
    """

    path: "str | Path | pd.Series[Any] | pd.DataFrame"
    column: Columns | Mapping[str | int, Columns] | None = None
    """The column or zone of system load, several to add up, or a mapping from each area or bus to its own."""
    timezone: str | None = None
    """The zone of stamps that name none."""
    market_timezone: str | None = None
    """Where market days begin. By default the stamps' own zone, or US Eastern if that is UTC."""
    hour_ending: bool | None = None
    """Whether a stamp marks the end of its interval."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    scale: Literal["peak", "mw", "factor"] | None = None
    """`peak`: each series' peak becomes its load in the case. `mw`: as given. `factor`: times the case's."""
    mend_spikes: bool = True
    unit: str | None = None
    """Such as `kW`, `GW`, or `MWh` for the energy of each interval. By default the header's, or else MW."""
    value_column: str | None = None
    """The column of load, in a table that names its zones in a column and has several columns of numbers."""

    def __post_init__(self) -> None:
        flags = (None, True, False)
        choices = {"scale": (None, "peak", "mw", "factor"), "decimal": (None, ".", ",")}
        for name, allowed in (
            choices | dict.fromkeys(("hour_ending", "day_first", "mend_spikes"), flags)
        ).items():
            if getattr(self, name) not in allowed:
                raise InputError(
                    f"the load option {name} is {getattr(self, name)!r}: use one of {allowed[1:]}"
                )
        if self.unit is not None and not (isinstance(self.unit, str) and len(units_in(self.unit)) == 1):
            raise InputError(f"the load option unit is {self.unit!r}: use one such as kW, MW, GW, kWh or MWh")
        for zone in filter(None, (self.timezone, self.market_timezone)):
            try:
                ZoneInfo(zone)
            except (KeyError, ValueError, OSError, TypeError):
                raise InputError(f"unknown time zone {zone!r}: use a name such as Europe/Berlin") from None

    @classmethod
    def from_flags(cls, path: str | Path, flags: Iterable[str]) -> Self:
        """Options from `name=value` texts. A column is `A`, `A+B` or `North:A+B,South:C`."""
        names = [spec.name for spec in fields(cls)[1:]]
        options: dict[str, Any] = {}
        for flag in flags:
            name, equals, value = flag.partition("=")
            name = name.replace("-", "_")
            if name not in names or not equals:
                raise InputError(f"the load option {flag!r} must be NAME=VALUE, with one of {listing(names)}")
            if name != "column":
                options[name] = {"true": True, "false": False}.get(value.lower(), value)
            elif ":" in value:
                pairs = (pair.partition(":") for pair in value.split(","))
                options[name] = {target: columns.split("+") for target, _, columns in pairs}
            else:
                options[name] = value.split("+")
        return cls(path, **options)
