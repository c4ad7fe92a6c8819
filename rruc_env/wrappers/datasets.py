"""Record an agent's episodes as a Minari dataset. Needs the `minari` extra."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from numbers import Real
from os import PathLike
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from rruc_env.data.errors import DataWarning, InputError, shown
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.keywords import in_case_order, request, whole_number

_ID = re.compile(r"([-\w]+/)*[-\w]+-v\d+", re.ASCII)


def record_dataset(
    env: gym.Env[Any, Any],
    agent: Any,
    dataset_id: str,
    *,
    episodes: int,
    seed: int = 0,
    wrapper: Callable[[gym.Env[Any, Any]], Any] | None = None,
    **metadata: Any,
) -> Any:
    """Play `episodes` from seeds `seed`, `seed + 1`, … and return them as a stored `minari.MinariDataset`.

    `agent` has `act(obs)`, or is a function. With `wrapper`, an observation wrapper's class, the agent sees
    the observation of `env` and the dataset holds the wrapper's. `metadata` (author, description, …) goes to
    Minari. Each episode is stored as it ends, and an existing dataset is never overwritten.
    A bad agent or id, or a missing Minari, raises `InputError`.
    """
    try:
        import minari
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise InputError("recording a dataset needs Minari: pip install '.[minari]' in the clone") from error
    episodes, seed = whole_number("episodes", episodes, 1, 10**9), whole_number("seed", seed, 0, 2**62)
    if not callable(act := getattr(agent, "act", agent)) or isinstance(agent, type):
        raise InputError(f"agent must be a built agent with act(obs), or a function, not {shown(agent)}")
    if not isinstance(dataset_id, str) or not _ID.fullmatch(dataset_id):
        raise InputError(f"dataset_id {shown(dataset_id)} is not a Minari id: write it as operations/rruc-v0")
    if (path := get_dataset_path(dataset_id)).exists():
        raise InputError(f"{path} exists: raise the version in {dataset_id}, or delete that dataset")
    stored: Any = env if wrapper is None else wrapper(env)
    encode = (lambda obs: obs) if wrapper is None else stored.observation
    defaults = {
        "algorithm_name": getattr(agent, "__name__", type(agent).__name__),
        "description": f"Unit commitment episodes from seed {seed}, by rruc-env {version('rruc-env')}",
        "requirements": ["rruc-env"],
    }
    dataset = None
    for number in range(episodes):
        getattr(agent, "reset", lambda: None)()
        buffer = _play(env, act, encode, seed + number)
        if dataset is None:
            dataset = _create(minari, dataset_id, stored, defaults | metadata)
        dataset.update_dataset_from_buffer([buffer])
    return minari.load_dataset(dataset_id)


def _play(env: gym.Env[Any, Any], act: Callable[[Any], Any], encode: Callable[[Any], Any], seed: int) -> Any:
    from minari.data_collector import EpisodeBuffer

    obs, first = env.reset(seed=seed)
    observations, steps, infos, ended = [encode(obs)], [], [], False
    while not ended:
        action = _in_full(env, act(obs))
        obs, reward, terminated, truncated, info = env.step(action)
        observations.append(encode(obs))
        steps.append((action.astype(env.action_space.dtype), float(reward), terminated, truncated))
        infos.append({key: value for key, value in info.items() if key in first or isinstance(value, Real)})
        ended = terminated or truncated
    actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
    # Minari has an info for each observation, with the same keys; nothing is billed at the reset.
    infos.insert(0, {key: first[key] if key in first else type(value)() for key, value in infos[0].items()})
    return EpisodeBuffer(
        seed=seed,
        observations=_stacked(observations),
        actions=actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
        infos=_stacked(infos),
    )


def _in_full(env: gym.Env[Any, Any], action: Any) -> np.ndarray:
    """As the action space has it: in case order, and with the batteries' bits."""
    core = env.unwrapped
    if isinstance(core, UnitCommitmentEnv) and env.action_space == core.action_space:
        return request(in_case_order(action, core.case), len(core.case.units), len(core.case.storage))
    return np.array(action)


def _stacked(rows: list[Any]) -> Any:
    if isinstance(rows[0], dict):
        return {key: _stacked([row[key] for row in rows]) for key in rows[0]}
    return np.array(rows)


def _create(minari: Any, dataset_id: str, env: gym.Env[Any, Any], metadata: dict[str, Any]) -> Any:
    spec = _storable_spec(env)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None|env_spec is None")  # optional metadata
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=spec,
            observation_space=env.observation_space,
            action_space=env.action_space,
            **metadata,
        )


def _storable_spec(env: gym.Env[Any, Any]) -> EnvSpec | None:
    if (spec := env.spec) is not None:
        plain = {
            name: str(value) if isinstance(value, PathLike) or (name == "start" and value) else value
            for name, value in spec.kwargs.items()
        }
        spec = replace(spec, kwargs=plain)
        try:
            spec.to_json()
        except (TypeError, ValueError):
            spec = None
    if spec is None or any(wrapper.kwargs is None for wrapper in spec.additional_wrappers):
        warnings.warn(
            "the dataset cannot hold this environment's keywords, so recover_environment() will not work: "
            "for that, use gym.make, and give the case and the load as files",
            DataWarning,
            stacklevel=4,
        )
        return None
    return spec
