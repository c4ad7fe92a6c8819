"""The market's settings."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD_HOURS, WINDOW


def _require(settings: "Prices | Security", name: str, low: float, high: float) -> None:
    value = getattr(settings, name)
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{type(settings).__name__}.{name} must be from {low:g} to {high:g}, not {value!r}")


def _require_flag(settings: "Security | Rules", name: str) -> None:
    value = getattr(settings, name)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{type(settings).__name__}.{name} must be True or False, not {value!r}")


@dataclass(frozen=True)
class Prices:
    """What violations and stored energy cost, in $. A value out of range raises `InputError`."""

    shed_per_mwh: float = 10_000.0
    surplus_per_mwh: float = 10_000.0
    reactive_per_mvarh: float = 10_000.0
    shortfall_per_mwh: float = 2_000.0
    """For slack in the security test, real and reactive alike."""
    insecure_per_period: float = 0.0
    """$ for each period that is not secure. Without it, paying for a tiny shortfall beats a start."""
    stored_per_mwh: float = 25.0
    """Charged for energy drawn from a battery's store, and credited for energy put in."""
    charge_cap_per_mwh: float = 500.0
    """A charging battery takes all it can below this price, or a quarter of `shed_per_mwh` if less."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            may_be_free = spec.name.startswith(("shortfall", "insecure", "stored"))
            _require(self, spec.name, 0 if may_be_free else 1, 1e6)


@dataclass(frozen=True)
class Security:
    """What the committed set must be able to serve. A value out of range raises `InputError`."""

    horizon_hours: float = 72.0
    """How much of the forecast is searched for the lowest and highest load."""
    low_margin: float = 0.02
    """Taken off each area's lowest load, with the share of its largest load."""
    high_margin: float = 0.05
    """Added to each area's highest load, with the share of its largest unit."""
    max_lost_share: float = 1.0
    """Caps those two shares, which are near 1 in an area with one large load or unit."""
    n_minus_1: bool = False
    """Also serve the highest net load, with `high_margin`, after the loss of any one unit or branch."""

    def __post_init__(self) -> None:
        _require(self, "horizon_hours", PERIOD_HOURS, WINDOW * PERIOD_HOURS)
        _require(self, "low_margin", 0, 1)
        _require(self, "high_margin", 0, 1)
        _require(self, "max_lost_share", 0, 1)
        _require_flag(self, "n_minus_1")

    @property
    def horizon_periods(self) -> int:
        """The horizon in whole periods."""
        return math.ceil(self.horizon_hours / PERIOD_HOURS)


@dataclass(frozen=True)
class Rules:
    """How requests to start and stop are granted. A value that is no flag raises `InputError`."""

    ramp_to_stop: bool = False
    """While a unit far above Pmin is asked to stop, it comes down at its ramp rate; then it stops."""

    def __post_init__(self) -> None:
        _require_flag(self, "ramp_to_stop")
