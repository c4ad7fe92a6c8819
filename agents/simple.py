"""Baselines that any serious policy should beat."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_env.data.arrays import Ints, Observation
from rruc_env.env.observation import check_observation
from rruc_env.market.merit import merit_commitment


class HoldAgent:
    """Starts nothing and stops nothing."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        pass

    def act(self, obs: Observation) -> Ints:
        """The commitment as it stands."""
        check_observation(obs)
        return (obs["on"] + obs["start_left"] > 0).astype(np.int8)


class RandomAgent:
    """Tosses a coin for each unit that the rules leave free, from `seed`."""

    def __init__(self, env: gym.Env[Any, Any], *, seed: int = 0) -> None:
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        """Begin the tosses again from `seed`."""
        self._rng = np.random.default_rng(self._seed)

    def act(self, obs: Observation) -> Ints:
        """A commitment that the rules allow."""
        check_observation(obs)
        heads = self._rng.random(len(obs["on"])) < 0.5
        return np.where(heads, obs["may_be_on"], 1 - obs["may_be_off"]).astype(np.int8)


class PriorityListAgent:
    """Commits in merit order until the peak scenario is secure."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._market, self._observer = static_parts(env)

    def act(self, obs: Observation) -> Ints:
        """The commitment for the observed period."""
        market = self._market
        state, forecast = self._observer.decode(obs)
        peak = market.scenarios.contingencies(forecast, state.stored_mwh)[1]
        forced, allowed = ~market.fleet.may_be_off(state), market.fleet.may_be_on(state)
        chosen = merit_commitment(market, forced, allowed, peak)
        if (chosen & ~state.on).any():  # nothing stops until its replacements produce
            chosen |= state.on
        return chosen.astype(np.int8)
