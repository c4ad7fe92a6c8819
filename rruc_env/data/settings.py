"""The market's settings."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD_HOURS, WINDOW


def _require(settings: "Prices | Security", name: str, low: float, high: float) -> None:
    value = getattr(settings, name)
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{type(settings).__name__}.{name} must be from {low:g} to {high:g}, not {value!r}")


@dataclass(frozen=True)
class Prices:
    """What violations cost."""

    shed_per_mwh: float = 10_000.0
    surplus_per_mwh: float = 10_000.0
    reactive_per_mvarh: float = 10_000.0
    shortfall_per_mwh: float = 2_000.0
    """For slack in the security test, real and reactive alike."""
    insecure_per_period: float = 0.0
    """$ for each period that is not secure. Without it, paying for a tiny shortfall beats a start."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            _require(self, spec.name, 0 if spec.name.startswith(("shortfall", "insecure")) else 1, 1e6)


@dataclass(frozen=True)
class Security:
    """The two scenarios that the committed set must be able to serve."""

    horizon_hours: float = 72.0
    """How much of the forecast is searched for the lowest and highest load."""
    low_margin: float = 0.02
    """Taken off each area's lowest load, with the share of its largest load."""
    high_margin: float = 0.05
    """Added to each area's highest load, with the share of its largest unit."""

    def __post_init__(self) -> None:
        _require(self, "horizon_hours", PERIOD_HOURS, WINDOW * PERIOD_HOURS)
        _require(self, "low_margin", 0, 1)
        _require(self, "high_margin", 0, 1)

    @property
    def horizon_periods(self) -> int:
        return math.ceil(self.horizon_hours / PERIOD_HOURS)
