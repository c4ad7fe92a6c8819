"""Features that say what each unit and battery is worth over the forecast, the same on every grid."""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from rruc_env.data.arrays import Floats, Observation
from rruc_env.data.series import PERIOD_HOURS, Conditions
from rruc_env.env.observation import prices_of
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.storage import reserve_mwh
from rruc_env.wrappers import margin_kernels as kernels
from rruc_env.wrappers.base import Encoding

_HOPS = (2, 4)
"""A unit's two neighbourhoods reach so many branches, counting each bus less the farther it is."""
_PRICES = np.r_[0.0, np.linspace(0.4, 1.6, 17), 2.0, 3.0, 6.0]
"""At which the units' supply is tabulated, in multiples of the fleet's typical price."""
_LOSSES = 1.02
STATIC = ("size", "p_min", "price", "switch_hours", "idling", "min_run", "min_down", "start_time", "q_max")


class Margins:
    """Works the features out. It holds only what is static, so an agent may keep it."""

    unit_features = (*kernels.UNIT_FEATURES, *STATIC)
    battery_features = kernels.BATTERY_FEATURES

    def __init__(self, market: Market) -> None:
        case, layout, fleet, units = market.case, market.layout, market.fleet, market.case.units
        size_mw, firm = np.maximum(units.p_max_mw, 1e-3), layout.unit_profile < 0
        full_price = units.hourly_cost(size_mw) / size_mw
        priced = ~units.must_run if (~units.must_run).any() else firm | True
        self._price = max(
            float(np.quantile(full_price[priced], 0.4, weights=size_mw[priced], method="inverted_cdf")), 1.0
        )
        large_mw = float(np.quantile(size_mw[priced], 0.9))
        scopes, scope_of = _scopes(market)
        of_units = csr_array(scopes[:, case.unit_bus])
        profiles = np.eye(layout.profiles + 1)[layout.unit_profile + 1, 1:] * units.p_max_mw[:, None]
        high = market.scenarios.high_factor[case.bus_area][:, None]
        prices = self._price * _PRICES[:, None] * np.ones(len(units))
        self._grid = kernels.Grid(
            of_units.indptr.astype(np.int64),
            of_units.indices.astype(np.int64),
            of_units.data.astype(float),
            scope_of,
            need=np.hstack([(scopes @ (layout.bus_p_mw * high)).toarray(), -(of_units @ profiles)]),
            load_mvar=np.maximum(scopes @ abs(case.buses.load_q_mvar), 0.05 * large_mw),
            storage_mw=scopes[:, case.storage_bus] @ case.storage.power_mw,
            load=_LOSSES * layout.channel_mw,
            low_load=(layout.bus_p_mw * market.scenarios.low_factor[case.bus_area][:, None]).sum(axis=0),
            weather=profiles.sum(axis=0),
            p_min=units.p_min_mw * firm,
            p_max=units.p_max_mw * firm,
            q_max=units.q_max_mvar.copy(),
            switch=units.switch_cost + 0.25 * self._price * size_mw,
            prices=self._price * _PRICES,
            profit=np.ascontiguousarray(
                (units.costs.profit(prices, units.p_min_mw, units.p_max_mw) * firm).T
            ),
            large_mw=large_mw,
            typical_price=self._price,
        )
        idling = (
            (units.hourly_cost(units.p_min_mw) - 0.8 * self._price * units.p_min_mw) / size_mw / self._price
        )
        static = [
            np.log(size_mw / large_mw) / 2,
            units.p_min_mw / size_mw,
            np.arcsinh(2 * (full_price / self._price - 1)),
            np.arcsinh(units.switch_cost / size_mw / self._price),
            np.arcsinh(5 * idling),
            *(
                np.arcsinh(PERIOD_HOURS / 4 * periods)
                for periods in (fleet.min_run_periods, fleet.min_down_periods, fleet.start_periods)
            ),
            units.q_max_mvar / size_mw,
        ]
        self._static = np.column_stack(static).clip(-kernels.LIMIT, kernels.LIMIT)
        self._case, self._reserve_mwh, self._stored_price = (
            case,
            reserve_mwh(case.storage),
            market.prices.stored_per_mwh,
        )

    def __call__(self, state: FleetState, forecast: Conditions, lmp: Floats) -> tuple[Floats, Floats]:
        """Units × `unit_features` and batteries × `battery_features`, from the last prices in $/MWh."""
        case, storage = self._case, self._case.storage
        units = np.empty((len(state.on), len(self.unit_features)))
        batteries = np.empty((len(storage), len(self.battery_features)))
        units[:, len(kernels.UNIT_FEATURES) :] = self._static
        now = kernels.Now(
            state.on,
            state.committed,
            state.p_mw,
            lmp[case.unit_bus],
            level=state.stored_mwh / storage.energy_mwh,
            spare_hours=(state.stored_mwh - self._reserve_mwh) / storage.power_mw,
            storage_lmp=lmp[case.storage_bus],
            stored_price=float(self._stored_price),
        )
        kernels.fill(self._grid, now, forecast.load, forecast.availability, units, batteries)
        return units, batteries


def _scopes(market: Market) -> tuple[csr_array, np.ndarray]:
    """Weights of the buses in the system, each area and each unit's neighbourhoods; and each unit's rows."""
    case, buses = market.case, len(market.case.buses)
    links = csr_array((np.ones(len(case.branches)), (case.branch_fr, case.branch_to)), shape=(buses, buses))
    step = links + links.T + eye_array(buses)
    within = [csr_array(eye_array(buses, format="csr")[case.unit_bus])]
    for _ in range(max(_HOPS)):
        within.append(csr_array(((within[-1] @ step) > 0).astype(float)))
    near = [sum(within[1 : hops + 1], csr_array(within[0].shape)) / hops for hops in _HOPS]
    areas = csr_array((np.ones(buses), (case.bus_area, np.arange(buses))))
    unit, first = np.arange(len(case.units)), 1 + len(case.areas)
    rows = [
        0 * unit,
        1 + case.bus_area[case.unit_bus],
        *(first + k * len(unit) + unit for k in range(len(_HOPS))),
    ]
    return csr_array(vstack([csr_array(np.ones((1, buses))), areas, *near])), np.column_stack(rows).astype(
        np.int64
    )


class MarginObservation(Encoding):
    """A `Dict` of `units` × `Margins.unit_features`, and any `batteries` × `Margins.battery_features`.

    A unit's row holds the reserve that would be left without it, near it and in the whole system and over
    five horizons, and what running it would save against its switch cost. The shipped learned agent sees the
    same.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        case, self._margins = self.core.case, Margins(self.core.market)
        shapes = {
            "units": (len(case.units), len(Margins.unit_features)),
            "batteries": (len(case.storage), len(Margins.battery_features)),
        }
        boxes = {
            name: gym.spaces.Box(-kernels.LIMIT, kernels.LIMIT, shape)
            for name, shape in shapes.items()
            if shape[0]
        }
        self.observation_space, self._names = gym.spaces.Dict(dict(boxes)), list(boxes)

    def observation(self, obs: Observation) -> Observation:
        """The features of the environment's own observation."""
        observer = self.core.observer
        parts = self._margins(*observer.decode(obs), prices_of(obs))
        return {name: part.astype(np.float32) for name, part in zip(self._names, parts, strict=False)}
