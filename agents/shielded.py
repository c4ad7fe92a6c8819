"""Any agent behind the shield."""

from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_env.data.arrays import Ints, Observation
from rruc_env.env import keywords
from rruc_env.market.shield import Shield
from rruc_env.runs.agents import build_agent


class ShieldedAgent:
    """Repairs the actions of `agent` as `ShieldAction` does, for benchmarks, which play the bare environment.

    `agent` is whatever a benchmark takes: a name, a file, a class or a function. A bad one raises
    `InputError`.
    """

    def __init__(self, env: gym.Env[Any, Any], agent: object = "hold", *, seed: int = 0) -> None:
        market, self._observer = static_parts(env)
        self._agent, self._shield, self._case = (
            build_agent(agent, env, seed=seed),
            Shield(market),
            market.case,
        )
        self.solver_stats = market.stats

    def reset(self) -> None:
        """Forget the last episode."""
        self._shield.reset()
        getattr(self._agent, "reset", lambda: None)()

    def act(self, obs: Observation) -> Ints:
        """The inner agent's action, repaired."""
        case, action = self._case, keywords.in_case_order(self._agent.act(obs), self._case)
        request = keywords.request(action, len(case.units), len(case.storage))
        state, forecast = self._observer.decode(obs)
        return self._shield.repair(state, forecast, request).astype(np.int8)
