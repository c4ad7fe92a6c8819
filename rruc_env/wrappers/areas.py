"""The forecast summed by area, which is how the wrappers make it small."""

import numpy as np
from scipy.sparse import csr_array

from rruc_env.data.arrays import Bools, Floats, Observation
from rruc_env.market.market import Market


def squash(values: Floats, half: float) -> Floats:
    """Into (−1, 1), keeping the sign; `half` becomes 0.5."""
    return values / (abs(values) + half)


class Areas:
    """Results have a row for each area, and a column for each period of the forecast."""

    def __init__(self, market: Market) -> None:
        case, layout = market.case, market.layout
        self.count, self.of_unit = len(case.areas), case.bus_area[case.unit_bus]
        buses = len(case.buses)
        members = csr_array((np.ones(buses), (case.bus_area, np.arange(buses))))
        self._channel_mw = members @ layout.bus_p_mw
        self._p_max_mw, self._columns = case.units.p_max_mw, layout.profiles + 1
        self._cell = self.of_unit * self._columns + layout.unit_profile + 1
        load_mw = abs(self._channel_mw).sum(axis=1)
        self.size_mw: Floats = np.maximum(load_mw, max(0.1 * load_mw.mean(), 1.0))
        """The scale of each area: its load at factor 1, with a floor for areas that only generate."""

    def total(self, per_unit: Floats) -> Floats:
        return np.bincount(self.of_unit, per_unit, self.count).astype(float)

    def load_mw(self, obs: Observation, periods: int) -> Floats:
        return np.asarray(self._channel_mw @ obs["load_forecast"][:periods].T)

    def capacity_mw(self, obs: Observation, units: Bools, periods: int) -> Floats:
        """What these units could give, with the forecast wind and sun."""
        cells = np.bincount(self._cell, self._p_max_mw * units, self.count * self._columns)
        cells = cells.reshape(self.count, self._columns)
        shares = obs["availability_forecast"][:periods] if self._columns > 1 else np.zeros((periods, 0))
        return cells[:, :1] + cells[:, 1:] @ shares.T
