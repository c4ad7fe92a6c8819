"""Which days belong to training, validation and test, and where an episode may begin."""

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Ints, Texts
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD

SPLITS = ("train", "validation", "test")
FIRST_MONDAY = pd.Timestamp("2001-01-01")
BLOCK_DAYS = 14
"""Two whole weeks hold a week's episode and the forecast window at its end."""
CYCLE = np.array(["train", "train", "train", "validation", "test"])
"""Ten weeks do not divide a year, so every split wanders through all seasons."""


def check_split(split: str | None) -> None:
    if split is not None and split not in SPLITS:
        raise InputError(
            f"split={split!r} is unknown: use {', '.join(map(repr, SPLITS))} or None for all days"
        )


def split_of(times: pd.DatetimeIndex) -> Texts:
    """By the local date alone, so that the split of a day is the same in every file and episode length."""
    days = (times.tz_localize(None) - FIRST_MONDAY).days.to_numpy()
    return CYCLE[days // BLOCK_DAYS % len(CYCLE)]


class Calendar:
    """The midnights of a span of periods, and the periods that one split may use."""

    def __init__(self, start: pd.Timestamp, usable: Bools, split: str | None) -> None:
        times = pd.date_range(start, periods=len(usable), freq=PERIOD)
        local = times.tz_localize(None)
        self.start = start
        self.midnights: Ints = np.flatnonzero(local == local.normalize())
        self.weekdays: Ints = local.dayofweek.to_numpy()[self.midnights]
        barred = ~usable if split is None else ~usable | (split_of(times) != split)
        bars = np.append(np.flatnonzero(barred), len(usable))
        self.usable_ahead: Ints = bars[np.searchsorted(bars, self.midnights)] - self.midnights
        """Usable periods in a row from each midnight."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"usable_ahead": state.get("room")} | state)  # its name in older pickles

    def pick(self, rng: np.random.Generator, periods: int) -> pd.Timestamp | None:
        """A midnight with `periods` usable periods after it, if there is one."""
        fits = np.flatnonzero(self.usable_ahead >= periods)
        if not fits.size:
            return None
        # Blocks begin on Mondays, which would otherwise be picked more often.
        weight = 1 / np.bincount(self.weekdays[fits])[self.weekdays[fits]]
        return self.start + int(self.midnights[rng.choice(fits, p=weight / weight.sum())]) * PERIOD
