"""Checks of what the environment is given: its keywords, the options of `reset`, and actions."""

import re
from collections.abc import Mapping
from dataclasses import fields
from datetime import date
from numbers import Integral
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools
from rruc_env.data.errors import InputError, shown

MAX_PERIODS = 10 * 366 * 96
OPTIONS = ("start", "initial_state", "snapshot")

Settings = TypeVar("Settings")


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {shown(value)}")
    return int(value)


def check_path(name: str, value: Any) -> None:
    if not isinstance(value, str | PathLike | None):
        raise InputError(f"{name} must be the path of a file, not {shown(value)}")


def check_choice(name: str, value: Any, choices: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {shown(value)}")


def settings(name: str, value: Any, kind: type[Settings]) -> Settings:
    """The dataclass itself, or a dict of its fields, which is what a spec stored as JSON gives back."""
    names = [spec.name for spec in fields(kind)]  # type: ignore[arg-type]
    if isinstance(value, kind):
        return value
    if value is None or (isinstance(value, Mapping) and set(value) <= set(names)):
        return kind(**value or {})
    raise InputError(
        f"{name} must be rruc_env.{kind.__name__}(...) or a dict of its fields ({', '.join(names)}), "
        f"not {shown(value)}"
    )


def timestamp(start: Any) -> pd.Timestamp | None:
    if start is None:
        return None
    refusal = InputError(f"start {shown(start)} is not a time; write it as 2025-06-19 or 2025-06-19T06:00")
    # pandas would read a number as nanoseconds since 1970, and guess the order of 01/02/2025.
    if not isinstance(start, str | date | np.datetime64) or re.match(r"\s*\d\d?[/.-]\d", str(start)):
        raise refusal
    try:
        time = pd.Timestamp(start).as_unit("ns")
    except (ValueError, OverflowError) as error:
        raise refusal from error
    if pd.isna(time):
        raise refusal
    return time


def reset_options(options: Any) -> dict[str, Any]:
    """Those that are set."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not set(options) <= set(OPTIONS):
        found = list(options) if isinstance(options, Mapping) else options
        raise InputError(f"options must be a dict with any of {', '.join(OPTIONS)}, not {shown(found)}")
    given = {name: value for name, value in options.items() if value is not None}
    if "snapshot" in given and len(given) > 1:
        raise InputError("a snapshot holds its own start and state: give it as the only option")
    return given


def request(action: Any, units: int) -> Bools:
    expected = f"an action is {units} zeros and ones, one for each unit"
    try:
        values = np.asarray(action)
    except ValueError as error:
        raise InputError(f"{expected}; got a ragged sequence") from error
    if values.shape != (units,) or values.dtype.kind not in "biuf":
        raise InputError(f"{expected}; got shape {values.shape} and type {values.dtype}")
    asked: Bools = values == 1
    if (values != asked).any():
        unit = np.flatnonzero(values != asked)[0]
        raise InputError(f"{expected}; got {values[unit]} at position {unit}")
    return asked
