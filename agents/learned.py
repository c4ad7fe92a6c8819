"""Play a policy that Stable-Baselines3 or sb3-contrib saved."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_env.data.arrays import Ints, Observation
from rruc_env.data.errors import InputError
from rruc_env.env.observation import check_observation
from rruc_env.wrappers import CompactObservation, GraphObservation, MarginObservation, UnitObservation


class LearnedAgent:
    """The most likely action of a saved `MaskablePPO`, `PPO` or `A2C` model.

    It may have been trained on the Dict observation, on that flattened, or under one of the observation
    wrappers of `rruc_env.wrappers`; the model's observation space tells which.
    A model.zip holds pickled code, which loading runs: give only files that you trust.
    A file that is no such model, or that does not fit `env`, raises `InputError`.
    """

    def __init__(self, env: gym.Env[Any, Any], path: str | Path) -> None:
        path = Path(path).expanduser()
        self._policy, self._masked = _load(path)
        market, self._observer = static_parts(env)
        self._batteries = market.fleet.batteries
        self._encode = _encoder(env.unwrapped, self._policy.observation_space)
        if self._encode is None or self._policy.action_space != env.unwrapped.action_space:
            raise InputError(
                f"{path} was trained on other observations or units than this environment has: use the "
                "environment and case it was trained on, with no wrapper but those of rruc_env.wrappers"
            )

    def act(self, obs: Observation) -> Ints:
        """The action for the Dict observation, which is wrapped here as it was in training."""
        check_observation(obs)
        assert self._encode
        masks = np.column_stack([obs["may_be_off"], obs["may_be_on"]]).ravel() > 0
        if self._batteries.count:
            moves = self._batteries.may_move(self._observer.decode(obs)[0].stored_mwh)
            masks = np.r_[masks, np.column_stack([np.ones_like(moves), moves]).ravel()]
        extra = {"action_masks": masks} if self._masked else {}
        action, _ = self._policy.predict(self._encode(obs), deterministic=True, **extra)
        return np.asarray(action, dtype=np.int8)


def _load(path: Path) -> tuple[Any, bool]:
    """The model's policy, and whether it takes masks."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        on_policy = "gae_lambda" in saved
    except (OSError, KeyError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is no saved model ({error}): give the .zip that model.save wrote"
        ) from error
    if not on_policy or "n_lstm_layers" in str(saved.get("policy_class")):
        raise InputError(f"{path} is not a MaskablePPO, PPO or A2C model: wrap it in a class with act(obs)")
    try:
        from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError as error:
        raise InputError(f"playing {path} needs sb3-contrib: pip install '.[train]' in the clone") from error
    # The policy alone: loading the algorithm would reseed the global generators of NumPy and torch.
    try:
        data, weights, _ = load_from_zip_file(path, device="cpu")
        assert data
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda _: 0.0, **data["policy_kwargs"])
        policy.load_state_dict(weights["policy"])
    except (KeyError, ValueError, RuntimeError, ImportError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be loaded ({error}): it is damaged, or needs the code it was trained with"
        ) from error
    return policy, isinstance(policy, MaskableActorCriticPolicy)


def _encoder(env: gym.Env[Any, Any], space: gym.Space[Any]) -> Callable[[Observation], Any] | None:
    if space == env.observation_space:
        return dict
    for wrap in (
        UnitObservation,
        CompactObservation,
        GraphObservation,
        MarginObservation,
        gym.wrappers.FlattenObservation,
    ):
        if (wrapped := wrap(env)).observation_space == space:
            return wrapped.observation
    return None
