"""One draw of the task, and how its forecast is made.

A forecast is the outcome with the part of its surprise that is still to come taken out again. For the
synthetic model that is the median given the past, so it holds nothing of the future. Each period reveals one
more shock, which revises the whole window at once.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import WINDOW, Conditions
from rruc_env.operations.events import Blocks, Switches
from rruc_env.operations.noise import NoisePath


@dataclass(frozen=True, eq=False)
class Load:
    """Periods × channels, with one relative error for all channels."""

    values: Floats
    surprise: NoisePath
    error_sd: float
    limit: float

    def actual(self, period: int) -> Floats:
        return self.values[period].clip(-self.limit, self.limit)

    def forecast(self, period: int) -> Floats:
        seen = self.values[period : period + WINDOW] * np.exp(self.error_sd * self.surprise.error(period))
        return seen.clip(-self.limit, self.limit)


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
        odds = self.odds_against[window]
        change = 1 / (1 + odds * np.exp(-self.error_sd * self.surprise.error(period))) - 1 / (1 + odds)
        return (self.values[window] + self.ceiling[window] * change).clip(0, 1)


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
