"""The shield, for any policy to wear."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Bools
from rruc_env.env import keywords
from rruc_env.market.shield import Shield
from rruc_env.wrappers.base import MarketWrapper, Transition


class ShieldAction(MarketWrapper):
    """Repairs each action that would be insecure, or whose stops would shed load, before the market sees it.

    It uses only the state and the forecast that the observation shows. `info["shielded"]` counts the bits
    that it changed. A malformed action raises `InputError`.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._shield: Shield | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """The environment's `reset`. The shield forgets the last episode."""
        if self._shield:
            self._shield.reset()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: ArrayLike) -> Transition:
        """The environment's `step`, with `action` repaired first."""
        return self._through(self.env.step, action)

    def simulate(self, action: ArrayLike) -> Transition:
        return self._through(self.env.get_wrapper_attr("simulate"), action)

    def _through(self, play: Callable[[Bools], Transition], action: ArrayLike) -> Transition:
        repaired, changed = self._repair(action)
        obs, reward, terminated, truncated, info = play(repaired)
        return obs, reward, terminated, truncated, info | {"shielded": changed}

    def _repair(self, action: ArrayLike) -> tuple[Bools, int]:
        core, case = self.core, self.core.case
        request = keywords.request(keywords.in_case_order(action, case), len(case.units), len(case.storage))
        if core.period in (None, core.periods):
            return request, 0  # the environment says what is wrong, or a wrapper inside resets it
        self._shield = self._shield or Shield(core.market.fork())
        repaired = self._shield.repair(core.state, core.episode.forecast(core.period or 0), request)
        return repaired, int((repaired != request).sum())

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_shield": None}  # a market cannot be pickled; it is built anew
