"""The forecast of a record that brings its own: the day-ahead series, corrected by what was last measured."""

from dataclasses import dataclass

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.data.series import PERIOD_HOURS, WINDOW
from rruc_env.operations.episode import Availability


@dataclass(frozen=True, eq=False)
class DayAheadAvailability(Availability):
    """The columns without a day-ahead series keep their modelled error."""

    day_ahead: Floats
    """Periods × profiles; NaN in the columns that have none."""
    nowcast_hours: float

    def forecast(self, period: int) -> Floats:
        error = self.values[period - 1] - self.day_ahead[period - 1] if period else 0.0
        fading = np.exp(-np.arange(1, WINDOW + 1)[:, None] * PERIOD_HOURS / self.nowcast_hours)
        own = (self.day_ahead[period : period + WINDOW] + fading * error).clip(0, 1)
        return np.where(np.isnan(own), super().forecast(period), own)
