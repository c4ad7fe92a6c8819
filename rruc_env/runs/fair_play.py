"""A scored episode. The agent has an environment of its own, which follows it from observations alone."""

import copy
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from rruc_env.data.arrays import Observation
from rruc_env.data.errors import InputError
from rruc_env.data.series import Series
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.info import Info
from rruc_env.env.observation import prices_of
from rruc_env.env.snapshot import Moment, Origin
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.warm_starts import warm_start
from rruc_env.runs.agents import Agent, build_agent
from rruc_env.runs.practice import AsForecast, Practice, other_days
from rruc_env.runs.record import RecordRun

_DATA_KEYWORDS = ("case", "units", "offers", "load", "start", "split")
"""Of `gym.make`: those that hold the scored days, or lead to them."""


class Follower:
    """Keeps `env`, a copy of `scored` for its agent, at the moment that the last observation shows.

    The copy holds neither the scored episode nor its seed. Its `step` goes on as the forecast says, and its
    `reset` gives other days. `scored` has just been reset, which gave `obs`.
    """

    def __init__(self, scored: UnitCommitmentEnv, obs: Observation) -> None:
        self._start = scored.episode.start
        self.seed = _agent_seed(scored, obs)
        """For the agent's random choices."""
        self.env = env = copy.deepcopy(scored)
        env.market, env.start = scored.market.fork(), None
        state, forecast = env.observer.decode(obs)
        self._days = other_days(
            scored.source, AsForecast(self._start, 0, forecast, state.failed), env.periods
        )
        env._np_random, env._np_random_seed = gym.utils.seeding.np_random(self.seed)
        env.action_space.seed(self.seed)
        env.observation_space.seed(self.seed)
        self._origin = Origin(env.np_random.bit_generator.state, self._start)
        self.follow(obs, 0)
        env.spec = scored.spec and _own_spec(scored.spec, env)

    def follow(self, obs: Observation, period: int) -> None:
        """Whatever the agent has done with its environment since."""
        env = self.env
        state, forecast = env.observer.decode(obs)
        # Single precision must not move a unit across the output from which it may stop.
        wrong = env.market.fleet.may_ask_off(state) - obs["may_be_off"]
        state = state._replace(p_mw=state.p_mw + 1e-6 * abs(state.p_mw) * wrong)
        episode = AsForecast(self._start, period, forecast, state.failed)
        env.source, last = Practice(self._days, episode), _dispatch(env, state, obs)
        if isinstance(env.episode, AsForecast):  # entering anew would work out the whole episode's clock
            env.episode, env.period, env.state, env.last, env.outcome = episode, period, state, last, None
            env._forecast = episode.forecast(period)
        else:
            warm = warm_start(env.market)
            env._enter(Moment(self._origin, episode, period, state, last, warm, env.np_random, self.seed))


class FairEpisode:
    """Resets `env` with `seed`, for an agent that is built on a `Follower`'s copy."""

    def __init__(self, env: gym.Env[Any, Any], seed: int) -> None:
        self._seed, self._obs = seed, env.reset(seed=seed)[0]
        self._follower = Follower(cast(UnitCommitmentEnv, env.unwrapped), self._obs)

    def build(self, spec: object, options: Mapping[str, object] | None = None) -> Agent:
        """The agent that `spec` stands for. The global generators get its seed. May raise `InputError`."""
        _seed_globals(self._follower.seed)
        agent = build_agent(spec, self._follower.env, seed=self._follower.seed, options=options)
        _seed_globals(self._follower.seed)  # building may have imported torch
        return agent

    def play(self, recorded: RecordRun, agent: Agent) -> Iterator[Info]:
        """To the end, yielding the `info` of each period. `recorded` wraps the environment."""
        if callable(reset := getattr(agent, "reset", None)):
            reset()
        recorded.about["seed"], obs, period, truncated = self._seed, self._obs, 0, False
        while not truncated:
            self._follower.follow(obs, period)
            recorded.start_clock()
            obs, _, _, truncated, info = recorded.step(agent.act(obs))
            period += 1
            yield cast(Info, info)


def _agent_seed(scored: UnitCommitmentEnv, obs: Observation) -> int:
    """From what the agent sees anyway, so that it tells nothing more. A replayed record draws nothing."""
    seen = (obs[name].round(2) + 0 for name in ("clock", "failed", "load_forecast"))  # as on every platform
    idle_seed = scored.np_random_seed if isinstance(scored.source, Series) else None
    digest = hashlib.sha256(b"".join(part.tobytes() for part in seen) + str(idle_seed).encode())
    return int.from_bytes(digest.digest()[:4]) // 2


def _seed_globals(seed: int) -> None:
    """An agent that draws from the global generators repeats too, whatever was played before it."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _dispatch(env: UnitCommitmentEnv, state: FleetState, obs: Observation) -> Dispatch:
    """The last outputs, prices and loadings. What an observation does not show is 0."""
    case, rate = env.case, env.case.branches.rate_mva
    return Dispatch(
        solved=True,
        p_mw=state.p_mw.copy(),
        q_mvar=np.zeros(len(case.units)),
        lmp=prices_of(obs),
        flow_p_mw=np.zeros(len(rate)),
        flow_mva=obs.get("line_loading", 0.0) * np.where(np.isfinite(rate), rate, 0.0),
        **{name: np.zeros(len(case.buses)) for name in ("vm_pu", "va_deg", "slack_p_mw", "slack_q_mvar")},
        **{name: np.zeros(len(case.storage)) for name in ("storage_p_mw", "storage_q_mvar")},
    )


def _own_spec(spec: EnvSpec, env: UnitCommitmentEnv) -> EnvSpec:
    """With which `gym.make` gives another environment like the agent's."""
    kept = {name: value for name, value in spec.kwargs.items() if name not in _DATA_KEYWORDS}
    state = env.__getstate__() | {"spec": None}
    return replace(spec, entry_point=partial(_remake, type(env), state, kept), kwargs=kept)


def _remake(
    kind: type[UnitCommitmentEnv], state: dict[str, object], kept: dict[str, object], /, **keywords: object
) -> UnitCommitmentEnv:
    if changed := [name for name, value in keywords.items() if value != kept.get(name)]:
        raise InputError(f"an agent's environment is made again as it is: leave out {', '.join(changed)}")
    env = object.__new__(kind)
    env.__setstate__(copy.deepcopy(state))
    return env
