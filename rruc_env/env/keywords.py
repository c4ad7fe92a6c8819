"""Checks of what the environment is given: its keywords, the options of `reset`, and actions."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from datetime import date
from numbers import Integral
from os import PathLike
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError, KeywordError, shown, suggestion
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.operations import Operations

MAX_PERIODS = 10 * 366 * 96
OPTIONS = ("start", "initial_state", "snapshot")

Settings = TypeVar("Settings", Prices, Security, Rules, Operations)
Time = str | date | np.datetime64


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {shown(value)}")
    return int(value)


def check_path(name: str, value: object) -> None:
    if not isinstance(value, str | PathLike | None):
        raise InputError(f"{name} must be the path of a file, not {shown(value)}")


def check_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        known = [*map(str, choices)]
        raise InputError(
            f"{name} must be one of {', '.join(known)}, not {shown(value)}{suggestion(value, known)}"
        )


def check_names(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first keyword that is not known."""
    for name in given:
        if name not in known:
            cure = suggestion(name, known) or f": use one of {', '.join(known)}"
            raise KeywordError(f"unknown keyword {name!r}{cure}")


def _nearest_key(value: object, known: Collection[str]) -> str:
    unknown = [name for name in value if name not in known] if isinstance(value, Mapping) else []
    return suggestion(unknown[0], known) if unknown else ""


def settings(name: str, value: object, kind: type[Settings], base: Settings | None = None) -> Settings:
    """The dataclass itself, or a dict of its fields, which is what a spec stored as JSON gives back.

    The fields that a dict leaves out are those of `base`, or else the dataclass's defaults.
    """
    names = [spec.name for spec in fields(kind)]
    if isinstance(value, kind):
        return value
    if value is None or (isinstance(value, Mapping) and set(value) <= set(names)):
        return kind(**value or {}) if base is None else _changed(base, value or {})
    raise InputError(
        f"{name} must be rruc_env.{kind.__name__}(...) or a dict of its fields ({', '.join(names)}), "
        f"not {shown(value)}{_nearest_key(value, names)}"
    )


def _changed(base: Settings, changes: Mapping[str, object]) -> Settings:
    """A dict within the dict changes only what it names, too."""
    merged: dict[str, Any] = dict(changes)
    for name, value in changes.items():
        inner = getattr(base, name)
        if isinstance(value, Mapping) and is_dataclass(inner):
            merged[name] = asdict(inner) | dict(value)  # type: ignore[arg-type]
    return replace(base, **merged)


def registered_keywords(env_id: str | None) -> dict[str, Any]:
    """The defaults of an environment id; none for None."""
    if env_id is not None and env_id not in gym.registry:
        raise InputError(
            f"merge_with must be a registered id such as rruc_env/Operations-v1, not {shown(env_id)}"
        )
    return {} if env_id is None else gym.spec(env_id).kwargs


def timestamp(start: object) -> pd.Timestamp | None:
    if start is None:
        return None
    refusal = InputError(f"start {shown(start)} is not a time; write it as 2025-06-19 or 2025-06-19T06:00")
    # pandas would read a number as nanoseconds since 1970, and guess the order of 01/02/2025.
    if not isinstance(start, Time) or re.match(r"\s*\d\d?[/.-]\d", str(start)):
        raise refusal
    try:
        time = pd.Timestamp(start).as_unit("ns")
    except (ValueError, OverflowError) as error:
        raise refusal from error
    if pd.isna(time):
        raise refusal
    return time


def reset_options(options: object) -> dict[str, Any]:
    """Those that are set."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not set(options) <= set(OPTIONS):
        found = list(options) if isinstance(options, Mapping) else options
        raise InputError(
            f"options must be a dict with any of {', '.join(OPTIONS)}, not {shown(found)}"
            f"{_nearest_key(options, OPTIONS)}"
        )
    given = {name: value for name, value in options.items() if value is not None}
    if "snapshot" in given and len(given) > 1:
        raise InputError("a snapshot holds its own start and state: give it as the only option")
    return given


def in_case_order(action: ArrayLike, case: Case) -> ArrayLike:
    """A pandas Series with names for an index is read by name, and holds the batteries."""
    if not isinstance(action, pd.Series) or pd.api.types.is_integer_dtype(action.index):
        return action
    names, given = case.units.name.tolist(), action.rename(index=str)
    if odd := sorted({*given.index[given.index.duplicated()], *set(names) ^ set(given.index)}):
        raise InputError(f"an action indexed by name must name each unit of the case once, unlike {odd[0]}")
    return given[names].to_numpy()


def request(action: ArrayLike, units: int, batteries: int = 0) -> Bools:
    """An action as booleans, with 0 for the batteries' bits if it leaves them out."""
    expected = f"an action is {units} zeros and ones, one for each unit"
    if batteries:
        expected += (
            f", and optionally {batteries} more to charge the batteries and {batteries} to discharge them"
        )
    try:
        values = np.asarray(action)
    except ValueError as error:
        raise InputError(f"{expected}; got a ragged sequence") from error
    if values.shape not in ((units,), (units + 2 * batteries,)) or values.dtype.kind not in "biuf":
        raise InputError(f"{expected}; got shape {values.shape} and type {values.dtype}")
    asked: Bools = values == 1
    if np.count_nonzero(values != asked):
        unit = np.flatnonzero(values != asked)[0]
        raise InputError(f"{expected}; got {values[unit]} at position {unit}")
    return (
        np.concatenate([asked, np.zeros(2 * batteries, dtype=bool)])
        if batteries and len(asked) == units
        else asked
    )
