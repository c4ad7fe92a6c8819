"""From load factors to the load of each bus: for one period, and for each scenario of the security test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from rruc_env.data.arrays import EMPTY, Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.series import Conditions, Layout
from rruc_env.data.settings import Security

_FEW_CHANNELS = 16


class Scenario(NamedTuple):
    load_p_mw: Floats
    load_q_mvar: Floats
    share: Floats
    """Of each unit's Pmax that is available."""
    stored_mwh: Floats = EMPTY
    """In each battery."""


class Stress(NamedTuple):
    """How one scenario is made from a forecast."""

    name: str
    severity: Callable[[Floats, Floats], Floats]
    """From the system's load and net load. The period in which it is highest is taken."""
    area_factor: Floats
    """Multiplies each area's load."""
    contingency: bool = False
    """Whether the case's contingency branches are out."""


def trough(load_mw: Floats, net_load_mw: Floats) -> Floats:
    return -load_mw


def peak(load_mw: Floats, net_load_mw: Floats) -> Floats:
    return net_load_mw


def _largest_share(values: Floats, area: Ints, areas: int) -> Floats:
    values, largest = np.maximum(values, 0.0), np.zeros(areas)
    np.maximum.at(largest, area, values)
    return largest / np.maximum(np.bincount(area, values, areas), 1e-12)


class Scenarios:
    """`stresses` lists the scenarios that every commitment must serve; `outage_stress` is that of N-1."""

    def __init__(self, case: Case, layout: Layout, security: Security) -> None:
        self._layout, self._horizon, self._bus_area = layout, security.horizon_periods, case.bus_area
        areas, units, most = len(case.areas), case.units, security.max_lost_share
        lost_load = _largest_share(case.buses.load_p_mw, case.bus_area, areas).clip(max=most)
        lost_unit = _largest_share(units.p_max_mw, case.bus_area[case.unit_bus], areas).clip(max=most)
        self.low_factor = np.maximum(1 - security.low_margin - lost_load, 0.0)
        self.high_factor = 1 + security.high_margin + lost_unit
        self.stresses = [
            Stress("low", trough, self.low_factor),
            Stress("high", peak, self.high_factor, contingency=True),
        ]
        self.outage_stress = Stress("n-1", peak, np.full(areas, 1 + security.high_margin))
        self._profile_mw = np.bincount(layout.unit_profile + 1, units.p_max_mw, layout.profiles + 1)[1:]
        loads = vstack([layout.bus_p_mw, layout.bus_q_mvar]).tocsr()
        # With a few channels, a dense product is done before SciPy has checked its arguments.
        self._loads = loads.toarray() if loads.shape[1] <= _FEW_CHANNELS else loads
        self._initial_mwh = case.storage.initial_level * case.storage.energy_mwh

    def period(
        self, conditions: Conditions, factor: Floats | float = 1.0, stored_mwh: Floats | None = None
    ) -> Scenario:
        """One period's loads, times a factor for each bus. By default batteries are as they began."""
        loads = (self._loads @ conditions.load).reshape(2, -1) * factor
        stored_mwh = self._initial_mwh if stored_mwh is None else stored_mwh
        return Scenario(loads[0], loads[1], self._layout.unit_share(conditions.availability), stored_mwh)

    def load_mw(self, forecast: Conditions) -> tuple[Floats, Floats]:
        """The system's load in each period of a forecast, and that load less the available wind and sun."""
        load = forecast.load @ self._layout.channel_mw
        return load, load - forecast.availability @ self._profile_mw

    def contingencies(
        self, forecast: Conditions, stored_mwh: Floats | None = None, stresses: list[Stress] | None = None
    ) -> tuple[Scenario, ...]:
        """For each stress, by default of `stresses`, the horizon's worst period with the areas' margins."""
        loads = self.load_mw(forecast.at(slice(self._horizon)))
        return tuple(
            self.period(forecast.at(int(severity(*loads).argmax())), factor[self._bus_area], stored_mwh)
            for _, severity, factor, _ in stresses or self.stresses
        )
