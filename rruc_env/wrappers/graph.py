"""The grid as a graph."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from rruc_env.data.arrays import Observation
from rruc_env.data.series import PERIODS_PER_DAY
from rruc_env.wrappers.areas import squash
from rruc_env.wrappers.base import Encoding
from rruc_env.wrappers.units import UnitObservation


class GraphObservation(Encoding):
    """A `Dict` for graph networks: buses are the nodes, and each unit hangs on one.

    - `units`: as in `UnitObservation`. `unit_bus`: the row of the bus of each of its rows.
    - `buses`: buses × `bus_features`.
    - `edge_index`: 2 × edges, as PyTorch Geometric has it: every branch, then every branch reversed.
    - `edges`: edges × `edge_features`.
    """

    unit_features = UnitObservation.features
    bus_features = ("price", "load_p", "load_q", "peak_load_24h", "output", "committed_capacity")
    edge_features = ("loading", "resistance", "reactance", "rating", "contingency")

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        core, self._units = self.core, UnitObservation(env)
        case, branches = core.case, core.case.branches
        self.unit_features = self._units.features
        self._case, self._layout, self._observer = case, core.market.layout, core.observer
        ends = np.array([case.branch_fr, case.branch_to], dtype=np.int64)
        self._edge_index = np.hstack([ends, ends[::-1]])
        rating = 1 - 200 / (branches.rate_mva + 200)  # as squash, but 1 for no limit
        static = [squash(branches.r_pu, 0.02), squash(branches.x_pu, 0.1), rating, branches.contingency]
        self._edges = np.tile(np.column_stack([np.zeros(len(branches)), *static]), (2, 1)).astype(np.float32)
        buses = len(case.buses)
        self.observation_space = gym.spaces.Dict(
            {
                "units": self._units.observation_space,
                "unit_bus": Box(0, buses - 1, self._units.row_bus.shape, np.int64),
                "buses": Box(-1, 1, (buses, len(self.bus_features))),
                "edge_index": Box(0, buses - 1, self._edge_index.shape, np.int64),
                "edges": Box(-1, 1, self._edges.shape),
            }
        )

    def observation(self, obs: Observation) -> dict[str, np.ndarray]:
        case, layout = self._case, self._layout
        state, forecast = self._observer.decode(obs)
        day = forecast.load[:PERIODS_PER_DAY]
        capacity_mw = case.units.p_max_mw * layout.unit_share(forecast.availability[0]) * state.committed
        powers = [
            layout.bus_p_mw @ day[0],
            layout.bus_q_mvar @ day[0],
            layout.bus_p_mw @ day[np.argmax(day @ layout.channel_mw)],
            *(np.bincount(case.unit_bus, mw, len(case.buses)) for mw in (state.p_mw, capacity_mw)),
        ]
        edges = self._edges.copy()
        edges[:, 0] = np.tile(obs.get("line_loading", []), 2)
        return {
            "units": self._units.observation(obs),
            "unit_bus": self._units.row_bus.astype(np.int64),
            "buses": np.vstack([obs["price"], squash(np.array(powers), 100)]).T.astype(np.float32, order="C"),
            "edge_index": self._edge_index.copy(),
            "edges": edges,
        }
