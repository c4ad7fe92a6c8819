"""Episodes for an agent's own environment. None of them holds what the scored episode turns out to be."""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools
from rruc_env.data.series import PERIOD, PERIODS_PER_DAY, WINDOW, Conditions, Episode, Layout, Series, Source
from rruc_env.operations.source import MODEL_DAYS, MODEL_START, OperationsSource
from rruc_env.operations.splits import Calendar, split_of


@dataclass(frozen=True, eq=False)
class AsForecast:
    """An episode in which the forecast made before `period` comes true, and its last period then lasts."""

    start: pd.Timestamp
    period: int
    seen: Conditions
    on_outage: Bools

    def actual(self, period: int) -> Conditions:
        return self.forecast(period).at(0)

    def forecast(self, period: int) -> Conditions:
        rows = (np.arange(WINDOW) + period - self.period).clip(0, WINDOW - 1)
        return Conditions(self.seen.load[rows], self.seen.availability[rows])

    def failed(self, period: int) -> Bools:
        return self.on_outage.copy()


@dataclass(frozen=True, eq=False)
class Practice:
    """A source of other days. It answers for the attributes of `days`, such as `operations`."""

    days: Source
    followed: AsForecast
    """What the scored episode's start gives, so that a snapshot of it can be restored."""

    @property
    def layout(self) -> Layout:
        return self.days.layout

    def draw(self, rng: np.random.Generator, start: pd.Timestamp | None, periods: int) -> Episode:
        if start == self.followed.start:
            return self.followed
        # A stream of its own: no seed gives the weather that it gives in the task itself.
        (rng,) = np.random.default_rng(rng.integers(2**63)).spawn(1)
        if start is None and isinstance(self.days, Series):
            start = _calendar(self.days, None).pick(rng, periods + WINDOW)
        return self.days.draw(rng, start, periods)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "days":
            raise AttributeError(name)
        return getattr(self.days, name)


@dataclass(frozen=True, eq=False)
class _StandIn:
    """For a record with no days to spare: those of the first forecast, reordered and a little lighter."""

    layout: Layout
    first: AsForecast

    def draw(self, rng: np.random.Generator, start: pd.Timestamp | None, periods: int) -> Series:
        here = self.first.start
        start = start or here - pd.DateOffset(weeks=52)
        start = start.tz_convert(here.tz) if start.tz else start.tz_localize(here.tz, True, "shift_forward")
        shift = (start.tz_localize(None) - here.tz_localize(None)) // PERIOD
        rows = (np.arange(periods + WINDOW) + shift + PERIODS_PER_DAY * rng.integers(3)) % WINDOW
        load, availability = (part[rows] * rng.uniform(0.9, 0.99) for part in self.first.seen)
        return Series("days like the first forecast's", self.layout, start, Conditions(load, availability))


def other_days(source: Source, first: AsForecast, periods: int) -> Source:
    """Like `source`, but with training days alone, and without the episode that begins as `first`."""
    rng, span = np.random.default_rng(0), periods + WINDOW
    if isinstance(source, OperationsSource):
        days = copy.copy(source)
        days.split = source.split and "train"
        if source.series is None:
            days.calendar = Calendar(MODEL_START, np.ones(MODEL_DAYS * PERIODS_PER_DAY, bool), days.split)
            return days
        days.series = _without(source.series, first.start, span, days.split)
        days.calendar = _calendar(days.series, days.split)
        if days.calendar.pick(rng, span):
            return days
    elif isinstance(source, Series):
        series = _without(source, first.start, span, None)
        if _calendar(series, None).pick(rng, span):
            return series
    return _StandIn(source.layout, first)


def _without(series: Series, start: pd.Timestamp, span: int, split: str | None) -> Series:
    """With gaps in place of these periods, and of the days outside `split`."""
    times = pd.date_range(series.start, periods=len(series), freq=PERIOD)
    hidden = (times >= start) & (times < start + span * PERIOD)
    if split:
        hidden |= split_of(times) != split
    parts = {spec.name: getattr(series, spec.name) for spec in fields(series)}
    tables = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    blanked: dict[str, Any] = {name: np.where(hidden[:, None], np.nan, part) for name, part in tables.items()}
    values = Conditions(*(np.where(hidden[:, None], np.nan, part) for part in series.values))
    return replace(series, values=values, default_start=None, **blanked)


def _calendar(series: Series, split: str | None) -> Calendar:
    return Calendar(series.start, ~np.isnan(np.hstack(series.values)).any(axis=1), split)
