"""Checking and naming what a benchmark is asked to play, before anything is written."""

import os
import pickle
import uuid
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from rruc_env.data.errors import InputError, suggestion
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.evaluation.identity import agent_digest
from rruc_env.runs.agents import check_agent
from rruc_env.runs.settings import ENV_IDS

HARMLESS_WRAPPERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)


class Entry(NamedTuple):
    agent: object
    pickled: bytes
    """Empty for an agent that cannot leave this process."""
    key: str


def read_entries(agents: object) -> dict[str, Entry]:
    if isinstance(agents, str):
        agents = [name.strip() for name in agents.split(",") if name.strip()]
    elif hasattr(agents, "act") or not isinstance(agents, Iterable):
        agents = [agents]
    named = agents.items() if isinstance(agents, Mapping) else _named(agents)
    entries = {str(name): _entry(str(name), agent) for name, agent in named}
    if not entries:
        raise InputError("there is no agent to benchmark: name some, such as rruc,hold")
    return entries


def _named(agents: Iterable[object]) -> Iterable[tuple[str, object]]:
    named: dict[str, object] = {}
    for agent in agents:
        if isinstance(agent, str | os.PathLike):
            name = os.fspath(agent)
            if name in named:
                raise InputError(f"the agent {name} is listed twice: list it once")
        else:
            name = stem = getattr(agent, "__name__", type(agent).__name__).strip("<>")
            if name in named:
                name = f"{stem}-{len(named) + 1}"
        named[name] = agent
    return named.items()


def _entry(name: str, agent: object) -> Entry:
    check_agent(agent)
    try:
        pickled = cloudpickle.dumps(agent)
    except (TypeError, ValueError, RuntimeError, AttributeError, pickle.PicklingError) as error:
        warnings.warn(
            f"{name} cannot be pickled ({error}), so it plays in this process, with no timeout and no reuse; "
            "a factory that builds it from `env` has both",
            stacklevel=2,
        )
        return Entry(agent, b"", uuid.uuid4().hex)
    return Entry(agent, pickled, agent_digest(agent))


def choose_reference(names: list[str], reference: str | None) -> str:
    if reference is None:
        return next((name for name in names if name.lower() in ("rruc", "rrucagent")), names[0])
    if reference not in names:
        raise InputError(
            f"the reference {reference!r} is not among the agents: use one of {', '.join(names)}"
            f"{suggestion(reference, names)}"
        )
    return reference


def read_env(env: str | gym.Env[Any, Any], keywords: Mapping[str, Any]) -> UnitCommitmentEnv:
    """Episodes that are sampled come from the test split unless another is named."""
    if isinstance(env, str):
        if (name := ENV_IDS.get(env, env)) not in ENV_IDS.values():
            nearest = suggestion(env, [*ENV_IDS, *ENV_IDS.values()])
            raise InputError(f"unknown environment {env!r}: use one of {', '.join(ENV_IDS)}{nearest}")
        sampled = (gym.spec(name).kwargs | dict(keywords)).get("operations") and keywords.get("start") is None
        defaults: dict[str, Any] = {"split": "test"} if sampled else {}
        env = gym.make(name, **defaults | dict(keywords))
    elif keywords:
        raise InputError(
            f"{', '.join(keywords)} cannot change an environment that is made already: pass its id"
        )
    while isinstance(env, HARMLESS_WRAPPERS):
        env = env.env
    if not isinstance(env, UnitCommitmentEnv):
        raise InputError(
            f"agents play the bare environment, not {type(env).__name__}: move that into the agent"
        )
    return env
