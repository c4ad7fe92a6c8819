"""A training reward with the load's own cost taken out."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_env.data.errors import InputError, shown
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.env.environment import REWARD_SCALE
from rruc_env.market.merit import merit_order
from rruc_env.wrappers.base import MarketWrapper, Transition


class AvoidableCost(MarketWrapper):
    """The reward is minus the cost above a merit-order dispatch of the period's load, in units of `scale` $.

    No action changes that amount, so no policy's rank changes, and most of the weather's noise goes.
    `compress` takes the arcsinh, which keeps a rare violation from swamping a learner but does flatter it:
    judge a policy by `info["total_cost"]`. A `scale` that is not positive raises `InputError`.
    """

    def __init__(
        self, env: gym.Env[Any, Any], scale: float = REWARD_SCALE, *, compress: bool = False
    ) -> None:
        if not isinstance(scale, int | float) or not 0 < scale < np.inf:
            raise InputError(f"scale must be a positive number of dollars, not {shown(scale)}")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale, compress=compress)
        super().__init__(env)
        units, self._scale, self._compress = self.core.case.units, scale, compress
        self._order = merit_order(units)
        self._price = (
            units.hourly_cost(units.p_max_mw) / np.maximum(units.p_max_mw, 1e-9) * (units.p_max_mw > 0)
        )[self._order]

    def transform(self, transition: Transition) -> Transition:
        obs, _, terminated, truncated, info = transition
        if "total_cost" not in info:  # a wrapper inside, such as Autoreset, began an episode instead
            return transition
        available = np.maximum(info["available_mw"][self._order], 0.0)
        output = (info["load_p_mw"].sum() - available.cumsum() + available).clip(0.0, available)
        reward = (PERIOD_HOURS * output @ self._price - info["total_cost"]) / self._scale
        return obs, float(np.arcsinh(reward) if self._compress else reward), terminated, truncated, info
