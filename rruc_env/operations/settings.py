"""The ingredients of the task. Each is a few plain numbers, and zero switches it off."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from rruc_env.data.errors import InputError, suggestion


def setting(default: float, lowest: float, highest: float) -> Any:
    return field(default=default, metadata={"range": (lowest, highest)})


@dataclass(frozen=True)
class Ingredient:
    def __post_init__(self) -> None:
        for spec in fields(self):
            value, (lowest, highest) = getattr(self, spec.name), spec.metadata["range"]
            if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= value <= highest:
                raise InputError(
                    f"{type(self).__name__}({spec.name}={value!r}): "
                    f"give a number from {lowest:g} to {highest:g}"
                )
            object.__setattr__(self, spec.name, float(value))


@dataclass(frozen=True)
class LoadModel(Ingredient):
    """The synthetic load, used when no series is given."""

    peak: float = setting(0.95, 0.01, 2)
    """The load factor that stands for PJM's record hour. No period is higher."""
    day_of_year: float = setting(0.0, 0, 366)
    """Above 0, every date has this day's climate."""
    trough: float = setting(0.0, 0, 1)
    """Above 0, the load's shape is flattened so that its low is this share of the peak."""


@dataclass(frozen=True)
class WaterValue(Ingredient):
    """What water would earn later, added to the cost of every hydro unit."""

    price_per_mwh: float = setting(10.0, 0, 1e4)
    """At half of a unit's Pmax."""
    slope: float = setting(0.6, 0, 1)
    """The marginal value is lower by this share at no output, and higher by it at Pmax."""


@dataclass(frozen=True)
class Renewables(Ingredient):
    """Curtailable farms, with capacity as a share of the case's load. A case that has its own gets none."""

    wind_share: float = setting(0.35, 0, 5)
    solar_share: float = setting(0.3, 0, 5)
    wind_connection: float = setting(0.0, 0, 100)
    """Above 0, a wind farm stands where the branches can carry this many times its size, not the most."""


@dataclass(frozen=True)
class Datacenters(Ingredient):
    """Blocks of load that jump between idle and full power at random times."""

    share: float = setting(0.06, 0, 5)
    """Full power, as a share of the case's load."""
    idle: float = setting(0.4, 0, 1)
    """Idle power, as a share of full power."""
    mean_block_hours: float = setting(8.0, 1, 1e4)
    notice_hours: float = setting(1.0, 0, 72)
    """How long before it happens a jump is announced in the forecast."""


@dataclass(frozen=True)
class Outages(Ingredient):
    """Forced outages of every unit that is not must-run, whether it is on or off."""

    rate: float = setting(0.03, 0, 0.5)
    """The share of time a unit spends on outage."""
    mean_repair_hours: float = setting(35.0, 1, 1e4)


@dataclass(frozen=True)
class ForecastError(Ingredient):
    """How far the forecast of load, wind and sun errs."""

    load_day_ahead: float = setting(0.024, 0, 0.2)
    """Mean absolute error of load a day ahead, as a share of the load."""
    weather_scale: float = setting(1.0, 0, 5)
    """Multiplies the error of wind and sun."""
    wind_surprise_sd: float = setting(1.4, 0, 2.7)
    """How much of the wind's spread, 2.78 in logits, cannot be foreseen. The spread itself stays the same."""
    weather_memory_hours: float = setting(48.0, 2, 1e3)
    """How long a surprise in wind and sun lasts. The shorter, the sooner the error reaches its full size."""
    nowcast_hours: float = setting(0.0, 0, 72)
    """Above 0, a series' own day-ahead forecast is used, plus its latest error fading over so many hours."""


@dataclass(frozen=True)
class Operations:
    """The defaults are the Operations-v0 task. An ingredient may be given as a dict of its fields.

    An unknown field, or a value out of range, raises `InputError`.
    """

    load: LoadModel = field(default_factory=LoadModel)
    water: WaterValue = field(default_factory=WaterValue)
    renewables: Renewables = field(default_factory=Renewables)
    datacenters: Datacenters = field(default_factory=Datacenters)
    outages: Outages = field(default_factory=Outages)
    forecast: ForecastError = field(default_factory=ForecastError)

    def __post_init__(self) -> None:
        for spec in fields(self):
            kind: Any = spec.type
            value, names = getattr(self, spec.name), [inner.name for inner in fields(kind)]
            if isinstance(value, Mapping) and set(value) <= set(names):
                object.__setattr__(self, spec.name, kind(**value))
            elif not isinstance(value, kind):
                unknown = [name for name in value if name not in names] if isinstance(value, Mapping) else []
                raise InputError(
                    f"Operations({spec.name}={value!r}): give a {kind.__name__} or a dict of its fields, "
                    f"{', '.join(names)}{suggestion(unknown[0], names) if unknown else ''}"
                )
