"""What the wrappers share."""

import copy
from typing import Any, Self, SupportsFloat

import gymnasium as gym

from rruc_env.data.arrays import Bools
from rruc_env.data.errors import InputError
from rruc_env.env.environment import UnitCommitmentEnv

Transition = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


class MarketWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Changes each transition, played or simulated, in the same way."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        if not isinstance(core := getattr(env, "unwrapped", env), UnitCommitmentEnv):
            raise InputError(
                f"{type(self).__name__} wraps a single rruc_env environment, not {type(core).__name__}"
            )
        gym.Wrapper.__init__(self, env)

    @property
    def core(self) -> UnitCommitmentEnv:
        assert isinstance(self.unwrapped, UnitCommitmentEnv)
        return self.unwrapped

    def transform(self, transition: Transition) -> Transition:
        raise NotImplementedError

    def step(self, action: Any) -> Transition:
        return self.transform(self.env.step(action))

    def simulate(self, action: Any) -> Transition:
        return self.transform(self.env.get_wrapper_attr("simulate")(action))

    def action_masks(self) -> Bools:
        masks: Bools = self.env.get_wrapper_attr("action_masks")()
        return masks

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # a shallow copy would step the same episode


class Encoding(MarketWrapper):
    """An observation made from the Dict and the static case alone, so an agent can make it too."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        if env.observation_space != self.core.observation_space:
            raise InputError(
                f"{type(self).__name__} needs the environment's own observation: "
                "apply it before any other observation wrapper"
            )

    def observation(self, obs: Any) -> Any:
        raise NotImplementedError

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self.observation(obs), info

    def transform(self, transition: Transition) -> Transition:
        return self.observation(transition[0]), *transition[1:]
