"""A short flat observation."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_env.data.arrays import Observation
from rruc_env.data.series import WINDOW
from rruc_env.wrappers.areas import Areas, squash
from rruc_env.wrappers.base import Encoding
from rruc_env.wrappers.units import STATE

POOLS = np.array([0, 1, 4, 8, 16, 32, 48, 72, 96, 192])
"""The first period of each pool of the forecast. The near future keeps more detail."""


class CompactObservation(Encoding):
    """One `Box` vector: the units' state, the clock, and by area the pooled forecast, price and loading.

    Where the case has batteries, their levels are there too. `slices` says where each part lies.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        market = self.core.market
        self._case, self._areas = market.case, Areas(market)
        self._varying = market.layout.unit_profile >= 0
        self._buses_in_area = np.bincount(market.case.bus_area)
        boxes = self.core.observer.space
        parts = self._parts({name: np.zeros(box.shape or (), np.float32) for name, box in boxes.items()})
        ends = np.cumsum([0, *(part.size for part in parts.values())]).tolist()
        self.slices = dict(zip(parts, map(slice, ends, ends[1:]), strict=True))
        self.observation_space = gym.spaces.Box(-1, 1, (ends[-1],))

    def observation(self, obs: Observation) -> np.ndarray:
        return np.concatenate([part.ravel() for part in self._parts(obs).values()], dtype=np.float32)

    def _parts(self, obs: Observation) -> dict[str, np.ndarray]:
        case, areas = self._case, self._areas
        size_mw = areas.size_mw[:, None]
        load = areas.load_mw(obs, WINDOW) / size_mw
        parts: dict[str, np.ndarray] = {name: obs[name] for name in (*STATE, "clock")}
        # Extremes, not means, as they are what the security test takes.
        parts["load_high"] = squash(np.maximum.reduceat(load, POOLS, axis=1), 1)
        parts["load_low"] = squash(np.minimum.reduceat(load, POOLS, axis=1), 1)
        if self._varying.any():
            available = areas.capacity_mw(obs, self._varying, WINDOW) / size_mw
            mean = np.add.reduceat(available, POOLS, axis=1) / np.diff(POOLS, append=WINDOW)
            parts["renewables"] = squash(mean, 1)
        if len(case.storage):
            parts["storage_level"] = obs["storage_level"]
        parts["price"] = np.bincount(case.bus_area, obs["price"]) / self._buses_in_area
        parts["line_loading"] = np.zeros(areas.count, np.float32)
        for end in (case.branch_fr, case.branch_to):
            np.maximum.at(parts["line_loading"], case.bus_area[end], obs.get("line_loading", 0))
        return parts
