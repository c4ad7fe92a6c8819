"""What changes with time, whatever the policy does: load, wind and sun, and forced outages.

Load travels as a few *channels* (one for the system, or one per area, bus or datacenter), so that a
288-period forecast stays small on a large grid. A `Layout` spreads channels over buses and units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError

PERIOD_MINUTES = 15
PERIOD_HOURS = PERIOD_MINUTES / 60
PERIOD = pd.Timedelta(minutes=PERIOD_MINUTES)
PERIODS_PER_DAY = 96
WINDOW = 288
"""Periods in the forecast. The first is the one about to be cleared."""
_WHOLE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Layout:
    """How load channels and availability profiles map to the grid."""

    bus_p_mw: csr_array
    """Buses × channels: the real load of each bus when a channel's factor is 1."""
    bus_q_mvar: csr_array
    unit_profile: Ints
    """Per unit, its column of the availability series, or -1 if its Pmax is constant."""
    max_load: float = 2.0
    """No load factor, actual or forecast, is larger than this in magnitude. Bounds the observation."""

    @classmethod
    def system_wide(cls, case: Case) -> Self:
        """One channel that scales every load at constant power factor, and no profiles."""
        p, q = case.buses.load_p_mw, case.buses.load_q_mvar
        return cls(csr_array(p[:, None]), csr_array(q[:, None]), np.full(len(case.units), -1))

    @cached_property
    def channel_mw(self) -> Floats:
        return np.asarray(self.bus_p_mw.sum(axis=0))

    @cached_property
    def profiles(self) -> int:
        return int(self.unit_profile.max(initial=-1)) + 1

    def unit_share(self, availability: Floats) -> Floats:
        """The share of each unit's Pmax that one period's availability leaves."""
        return np.concatenate([availability, _WHOLE])[self.unit_profile]


class Conditions(NamedTuple):
    """Load factors and availability shares (0 to 1) of one period, or with a leading axis of periods."""

    load: Floats
    availability: Floats

    def at(self, periods: int | slice) -> "Conditions":
        return Conditions(self.load[periods], self.availability[periods])


class Episode(Protocol):
    """One draw of chance. Each method is a pure function of the period, from 0 to the episode's length."""

    @property
    def start(self) -> pd.Timestamp:
        """When period 0 begins, in the market's time zone."""

    def actual(self, period: int) -> Conditions:
        """What the period turns out to be."""

    def forecast(self, period: int) -> Conditions:
        """The next `WINDOW` periods as seen just before `period` is cleared."""

    def failed(self, period: int) -> Bools:
        """Which units are on forced outage."""


class Source(Protocol):
    """Where episodes come from."""

    @property
    def layout(self) -> Layout: ...

    def draw(self, rng: np.random.Generator, start: pd.Timestamp | None, periods: int) -> Episode:
        """An episode that begins at `start` (market time if it has no zone), or where the source picks."""


@dataclass(frozen=True, eq=False)
class Series:
    """A record in 15-minute periods. As a `Source` it is replayed with a perfect forecast."""

    name: str
    layout: Layout
    start: pd.Timestamp
    """When the first period begins, in the market's time zone."""
    values: Conditions
    """NaN marks the periods of a gap too long to repair."""
    default_start: pd.Timestamp | None = None
    """Where an episode begins unless the user says; the first period if None."""
    day_ahead: Floats | None = None
    """The availability as forecast a day ahead, where the record has that too; NaN in the other columns."""
    notes: tuple[str, ...] = ()
    """What was assumed, scaled or repaired in reading the record."""

    def __len__(self) -> int:
        return len(self.values.load)

    def cut(self, start: pd.Timestamp, periods: int) -> Self:
        """The part from `start` that an episode of `periods` and its last window need."""
        start = (
            start.tz_convert(self.start.tz)
            if start.tz
            else start.tz_localize(self.start.tz, True, "shift_forward")
        )
        first, rest = divmod(start - self.start, PERIOD)
        end = self.start + len(self) * PERIOD
        if rest:
            raise InputError(f"start {start} is not on a quarter hour of {self.name}")
        if first < 0 or first + periods + WINDOW > len(self):
            raise InputError(
                f"{self.name} covers {self.start} to {end}, but {periods} periods and the 72-hour forecast "
                f"need {start} to {start + (periods + WINDOW) * PERIOD}: change start or periods, "
                "or give a longer series"
            )
        span = slice(first, first + periods + WINDOW)
        values, day_ahead = (
            self.values.at(span),
            None if self.day_ahead is None else self.day_ahead[span].copy(),
        )
        gaps = np.flatnonzero(np.isnan(np.hstack(values)).any(axis=1))
        if gaps.size:
            raise InputError(
                f"{self.name} has a gap too long to repair, from {start + int(gaps[0]) * PERIOD} to "
                f"{start + int(gaps[-1] + 1) * PERIOD}: fill it or choose another start"
            )
        return type(self)(
            self.name,
            self.layout,
            start,
            Conditions(*map(np.array, values)),
            day_ahead=day_ahead,
            notes=self.notes,
        )

    def draw(self, rng: np.random.Generator, start: pd.Timestamp | None, periods: int) -> Self:
        return self.cut(start or self.default_start or self.start, periods)

    def actual(self, period: int) -> Conditions:
        return self.values.at(period)

    def forecast(self, period: int) -> Conditions:
        return self.values.at(slice(period, period + WINDOW))

    def failed(self, period: int) -> Bools:
        return np.zeros(len(self.layout.unit_profile), dtype=bool)
