"""Things that jump between two states at random times: units that fail, and datacenter blocks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import PERIOD_HOURS, WINDOW
from rruc_env.operations.settings import Datacenters, Outages


@dataclass(frozen=True, eq=False)
class Switches:
    """Independent two-state Markov processes, begun in their steady state."""

    first: Bools
    flips: Floats
    """Flips × processes: the time of each, in periods."""

    @classmethod
    def draw(
        cls, rng: np.random.Generator, count: int, share: float, mean_hours: float, periods: int
    ) -> Self:
        """Each is true for `share` of the time, in spells of `mean_hours`."""
        first = rng.random(count) < share
        state, times = first, [np.zeros(count)]
        while share and (times[-1] <= periods).any():
            mean_periods = np.where(state, 1, (1 - share) / share) * mean_hours / PERIOD_HOURS
            times.append(times[-1] + rng.exponential(mean_periods))
            state = ~state
        return cls(first, np.array(times)[1:])

    def at(self, period: int) -> Bools:
        return self.first ^ np.logical_xor.reduce(self.flips <= period, axis=0)

    def path(self, periods: int) -> Bools:
        """Periods × processes."""
        counts = [np.searchsorted(flips, np.arange(periods), "right") for flips in self.flips.T]
        return self.first ^ (np.reshape(counts, (len(self.first), periods)).T % 2 == 1)


def draw_outages(rng: np.random.Generator, outages: Outages, units: int, periods: int) -> Switches:
    return Switches.draw(rng, units, outages.rate, outages.mean_repair_hours, periods)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The load factors of the datacenters."""

    values: Floats
    """Periods × channels, from the period before the episode."""
    mean: float
    notice: int
    """Periods of the window that are announced."""
    memory: Floats
    """How much of the last announced state lasts into each later period of the window."""

    @classmethod
    def draw(cls, rng: np.random.Generator, settings: Datacenters, channels: int, periods: int) -> Self:
        busy = Switches.draw(rng, channels, 0.5, settings.mean_block_hours, periods + 1).path(periods + 1)
        notice = round(settings.notice_hours / PERIOD_HOURS)
        hours_on = np.arange(1, WINDOW - notice + 1)[:, None] * PERIOD_HOURS
        memory = np.exp(-2 * hours_on / settings.mean_block_hours)
        return cls(np.where(busy, 1.0, settings.idle), (1 + settings.idle) / 2, notice, memory)

    def actual(self, period: int) -> Floats:
        return self.values[period + 1]

    def forecast(self, period: int) -> Floats:
        """The announced schedule, then the expected value given its end."""
        known = self.values[period : period + self.notice + 1]
        return np.concatenate([known[1:], self.mean + self.memory * (known[-1] - self.mean)])
