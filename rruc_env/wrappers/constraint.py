"""Violations apart from the reward."""

from rruc_env.env.environment import REWARD_SCALE
from rruc_env.wrappers.base import MarketWrapper, Transition


class ConstraintCost(MarketWrapper):
    """For safe RL: the reward is minus the operating cost, and `info["cost"]` is the priced violations.

    Both are in the reward's unit, so the reward less the cost is the environment's own reward.
    """

    def transform(self, transition: Transition) -> Transition:
        obs, _, terminated, truncated, info = transition
        if "operating_cost" not in info:  # a wrapper inside, such as Autoreset, began an episode instead
            return *transition[:4], info | {"cost": 0.0}
        cost = (info["imbalance_cost"] + info["reactive_cost"] + info["security_cost"]) / REWARD_SCALE
        return obs, -info["operating_cost"] / REWARD_SCALE, terminated, truncated, info | {"cost": cost}
