"""The load, wind and sun of any date: a climate, weather that is known days ahead, and a surprise.

Load is fitted to PJM's demand (EIA-930), wind and sun to RTS-GMLC: see
scripts/builders/calibrate_operations.py.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.series import PERIOD, PERIOD_HOURS, PERIODS_PER_DAY
from rruc_env.operations.noise import Noise

DAYS_PER_YEAR = 365.25

# Log of the load over PJM's record. Rows are harmonics of the day, columns of the year: 1, cos, sin, cos 2, …
LOAD_CLIMATE = np.array(
    [
        [-0.541, -0.014, -0.024, 0.112, 0.081],
        [-0.049, 0.019, 0.009, 0.0, -0.002],
        [-0.086, 0.076, 0.033, -0.019, -0.01],
        [-0.011, -0.01, 0.001, 0.002, 0.001],
        [-0.036, -0.013, -0.007, 0.007, 0.005],
        [0.003, 0.0, -0.001, -0.001, -0.001],
        [0.0, 0.002, -0.002, 0.004, 0.0],
    ]
)
LOWEST_LOAD_SHARE = 0.4
"""Of the record: about the lowest that the model gives in a year."""
LOAD_WEEKEND = -0.073
LOAD_ANOMALY_SD = np.array([0.083, 0.002, -0.002, 0.023, 0.008])
"""By harmonic of the year: mild months stray less from their climate."""
LOAD_DAY_AHEAD_ERROR = 0.024

# Wind and sun are logistic functions of a Gaussian; these are its mean and spread.
WIND_BY_SEASON = np.array([-1.7, 1.45, 0.15])
WIND_BY_HOUR = np.array([0.0, 0.7, 0.45])
WIND_KNOWN_SD, WIND_SURPRISE_SD = 2.4, 1.4
SUN_MEAN, SUN_KNOWN_SD, SUN_SURPRISE_SD = 2.5, 0.9, 1.1
CLEAR_SKY_PEAK = 0.83
LATITUDE = np.radians(35.0)

LOAD_KNOWN = Noise(slow_hours=55, fast_hours=4)
WEATHER_KNOWN = Noise(slow_hours=14, fast_hours=0.5, correlation=0.7)
SURPRISE = Noise(slow_hours=48, fast_hours=1, correlation=0.7)
# The mean absolute value of a Gaussian is √(2/π) of its standard deviation.
LOAD_SURPRISE_SD = LOAD_DAY_AHEAD_ERROR / np.sqrt(2 / np.pi) / SURPRISE.error_sd(PERIODS_PER_DAY)


class Clock(NamedTuple):
    """The middle of each period, as shares of the day and of the year."""

    day: Floats
    solar_day: Floats
    """Without daylight saving."""
    year: Floats
    weekend: Floats

    @classmethod
    def of(cls, start: pd.Timestamp, periods: int) -> Self:
        local = pd.date_range(start + PERIOD / 2, periods=periods, freq=PERIOD).tz_localize(None)
        day = (local.hour + local.minute / 60).to_numpy() / 24
        saving = (start.dst() or pd.Timedelta(0)) / pd.Timedelta(days=1)
        # Eased over the night, so that load does not jump at midnight.
        week = local.dayofweek.to_numpy() + day
        return cls(
            day=day,
            solar_day=day[0] - saving + np.arange(periods) * PERIOD_HOURS / 24,
            year=(local.dayofyear.to_numpy() - 1 + day) / DAYS_PER_YEAR,
            weekend=np.interp(week, [0, 0.25, 5, 5.25], [1, 0, 0, 1]),
        )


def harmonics(share: Floats, count: int) -> Floats:
    """Columns 1, cos, sin, cos 2, sin 2, … of a share of a cycle."""
    angle = 2 * np.pi * share
    waves = [wave(k * angle) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(angle), *waves])


def load_share(rng: np.random.Generator, clock: Clock, surprise: Floats) -> Floats:
    """Periods × 1: load as a share of the record."""
    seasons = harmonics(clock.year, 2)
    climate = ((harmonics(clock.day, 3) @ LOAD_CLIMATE) * seasons).sum(axis=1) + LOAD_WEEKEND * clock.weekend
    known_sd = np.sqrt((seasons @ LOAD_ANOMALY_SD) ** 2 - LOAD_SURPRISE_SD**2)
    known = climate + known_sd * LOAD_KNOWN.draw(rng, len(climate), 1).values[:, 0]
    return np.exp(known[:, None] + LOAD_SURPRISE_SD * surprise)


def wind_logit(
    clock: Clock, known: Floats, surprise: Floats, surprise_sd: float = WIND_SURPRISE_SD
) -> Floats:
    known_sd = np.sqrt(WIND_KNOWN_SD**2 + (WIND_SURPRISE_SD**2 - surprise_sd**2))
    climate = harmonics(clock.year, 1) @ WIND_BY_SEASON + harmonics(clock.solar_day, 1) @ WIND_BY_HOUR
    return climate[:, None] + known_sd * known + surprise_sd * surprise


def sun_logit(known: Floats, surprise: Floats) -> Floats:
    return SUN_MEAN + SUN_KNOWN_SD * known + SUN_SURPRISE_SD * surprise


def clear_sky(clock: Clock) -> Floats:
    """The output of tracking panels, which nears its peak soon after sunrise."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (clock.year + 10 / DAYS_PER_YEAR))
    sine_of_height = np.sin(LATITUDE) * np.sin(declination) - (
        np.cos(LATITUDE) * np.cos(declination) * np.cos(2 * np.pi * clock.solar_day)
    )
    return CLEAR_SKY_PEAK * np.tanh(2.7 * np.maximum(sine_of_height, 0))
