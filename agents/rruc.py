"""Relax-and-Round Unit Commitment: Algorithm 1 of Brody, Foltz, Tsybina, Peleš and Regev."""

import math
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.relaxation import Relaxation
from rruc_agents.rounding import Rounding
from rruc_env.arrays import Floats, Ints, Observation
from rruc_env.errors import InputError


class RRUCAgent:
    """Solves the relaxation of equation (1), rounds up every positive y, and scans τ if that fails.

    `gamma` weighs the cost of the two scenarios. `search="scan"` tries every τ in turn, as published;
    "bisect" finds the same τ in a few attempts.

    After each `act`:
    - `y`: the relaxed commitment of each unit.
    - `relaxed_cost`, `rounded_cost`: $ for the period, (1a) without its last term.
    - `attempts`: how many roundings were tried.
    - `succeeded`: False if none was feasible and secure, and the least violating one was returned.
    """

    def __init__(
        self, env: gym.Env[Any, Any], *, gamma: float = 1.0, search: Literal["bisect", "scan"] = "bisect"
    ) -> None:
        if not 0 <= gamma < math.inf:
            raise InputError(f"gamma must be 0 or more, not {gamma!r}")
        if search not in ("bisect", "scan"):
            raise InputError(f"search must be 'bisect' or 'scan', not {search!r}")
        self._market, self._observer = static_parts(env)
        self._relaxation = Relaxation(self._market, gamma)
        self._search = search
        self.solver_stats = self._market.stats
        self.reset()

    def reset(self) -> None:
        self._market.forget()
        self._relaxation.reset()
        self.y: Floats = np.full(len(self._market.case.units), np.nan)
        self.relaxed_cost = self.rounded_cost = math.nan
        self.attempts, self.succeeded = 0, False

    def act(self, obs: Observation) -> Ints:
        state, forecast = self._observer.decode(obs)
        relaxed = self._relaxation.solve(state, forecast)
        # Without a relaxation to go by, the search starts from the present commitment.
        self.y = relaxed.y if relaxed.solved else 1.0 * state.committed
        self.relaxed_cost = relaxed.cost if relaxed.solved else math.nan
        rounding = Rounding(self._market, state, forecast, self.y)
        chosen = rounding.scan() if self._search == "scan" else rounding.bisect()
        self.rounded_cost, self.succeeded, self.attempts = chosen.paper_cost, chosen.succeeded, len(rounding.attempts)
        return chosen.commitment.astype(np.int8)
