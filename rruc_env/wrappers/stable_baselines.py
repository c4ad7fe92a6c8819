"""The vector environment for Stable-Baselines3. Importing this needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from rruc_env.data.errors import InputError
from rruc_env.env.vector import VectorEnv
from rruc_env.env.vector.group import Wrapper


def _own(batch: dict[str, Any], index: int) -> dict[str, Any]:
    """One copy's part of a batched `info`."""
    return {
        key: _own(values, index) if isinstance(values, dict) else values[index]
        for key, values in batch.items()
        if (present := batch.get("_" + key)) is not None and present[index]
    }


class StableBaselinesEnv(VecEnv):
    """Takes the place of `DummyVecEnv` or `SubprocVecEnv`, for MaskablePPO too.

    The arguments are those of `rruc_env.VectorEnv`, and so are the errors.
    """

    def __init__(
        self, env_id: str, num_envs: int = 1, *, wrappers: Sequence[Wrapper] = (), **keywords: Any
    ) -> None:
        self.vector = vector = VectorEnv(
            env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, wrappers=wrappers, **keywords
        )
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)

    def reset(self) -> VecEnvObs:
        """With the seeds and options set since the last reset. All copies must have the same options."""
        if any(repr(options) != repr(self._options[0]) for options in self._options):
            raise InputError("set_options must give all copies the same options")
        obs, info = self.vector.reset(seed=self._seeds, options=self._options[0])
        self.reset_infos = [_own(info, index) for index in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, terminated, truncated, batch = self.vector.step(self._actions)
        infos = [_own(batch, index) for index in range(self.num_envs)]
        for index, info in enumerate(infos):
            if "final_info" in info:
                self.reset_infos[index] = info
                infos[index] = info.pop("final_info") | {"terminal_observation": info.pop("final_obs")}
            infos[index]["TimeLimit.truncated"] = bool(truncated[index] and not terminated[index])
        return obs, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.vector.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.vector.render()

    def has_attr(self, attr_name: str) -> bool:
        return all(self.vector.call("has_wrapper_attr", attr_name))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.env_method("get_wrapper_attr", attr_name, indices=indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        wanted = [index % self.num_envs for index in self._get_indices(indices)]
        chosen = [index in wanted for index in range(self.num_envs)]
        results = self.vector.call_on(chosen, method_name, *args, **kwargs)
        by_index = dict(zip(sorted(set(wanted)), results, strict=True))
        return [by_index[index] for index in wanted]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [self.vector.is_wrapped(wrapper_class) for _ in self._get_indices(indices)]
