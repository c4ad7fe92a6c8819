"""The paper's week, 19 to 25 June 2025, reconstructed from summary figures. It is not the measured series.

The figures were worked out from PJM's hourly demand on Form EIA-930 (U.S. Energy Information Administration).
"""

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD_HOURS, PERIODS_PER_DAY, Conditions, Layout, Series

MARKET_ZONE = "America/New_York"
DAYS = 7

# 18 to 26 June: the days on either side shape the week's first and last night.
TROUGH_GW = (87.7, 88.0, 81.8, 83.3, 90.1, 101.5, 107.7, 106.7, 102.0)
PEAK_GW = (127.9, 126.4, 123.1, 135.1, 143.5, 160.6, 158.6, 153.2, 145.8)

# The week's median day, hour by hour, from 0 at a trough to 1 at the peak beside it.
TROUGH_HOUR = 4.5
WEEKDAY_RISE = (0.0, 0.03, 0.09, 0.22, 0.38, 0.49, 0.61, 0.72, 0.82, 0.93, 0.96, 0.97, 0.97)
WEEKEND_RISE = (0.01, 0.0, 0.01, 0.07, 0.19, 0.31, 0.43, 0.55, 0.66, 0.74, 0.8, 0.87, 0.94)
FALL = (1.0, 0.98, 0.93, 0.82, 0.71, 0.55, 0.41, 0.3, 0.19, 0.09, 0.03)


def paper_week(case: Case) -> Series:
    """672 periods in which every load follows PJM's, and the week's peak is the case's own load."""
    load = _load_gw()
    return Series(
        name="the paper's week (reconstructed)",
        layout=Layout.system_wide(case),
        start=pd.Timestamp("2025-06-19", tz=MARKET_ZONE),
        values=Conditions((load / load.max())[:, None], np.empty((len(load), 0))),
    )


def _load_gw() -> Floats:
    trough, peak = np.array(TROUGH_GW)[:, None], np.array(PEAK_GW)[:, None]
    weekend = pd.date_range("2025-06-18", periods=DAYS + 1).dayofweek.to_numpy()[:, None] >= 5
    rise = trough[:-1] + (peak[:-1] - trough[:-1]) * np.where(weekend, WEEKEND_RISE, WEEKDAY_RISE)
    fall = trough[1:] + (peak[:-1] - trough[1:]) * FALL
    hourly = np.hstack([rise, fall]).ravel()
    hours = TROUGH_HOUR - 24 + np.arange(hourly.size)
    middles = (np.arange(DAYS * PERIODS_PER_DAY) + 0.5) * PERIOD_HOURS
    return np.interp(middles, hours, hourly)
