"""One draw of the task, and how its forecast is made.

A forecast is the outcome with the part of its surprise that is still to come taken out again. For the
synthetic model that is the median given the past, so it holds nothing of the future. Each period reveals one
more shock, which revises the whole window at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import WINDOW, Conditions
from rruc_env.operations.events import Blocks, Switches
from rruc_env.operations.noise import NoisePath


def _within(values: Floats, low: float, high: float) -> Floats:
    return np.minimum(np.maximum(values, low), high)


@dataclass(frozen=True, eq=False)
class Load:
    """Periods × channels, with one relative error for all channels."""

    values: Floats
    surprise: NoisePath
    error_sd: float
    limit: float

    def actual(self, period: int) -> Floats:
        return _within(self.values[period], -self.limit, self.limit)

    def forecast(self, period: int) -> Floats:
        seen = self.values[period : period + WINDOW] * np.exp(self.error_sd * self.surprise.error(period))
        return _within(seen, -self.limit, self.limit)


@dataclass(frozen=True, eq=False)
class Availability:
    """Periods × profiles. Up to a constant, each value is its ceiling times the logistic of its logit."""

    values: Floats
    ceiling: Floats
    odds_against: Floats
    """exp(−logit), with which a forecast needs one exponential instead of two logistic functions."""
    surprise: NoisePath
    error_sd: Floats

    def actual(self, period: int) -> Floats:
        return self.values[period].copy()

    def forecast(self, period: int) -> Floats:
        window = slice(period, period + WINDOW)
        odds = self.odds_against[window] * np.exp(self.surprise.error(period) * self._minus_sd)
        return _within(self._constant[window] + self.ceiling[window] / (1.0 + odds), 0.0, 1.0)

    @cached_property
    def _constant(self) -> Floats:
        return self.values - self.ceiling / (1 + self.odds_against)

    @cached_property
    def _minus_sd(self) -> Floats:
        """Spread over the window, as NumPy broadcasts slowly along a short last axis."""
        return -self.error_sd * np.ones((WINDOW, self.values.shape[1]))


@dataclass(frozen=True, eq=False)
class OperationsEpisode:
    start: pd.Timestamp
    load: Load
    datacenters: Blocks
    availability: Availability
    outages: Switches
    can_fail: Bools

    def actual(self, period: int) -> Conditions:
        load = np.concatenate([self.load.actual(period), self.datacenters.actual(period)])
        return Conditions(load, self.availability.actual(period))

    def forecast(self, period: int) -> Conditions:
        load = np.concatenate([self.load.forecast(period), self.datacenters.forecast(period)], axis=1)
        return Conditions(load, self.availability.forecast(period))

    def failed(self, period: int) -> Bools:
        return self.outages.at(period) & self.can_fail
