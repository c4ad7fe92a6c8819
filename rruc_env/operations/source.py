"""Put the ingredients together: the case as operated, and the source of its episodes."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack
from scipy.special import expit, logit

from rruc_env.data.arrays import Floats, Ints, Texts
from rruc_env.data.case import Case
from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.series import PERIOD, PERIODS_PER_DAY, WINDOW, Layout, Series, Source
from rruc_env.operations import assets, weather
from rruc_env.operations.day_ahead import DayAheadAvailability
from rruc_env.operations.episode import Availability, Load, OperationsEpisode
from rruc_env.operations.events import Blocks, draw_outages
from rruc_env.operations.paper_week import MARKET_ZONE
from rruc_env.operations.settings import Operations
from rruc_env.operations.splits import BLOCK_DAYS, SPLITS, Calendar, check_split, split_of

MODEL_START = pd.Timestamp("2026-01-01", tz=MARKET_ZONE)
MODEL_DAYS = 5 * 365
"""In five years each split has met every part of the year about equally."""
LOGIT_MARGIN = 0.01
"""A recorded share is kept this far from 0 and 1 before its error is added, where the logit is infinite."""


def operate(
    case: Case, series: Series | None, operations: Operations, split: str | None
) -> tuple[Case, Source]:
    """The case with the task's additions, and its episodes: weeks of `series`, or of the synthetic model.

    Added units, load channels and profiles come after those of the case and the series.
    """
    check_split(split)
    operated = assets.with_farms(assets.with_water_value(case, operations.water), operations.renewables)
    if series and series.day_ahead is None and operations.forecast.nowcast_hours:
        warnings.warn(
            f"{series.name} has no real-time series, so its forecast error is modelled; "
            "RTS-GMLC's own is timeseries_data_files/WIND/REAL_TIME_wind.csv",
            DataWarning,
            stacklevel=2,
        )
    layout = series.layout if series else Layout.system_wide(case)
    return operated, OperationsSource(operated, layout, series, operations, split)


class OperationsSource:
    def __init__(
        self, case: Case, layout: Layout, series: Series | None, operations: Operations, split: str | None
    ) -> None:
        self.series, self.operations, self.split = series, operations, split
        self.can_fail = ~case.units.must_run
        fuel = np.char.lower(case.units.fuel)
        unit_profile = _assign_profiles(fuel, layout)
        datacenter_mw = assets.datacenter_mw(case, operations.datacenters)
        self.datacenters = datacenter_mw.shape[1]
        self.layout = replace(
            layout,
            bus_p_mw=csr_array(hstack([layout.bus_p_mw, datacenter_mw])),
            bus_q_mvar=csr_array(hstack([layout.bus_q_mvar, assets.DATACENTER_MVAR_PER_MW * datacenter_mw])),
            unit_profile=unit_profile,
            max_load=max(layout.max_load, 1.0),
        )
        profiles = range(self.layout.profiles)
        self.windy = np.isin(profiles, unit_profile[fuel == "wind"])
        self.sunny = np.isin(profiles, unit_profile[fuel == "solar"])
        self.calendar = (
            Calendar(series.start, ~np.isnan(np.hstack(series.values)).any(axis=1), split)
            if series
            else _model_calendar(split)
        )

    def draw(self, rng: np.random.Generator, start: pd.Timestamp | None, periods: int) -> OperationsEpisode:
        # A stream per ingredient, so that changing one leaves the others as they were; the split is part of
        # the key, so that one seed gives unrelated weather in training and test.
        key = [int(rng.integers(2**63)), (None, *SPLITS).index(self.split)]
        dates, load, load_error, blocks, sky, sky_error, outages = np.random.default_rng(key).spawn(7)
        first = self._pick(dates, periods) if start is None else start
        record = self.series.cut(first, periods) if self.series else None
        first = record.start if record else _in_market_time(first)
        if record and start is not None:
            self._warn_outside_split(record)
        clock = weather.Clock.of(first, periods + WINDOW)
        return OperationsEpisode(
            start=first,
            load=self._load(load, load_error, clock, record),
            datacenters=Blocks.draw(blocks, self.operations.datacenters, self.datacenters, periods + WINDOW),
            availability=self._availability(sky, sky_error, clock, record),
            outages=draw_outages(outages, self.operations.outages, len(self.can_fail), periods),
            can_fail=self.can_fail,
        )

    def _pick(self, rng: np.random.Generator, periods: int) -> pd.Timestamp:
        span = periods + WINDOW
        # The model's weather is the split's own, so a long episode may run on past its block.
        start = self.calendar.pick(
            rng, span if self.series else min(span, (BLOCK_DAYS - 1) * PERIODS_PER_DAY)
        )
        if start is not None:
            return start
        assert self.series
        if self.split is None:
            return self.series.start  # Series.cut says why, if the episode does not fit there either
        raise InputError(
            f"{self.series.name} has no {span / PERIODS_PER_DAY:g} days in a row without a gap in the "
            f"{self.split} split, which {periods} periods and the 72-hour forecast need: give a longer "
            "series (twelve weeks hold every split), fewer periods, a start, or split=None"
        )

    def _warn_outside_split(self, record: Series) -> None:
        splits = set(split_of(pd.date_range(record.start, periods=len(record), freq=PERIOD)).tolist())
        if self.split is not None and (others := sorted(splits - {self.split})):
            message = f"start {record.start} plays days of the {' and '.join(others)} split, not {self.split}"
            warnings.warn(f"{message}: pass split=None if that is meant", DataWarning, stacklevel=2)

    def _load(
        self,
        rng: np.random.Generator,
        error_rng: np.random.Generator,
        clock: weather.Clock,
        record: Series | None,
    ) -> Load:
        surprise = weather.SURPRISE.draw(error_rng, len(clock.day), 1)
        scale = self.operations.forecast.load_day_ahead / weather.LOAD_DAY_AHEAD_ERROR
        error_sd = scale * weather.LOAD_SURPRISE_SD
        if record:
            return Load(record.values.load, surprise, error_sd, self.layout.max_load)
        peak, day = self.operations.load.peak, self.operations.load.day_of_year
        if day:
            clock = clock._replace(year=np.full_like(clock.year, day / weather.DAYS_PER_YEAR))
        share = weather.load_share(rng, clock, surprise.values)
        if trough := self.operations.load.trough:
            share = np.interp(share, (weather.LOWEST_LOAD_SHARE, 1), (trough, 1))
            error_sd *= min((1 - trough) / (1 - weather.LOWEST_LOAD_SHARE), 1.0)
        return Load(peak * share, surprise, error_sd, peak)

    def _availability(
        self,
        rng: np.random.Generator,
        error_rng: np.random.Generator,
        clock: weather.Clock,
        record: Series | None,
    ) -> Availability:
        shape = len(clock.day), self.layout.profiles
        forecast, known = self.operations.forecast, weather.WEATHER_KNOWN.draw(rng, *shape)
        surprise = replace(weather.SURPRISE, slow_hours=forecast.weather_memory_hours).draw(error_rng, *shape)
        wind = weather.wind_logit(clock, known.values, surprise.values, forecast.wind_surprise_sd)
        # Wind comes with cloud.
        logits = np.where(self.sunny, weather.sun_logit(-known.values, -surprise.values), wind)
        ceiling = np.where(self.sunny, weather.clear_sky(clock)[:, None], 1.0)
        values = ceiling * expit(logits)
        if record:
            own = slice(record.layout.profiles)
            values[:, own] = record.values.availability[:, own]
            ceiling[:, own] = np.where(self.sunny[own], _best_of_the_days(values[:, own]), 1.0)
            share = values[:, own] / np.maximum(ceiling[:, own], LOGIT_MARGIN)
            logits[:, own] = logit(share.clip(LOGIT_MARGIN, 1 - LOGIT_MARGIN))
        error_sd = np.select([self.sunny, self.windy], [-weather.SUN_SURPRISE_SD, forecast.wind_surprise_sd])
        modelled = values, ceiling, np.exp(-logits), surprise, forecast.weather_scale * error_sd
        if record is None or record.day_ahead is None or not forecast.nowcast_hours:
            return Availability(*modelled)
        day_ahead = np.full(shape, np.nan)
        day_ahead[:, own] = record.day_ahead[:, own]
        return DayAheadAvailability(*modelled, day_ahead, forecast.nowcast_hours)


def _assign_profiles(fuel: Texts, layout: Layout) -> Ints:
    """Keep the series' profiles, and give modelled ones to the wind and solar units that have none."""
    profile = np.append(layout.unit_profile, np.full(len(fuel) - len(layout.unit_profile), -1))
    for name, regions in (("wind", assets.REGIONS), ("solar", 1)):
        rows = np.flatnonzero((fuel == name) & (profile < 0))
        profile[rows] = profile.max(initial=-1) + 1 + np.arange(len(rows)) % regions
    return profile


def _best_of_the_days(values: Floats) -> Floats:
    """The highest value at each time of day, which stands in for the clear sky of a record."""
    time_of_day = np.arange(len(values)) % PERIODS_PER_DAY
    best = np.zeros((PERIODS_PER_DAY, values.shape[1]))
    np.maximum.at(best, time_of_day, values)
    return best[time_of_day]


@cache
def _model_calendar(split: str | None) -> Calendar:
    return Calendar(MODEL_START, np.ones(MODEL_DAYS * PERIODS_PER_DAY, dtype=bool), split)


def _in_market_time(start: pd.Timestamp) -> pd.Timestamp:
    start = (
        start.tz_convert(MARKET_ZONE) if start.tz else start.tz_localize(MARKET_ZONE, True, "shift_forward")
    )
    if (start - MODEL_START) % PERIOD:
        raise InputError(f"start {start} is not on a quarter hour")
    return start
