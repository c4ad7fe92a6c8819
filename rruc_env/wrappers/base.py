"""What the wrappers share."""

import copy
from typing import Any, Self, SupportsFloat

import gymnasium as gym

from rruc_env.data.arrays import Bools
from rruc_env.data.errors import InputError
from rruc_env.env.environment import UnitCommitmentEnv

Transition = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


class MarketWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Changes each transition, played or simulated, in the same way.

    Anything but one rruc_env environment raises `InputError`.
    """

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
        """What this wrapper makes of the five values that a step returns."""
        raise NotImplementedError

    def step(self, action: Any) -> Transition:
        """The environment's `step`, transformed. It raises what that raises."""
        return self.transform(self.env.step(action))

    def simulate(self, action: Any) -> Transition:
        """What this wrapper's `step` would return if the forecast came true. It changes nothing."""
        return self.transform(self.env.get_wrapper_attr("simulate")(action))

    def action_masks(self) -> Bools:
        """For MaskablePPO: whether 0, then 1, is allowed, bit by bit."""
        masks: Bools = self.env.get_wrapper_attr("action_masks")()
        return masks

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # a shallow copy would step the same episode


class Encoding(MarketWrapper):
    """An observation made from the Dict and the static case alone, so an agent can make it too.

    Around another observation wrapper it raises `InputError`.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        if env.observation_space != self.core.observation_space:
            raise InputError(
                f"{type(self).__name__} needs the environment's own observation: "
                "apply it before any other observation wrapper"
            )

    def observation(self, obs: Any) -> Any:
        """This wrapper's form of the environment's Dict observation `obs`."""
        raise NotImplementedError

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """The environment's `reset`, with the observation in this wrapper's form."""
        obs, info = self.env.reset(seed=seed, options=options)
        return self.observation(obs), info

    def transform(self, transition: Transition) -> Transition:
        return self.observation(transition[0]), *transition[1:]
