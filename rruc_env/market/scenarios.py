"""From load factors to the load of each bus: for one period, and for the paper's two contingencies."""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.series import Conditions, Layout
from rruc_env.data.settings import Security


class Scenario(NamedTuple):
    load_p_mw: Floats
    load_q_mvar: Floats
    share: Floats
    """Of each unit's Pmax that is available."""


def _largest_share(values: Floats, area: Ints, areas: int) -> Floats:
    values, largest = np.maximum(values, 0.0), np.zeros(areas)
    np.maximum.at(largest, area, values)
    return largest / np.maximum(np.bincount(area, values, areas), 1e-12)


class Scenarios:
    def __init__(self, case: Case, layout: Layout, security: Security) -> None:
        self._layout, self._horizon = layout, security.horizon_periods
        areas, units = len(case.areas), case.units
        lost_load = _largest_share(case.buses.load_p_mw, case.bus_area, areas)
        lost_unit = _largest_share(units.p_max_mw, case.bus_area[case.unit_bus], areas)
        self.low_factor = np.maximum(1 - security.low_margin - lost_load, 0.0)
        self.high_factor = 1 + security.high_margin + lost_unit
        self._low, self._high = self.low_factor[case.bus_area], self.high_factor[case.bus_area]
        self._profile_mw = np.bincount(layout.unit_profile + 1, units.p_max_mw, layout.profiles + 1)[1:]

    def period(self, conditions: Conditions, factor: Floats | float = 1.0) -> Scenario:
        layout, load = self._layout, np.asarray(conditions.load, dtype=float)
        p, q = layout.bus_p_mw @ load, layout.bus_q_mvar @ load
        return Scenario(p * factor, q * factor, layout.unit_share(conditions.availability))

    def contingencies(self, forecast: Conditions) -> tuple[Scenario, Scenario]:
        """The horizon's lowest load, and its highest net of wind and sun, each with the areas' margins."""
        load = forecast.load[: self._horizon] @ self._layout.channel_mw
        net_load = load - forecast.availability[: self._horizon] @ self._profile_mw
        low, high = forecast.at(int(load.argmin())), forecast.at(int(net_load.argmax()))
        return self.period(low, self._low), self.period(high, self._high)
